"""Correlation as a function of distance (thesis 3.4.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import lgamma, log

import numpy as np

from krimi_engine.core.arrays import Floats

FUNCTIONS = ("exponential", "gaussian", "spherical", "powered-exponential", "matern")
DEFAULT_SMOOTHNESS = {"powered-exponential": 1.5, "matern": 1.5}
LARGEST_SMOOTHNESS = {"powered-exponential": 2.0, "matern": 30.0}
CORRELATION_AT_RANGE = 0.05


@dataclass(frozen=True)
class Correlation:
    """A correlation function. At `range_km` it has fallen to 0.05, or to 0 if it is the spherical one."""

    function: str
    range_km: float
    smoothness: float | None = None

    def __post_init__(self) -> None:
        if self.function not in FUNCTIONS or not self.range_km > 0:
            raise ValueError(self)
        if self.smoothness is None:
            object.__setattr__(self, "smoothness", DEFAULT_SMOOTHNESS.get(self.function))

    @property
    def scale_km(self) -> float:
        """The distance by which the textbook formula divides, which gstat calls the range."""
        if self.function == "spherical":
            return self.range_km
        if self.function == "matern":
            return self.range_km / _matern_reach(self._shape)
        return float(self.range_km / (-log(CORRELATION_AT_RANGE)) ** (1 / self._shape))

    @property
    def _shape(self) -> float:
        return self.smoothness or (2.0 if self.function == "gaussian" else 1.0)

    def __call__(self, distance_km: Floats) -> Floats:
        scaled = np.asarray(distance_km, dtype=float) / self.scale_km
        if self.function == "spherical":
            inside = np.minimum(scaled, 1.0)
            return np.asarray(1 - inside * (1.5 - 0.5 * inside * inside))
        if self.function == "matern":
            return _matern(scaled, self._shape)
        return np.asarray(np.exp(-(scaled if self._shape == 1 else scaled**self._shape)))


_CLOSED_MATERN: dict[float, Callable[[Floats], Floats]] = {
    0.5: lambda h: np.exp(-h),
    1.5: lambda h: (1 + h) * np.exp(-h),
    2.5: lambda h: (1 + h + h * h / 3) * np.exp(-h),
}


def _matern(scaled: Floats, order: float) -> Floats:
    if order in _CLOSED_MATERN:
        return _CLOSED_MATERN[order](scaled)
    from scipy.special import kve

    with np.errstate(all="ignore"):
        log_factor = (1 - order) * log(2) - lgamma(order) + order * np.log(scaled) - scaled
        values = np.exp(log_factor + np.log(kve(order, scaled)))
    # The Bessel function overflows towards distance zero, where the limit is 1, and fails far out.
    return np.where(np.isfinite(values), np.minimum(values, 1.0), scaled < 1)


@lru_cache(maxsize=64)
def _matern_reach(order: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda h: _matern(np.array(h), order) - CORRELATION_AT_RANGE, 1e-9, 200, xtol=1e-14))
