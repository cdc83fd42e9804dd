"""The fixed texts of the report."""

from krimi_engine.core.messages import Message, verbatim

TEXTS = {
    "most_expensive": Message("Most expensive"),
    "cheapest": Message("Cheapest"),
    "region": verbatim("Region"),
    "key": Message("Key"),
    "index": verbatim("Index"),
    "interval": Message("95 % interval"),
    "rank": Message("Rank"),
    "ranks": Message("Possible ranks"),
    "surveyed": Message("Surveyed"),
    "index_map": Message("Map of the price index"),
    "sure": Message("How sure are the figures?"),
    "sure_text": Message(
        "Every index comes with an interval that is meant to hold the true value in 95 of 100 cases. The map "
        "shows how far that interval reaches to either side: the darker, the less is known."
    ),
    "sure_advice": Message(
        "Regions whose indices differ by much less than their margins should not be ranked against each "
        "other."
    ),
    "over_time": Message("Prices over time"),
    "change": Message("Change of prices (%)"),
    "rise": Message("Probability of a rise"),
    "diagnostics": Message("Spatial pattern and variances"),
    "compared": Message("The methods compared"),
    "diagnostics_text": Message(
        "The variogram (middle) shows how much regions differ as they lie further apart; a rising curve "
        "means that neighbours are alike. Its band holds 90 % of the imputations. On the right each dot is "
        "a region. Within variance comes from visiting only some shops; between variance comes from not "
        "knowing the missing prices."
    ),
    "method_row": Message("Map, variogram and variances"),
    "legend": Message("Legend of the maps"),
    "method": Message("The method in plain words"),
    "settings": Message("Settings"),
    "decisions": Message("The reviewer's decisions"),
    "notes": Message("Notes on automatic decisions"),
    "warning": Message("Warning"),
    "see_warnings": Message("Read the warnings under “Notes” before quoting a figure."),
    "sources": Message("Sources"),
    "thesis": Message("Methods after Bleninger (2017), KriMI; variances after Rubin (1987)."),
    "ranking": Message("Ranking of all regions"),
    "ranking_text": Message(
        "Rank 1 is the most expensive. The bar is the 95 % interval and the vertical line marks 100. "
        "“Possible "
        "ranks” is the 95 % interval of the rank, and “Surveyed” the share of the basket priced in the "
        "region itself."
    ),
}

STEPS = {
    "survey": Message("Prices are collected in some regions only, and not every product in each of them."),
    "fill": Message(
        "The missing prices are estimated (“imputed”); surveyed prices are only brought to the "
        "usual mix of outlet types."
    ),
    "index": Message(
        "The same basket is then priced in every region (the Lowe index). An index of 105 means that it "
        "costs 5\u00a0% more than at the reference, which stands at 100."
    ),
    "pool": Message(
        "The gaps are filled several times, each time with other plausible prices. The index is the mean of "
        "these rounds. Their spread, together with the sampling error of the quotes, gives the interval."
    ),
}
