"""Everything that decides how the parents' figures are broken down."""

from dataclasses import dataclass

from krimi_engine.core.arguments import check_choice, names_from
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message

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


@dataclass(frozen=True)
class DisaggregationOptions:
    """Equal options on equal input give equal estimates."""

    # The column of the regions that names each district's parent.
    parent: str = "parent"
    # Columns of the regions, or terms such as log(density).
    indicators: tuple[str, ...] = ()
    # With a size, totals are modelled per unit of it, and means are weighted by it.
    size: str | None = None
    # The figures are means, such as a price level, and not totals.
    mean: bool = False
    estimator: str = "bayes"
    gain: bool = True
    # None takes the user's matrix if there is one, and else the weights that the parents make more likely.
    weights: str | None = None
    # None estimates the spatial dependence.
    rho: float | None = None
    draws: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "indicators", names_from(self.indicators))
        check_choice("estimator", self.estimator, tuple(ESTIMATORS))
        if self.weights is not None:
            check_choice("weights", self.weights, tuple(WEIGHTS))
        _check_between("rho", self.rho or 0, -RHO_LIMIT, RHO_LIMIT)
        _check_between("draws", self.draws, 1, MAX_DRAWS)
        _check_between("seed", self.seed, 0, 2**63 - 1)
        if self.weights == "none" and self.rho:
            raise InputError(Message("Without neighbours rho is 0. Choose other weights, or leave rho out."))


def _check_between(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(
            Message(
                "{name} is {value}. Give a number from {low:,} to {high:,}.",
                name=name,
                value=value,
                low=low,
                high=high,
            )
        )
