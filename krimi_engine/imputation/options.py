"""Everything that decides how the gaps are filled."""

from dataclasses import dataclass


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
    # None takes the map's default covariates.
    covariates: tuple[str, ...] | None = None
    # Pairs of a group and its trend formula; the group "*" stands for all the others.
    trends: tuple[tuple[str, str], ...] = ()
    backward_deletion: bool = False
    outlet: str = "mix"
    kriging: str = "universal"
    knots: int | None = None
    elementary: str = "mean"
    screen: bool = True
    min_quotes: int = 20
    max_variance_ratio: float = 5.0
    min_variation_percent: float = 0.3
    drop_flat: bool = False
