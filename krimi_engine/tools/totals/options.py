"""Everything that decides how the parents' figures are broken down."""

from dataclasses import MISSING, dataclass
from typing import Any

from krimi_engine.core.commands import Command
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.options import Names, OptionSet, file_option, option
from krimi_engine.io.options import OF_EXAMPLES, ReadOptions, regions_option

RHO_LIMIT = 0.99
# Intervals always rest on this many draws, however few are kept.
MAX_DRAWS = 2000
ESTIMATORS = {
    "bayes": Message("Bayesian"),
    "ml": Message("Maximum likelihood"),
}
WEIGHTS = {
    "inverse-distance": Message("Inverse distance"),
    "contiguity": Message("Shared borders"),
    "matrix": Message("Your own matrix"),
    "none": Message("No neighbours (classical Chow-Lin)"),
}


MATRIX_KINDS = {
    "flow": Message("Flows, such as trade or commuters"),
    "cost": Message("Costs, such as travel times"),
}


@dataclass(frozen=True)
class TotalFiles(OptionSet):
    heading = "Totals"

    regions: Any = regions_option(default=MISSING)
    totals: Any = file_option(
        "totals", Message("Totals"), "A figure for each parent region: parent, total.", default=MISSING
    )
    matrix: Any = file_option(
        "matrix", Message("Links"), "Links between districts: square, or from, to, value."
    )
    truth: Any = file_option(
        "truth", Message("True figures"), "True figures to score against: region, value."
    )


@dataclass(frozen=True)
class DisaggregationOptions(OptionSet):
    """Equal options on equal input give equal estimates."""

    heading = "Chow-Lin"
    stored_as = "disaggregation"

    parent: str = option(
        "parent",
        Message("Parent regions"),
        "The column of the regions that names the parent.",
        metavar="COLUMN",
    )
    indicators: Names = option("", Message("Indicators"), "Columns of the regions, or terms such as log(a).")
    size: str | None = option(
        None,
        Message("Size of a district"),
        "Totals are modelled per unit of this column, such as population, and means are weighted by it.",
        metavar="COLUMN",
    )
    mean: bool = option(
        False, Message("Means"), "The figures are means, such as a price level, and not totals."
    )
    form: str = option(
        "auto",
        Message("Form"),
        "Effects add, or multiply and keep every figure positive. Automatic decides from the "
        "parents' figures.",
        choices={
            "auto": Message("Automatic"),
            "additive": Message("Additive"),
            "multiplicative": Message("Multiplicative"),
        },
    )
    estimator: str = option(
        "bayes", Message("Estimator"), "Bayesian, or maximum likelihood.", choices=ESTIMATORS
    )
    gain: bool = option(True, Message("Add up to the parent"), "Make the districts add up to their parent.")
    weights: str | None = option(
        None,
        Message("Neighbours"),
        "How districts lean on each other.",
        choices=WEIGHTS,
        unset=Message("The matrix, or else the best fit"),
    )
    rho: float | None = option(
        None,
        Message("Spatial dependence"),
        "The spatial dependence.",
        bounds=(-RHO_LIMIT, RHO_LIMIT),
        unset=Message("Estimated"),
    )
    draws: int = option(200, Message("Draws"), "How many draws to write.", bounds=(1, MAX_DRAWS))
    seed: int = option(
        0, Message("Random seed"), "The same seed gives the same draws.", bounds=(0, 2**63 - 1)
    )
    matrix_kind: str = option(
        "flow", Message("Kind of matrix"), "Trade is a flow, and travel time a cost.", choices=MATRIX_KINDS
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.indicators == ("none",):
            object.__setattr__(self, "indicators", ())
        if self.weights == "none" and self.rho:
            raise InputError(Message("Without neighbours rho is 0. Choose other weights, or leave rho out."))


DISAGGREGATE = Command(
    "disaggregate",
    "Break totals or means of large regions down to their districts (spatial Chow-Lin).",
    (TotalFiles, DisaggregationOptions, ReadOptions),
    without=OF_EXAMPLES,
)
