"""Everything that decides how the gaps are filled."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real

from krimi_engine.core.arguments import check_choice, names_from
from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_IMPUTATIONS
from krimi_engine.core.messages import Message
from krimi_engine.spatial.correlation import FUNCTIONS, check_range, resolve_smoothness

NEIGHBOURS = "neighbours"
ALL_GROUPS = "*"
CHOICES = {
    "correlation": (*FUNCTIONS, NEIGHBOURS),
    "scale": ("log", "level"),
    "sampler": ("exact", "gibbs"),
    "outlet": ("mix", "mode"),
    "kriging": ("universal", "ordinary", "simple"),
    "elementary": ("mean", "geometric", "kriged", "kriged-geometric"),
}
WHOLE_NUMBERS = {
    "m": (1, MAX_IMPUTATIONS),
    "seed": (0, 2**63 - 1),
    "knots": (2, 1000),
    "iterations": (20, 50_000),
    "min_quotes": (0, 10**9),
}
_AMOUNTS = ("max_variance_ratio", "min_variation_percent", "range_km", "smoothness")
_MAY_BE_UNSET = ("iterations", "knots", "range_km", "smoothness")


@dataclass(frozen=True)
class Options:
    """The choices of one imputation run. Equal options on an equal survey give equal prices."""

    method: str = "krimi-joint"
    correlation: str = "exponential"
    smoothness: float | None = None
    range_km: float | None = None
    m: int = 20
    seed: int = 0
    scale: str = "log"
    sampler: str = "exact"
    # Kept sweeps of each Markov chain; None leaves them to the sampler.
    iterations: int | None = None
    # None takes the map's default covariates.
    covariates: tuple[str, ...] | None = None
    # Pairs of a group and its trend formula; ALL_GROUPS stands for every group without one.
    trends: tuple[tuple[str, str], ...] = ()
    backward_deletion: bool = False
    # Impute for the product's usual mix of outlet types, or for its most frequent type.
    outlet: str = "mix"
    kriging: str = "universal"
    knots: int | None = None
    elementary: str = "mean"
    screen: bool = True
    min_quotes: int = 20
    max_variance_ratio: float = 5.0
    min_variation_percent: float = 0.3
    drop_flat: bool = False

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            check_choice(name, getattr(self, name), known)
        for name in (*WHOLE_NUMBERS, *_AMOUNTS):
            value = getattr(self, name)
            if value is not None or name not in _MAY_BE_UNSET:
                object.__setattr__(self, name, _checked_number(name, value))
        if self.range_km is not None:
            check_range(self.range_km)
        resolve_smoothness(self.correlation, self.smoothness)
        if self.covariates is not None:
            names = names_from(self.covariates)
            object.__setattr__(self, "covariates", () if names == ("none",) else names)
        pairs = self.trends.items() if isinstance(self.trends, Mapping) else self.trends
        object.__setattr__(self, "trends", tuple((str(group), str(text)) for group, text in pairs))

    @property
    def geometric(self) -> bool:
        return self.elementary.endswith("geometric")


def _checked_number(name: str, value: object) -> float:
    if name in WHOLE_NUMBERS:
        low, high = WHOLE_NUMBERS[name]
        if isinstance(value, Integral) and low <= int(value) <= high:
            return int(value)
        wanted = Message(
            "a whole number from {low:,} to {high:,}",
            low=low, high=high)  # fmt: skip
    else:
        if isinstance(value, Real) and 0 <= float(value) < inf:
            return float(value)
        wanted = Message("a number that is not negative")
    raise InputError(Message("{name} is {value}. Give {wanted}.", name=name, value=str(value), wanted=wanted))
