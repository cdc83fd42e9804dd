"""The fixed texts of the report."""

from krimi_engine.messages import Message, verbatim

TEXTS = {
    "dearest": Message("Dearest", "Am teuersten"),
    "cheapest": Message("Cheapest", "Am günstigsten"),
    "region": verbatim("Region"),
    "key": Message("Key", "Schlüssel"),
    "index": verbatim("Index"),
    "interval": Message("95 % interval", "95-%-Intervall"),
    "rank": Message("Rank", "Rang"),
    "ranks": Message("Possible ranks", "Mögliche Ränge"),
    "surveyed": Message("Surveyed", "Erhoben"),
    "index_map": Message("Map of the price index", "Karte des Preisindex"),
    "sure": Message("How sure are the figures?", "Wie sicher sind die Zahlen?"),
    "sure_text": Message(
        "Every index comes with an interval that is meant to hold the true value in 95 of 100 cases. The map "
        "shows how far that interval reaches to either side: the darker, the less is known.",
        "Zu jedem Index gehört ein Intervall, das den wahren Wert in 95 von 100 Fällen enthalten soll. Die "
        "Karte zeigt, wie weit es nach jeder Seite reicht: je dunkler, desto weniger ist bekannt.",
    ),
    "sure_advice": Message(
        "Regions whose indices differ by much less than their margins should not be ranked against each "
        "other.",
        "Regionen, deren Indizes sich um viel weniger als ihre Spannen unterscheiden, sollte man nicht "
        "gegeneinander reihen.",
    ),
    "diagnostics": Message("Spatial pattern and variances", "Räumliches Muster und Varianzen"),
    "compared": Message("The methods compared", "Die Methoden im Vergleich"),
    "diagnostics_text": Message(
        "The variogram (middle) shows how much regions differ as they lie further apart; a rising curve "
        "means that neighbours are alike. Its band holds 90 % of the imputations. On the right each dot is "
        "a region. Within variance comes from visiting only some shops; between variance comes from not "
        "knowing the missing prices.",
        "Das Variogramm (Mitte) zeigt, wie stark sich Regionen mit wachsender Entfernung unterscheiden; "
        "steigt die Kurve, sind Nachbarn einander ähnlich. Das Band umfasst 90 % der Imputationen. Rechts "
        "ist jeder Punkt eine Region. Die „Varianz innerhalb“ entsteht, weil nur einige Geschäfte besucht "
        "werden, die „Varianz zwischen“, weil die fehlenden Preise unbekannt sind.",
    ),
    "method_row": Message("Map, variogram and variances", "Karte, Variogramm und Varianzen"),
    "legend": Message("Legend of the maps", "Legende der Karten"),
    "method": Message("The method in plain words", "Die Methode in einfachen Worten"),
    "settings": Message("Settings", "Einstellungen"),
    "notes": Message("Notes on automatic decisions", "Hinweise zu automatischen Entscheidungen"),
    "warning": Message("Warning", "Warnung"),
    "see_warnings": Message(
        "Read the warnings under “Notes” before quoting a figure.",
        "Lesen Sie die Warnungen unter „Hinweise“, bevor Sie eine Zahl zitieren.",
    ),
    "sources": Message("Sources", "Quellen"),
    "thesis": Message(
        "Methods after Bleninger (2017), KriMI; variances after Rubin (1987).",
        "Methoden nach Bleninger (2017), KriMI; Varianzen nach Rubin (1987).",
    ),
    "ranking": Message("Ranking of all regions", "Rangliste aller Regionen"),
    "ranking_text": Message(
        "Rank 1 is the dearest. The bar is the 95 % interval and the vertical line marks 100. “Possible "
        "ranks” is the 95 % interval of the rank, and “Surveyed” the share of the basket priced in the "
        "region itself.",
        "Rang 1 ist am teuersten. Der Balken ist das 95-%-Intervall, die senkrechte Linie steht bei 100. "
        "„Mögliche Ränge“ ist das 95-%-Intervall des Rangs, „Erhoben“ der Anteil des Warenkorbs mit Preisen "
        "aus der Region selbst.",
    ),
}

STEPS = {
    "survey": Message(
        "Prices are collected in some regions only, and not every product in each of them.",
        "Preise werden nur in einigen Regionen erhoben, und nicht jedes Produkt in jeder.",
    ),
    "fill": Message(
        "The missing prices are estimated (“imputed”); surveyed prices stay as they are.",
        "Die fehlenden Preise werden geschätzt („imputiert“); erhobene Preise bleiben, wie sie sind.",
    ),
    "index": Message(
        "The same basket is then priced in every region (the Lowe index). An index of 105 means that it "
        "costs 5\u00a0% more than at the reference, which stands at 100.",
        "Dann wird in jeder Region derselbe Warenkorb bewertet (Lowe-Index). Ein Index von 105 heißt: Er "
        "kostet 5\u00a0% mehr als bei der Basis, die bei 100 steht.",
    ),
    "pool": Message(
        "The gaps are filled several times, each time with other plausible prices. The index is the mean of "
        "these rounds. Their spread, together with the sampling error of the quotes, gives the interval.",
        "Die Lücken werden mehrmals gefüllt, jedes Mal mit anderen plausiblen Preisen. Der Index ist das "
        "Mittel dieser Runden. Ihre Streuung ergibt zusammen mit dem Stichprobenfehler der Preise das "
        "Intervall.",
    ),
}
