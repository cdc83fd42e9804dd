"""What the report and the site have in common: their words, and how a template is filled."""

from typing import Any

import jinja2
import numpy as np

from krimi_engine.core.languages import format_number
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.imputation.methods import METHODS
from krimi_engine.indices.options import FORMULAS
from krimi_engine.indices.shares import shares_in_words
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting import summaries, wording
from krimi_engine.reporting.figures.figure import distinct
from krimi_engine.reporting.figures.index import provenance_of
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.publication import citations, cost_range, steadiness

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
    "new": Message("What is new?"),
    "revised": Message("What was revised?"),
    "period": Message("Period"),
    "before": Message("Before"),
    "after": Message("Now"),
    "cause": Message("Cause"),
    "data": Message("Data"),
    "publisher": Message("Publisher"),
    "licence": Message("Licence"),
    "not_stated": Message("not stated"),
    "groups": Message("Which groups differ most?"),
    "groups_text": Message(
        "Each group's own index, in the regions where it is lowest and highest, with the 95 % interval."
    ),
    "further_groups": Message("Only the groups with the most weight are shown."),
    "group": Message("Group"),
    "weight": Message("Weight"),
    "same_everywhere": Message("The price level is the same everywhere."),
    "ranking": Message("Ranking of all regions"),
    "ranking_text": Message(
        "Rank 1 is the most expensive. The bar is the 95 % interval and the vertical line marks 100. "
        "“Possible ranks” is the 95 % interval of the rank, and “Surveyed” the share of the basket priced "
        "in the region itself."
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


def rendered(template: str, export: Export, **values: Any) -> str:
    """A file of `templates/`, in the export's language. Messages and users' text are escaped."""

    def number(value: float, spec: str = ".1f") -> str:
        return "–" if np.isnan(value) else format_number(value, spec, export.language)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("krimi_engine.reporting"),
        autoescape=True,
        finalize=lambda value: export.text(value) if isinstance(value, Message) else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["percent"] = lambda chance: "> 99" if chance > 0.99 else number(100 * chance, ".0f")
    environment.filters["for_css"] = lambda text: "".join(f"\\{ord(sign):06x}" for sign in export.text(text))
    return environment.get_template(template).render(_words(export) | values)


def _words(export: Export) -> dict[str, Any]:
    result, survey = export.result, export.result.survey
    provenance = provenance_of(result).signed(export.output.credit)
    formula = FORMULAS.get(result.choice.index_formula)
    findings = [
        summaries.extremes(result),
        cost_range(result),
        summaries.certainty(result),
        summaries.basis(result),
    ]
    return {
        "language": export.language,
        "t": TEXTS,
        "title": export.title,
        "byline": export.output.credit,
        "subtitle": provenance.subtitle,
        "simulated": SIMULATED if survey.simulated else None,
        "footer": wording.SIMULATED_MARK if survey.simulated else wording.COMPUTED_WITH,
        "findings": [*filter(None, findings)],
        "revisions": export.revisions,
        "caveats": provenance.caveats,
        "steadiness": steadiness(result),
        "steps": STEPS
        if formula is None
        else STEPS | {"index": Message("{titles}: {note}", titles=formula.title, note=formula.description)},
        "method": METHODS[result.imputation.options.method],
        "settings": wording.settings_rows(result),
        "cost_heading": Message("Cost of the basket {currency}", currency=survey.currency),
        "citations": [*citations(survey)],
        "credits": provenance.credits,
        "further_credits": distinct((*survey.credits, *survey.regions.credits, wording.COMPUTED_WITH)),
        "shares": shares_in_words(result.basket_shares),
    }
