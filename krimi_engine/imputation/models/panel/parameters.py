"""The data and the parameters of the panel model.

For product j in region r and period t, the log of the regional price is

    y_jrt = α_jt + L_jr + F_jrt + P_jrt

α is free, so inflation and national seasons need no model. The deviation has a permanent part L, an
autoregressive part F with correlation 2^(−|t − t'| / half-life), and a transitory part P, which includes the
sampling error. Each product has its own three variances and half-life (`persistence`). The standardised
innovations of each part are correlated between products, as a regional level and a group's level make them,
and between regions, by the chosen correlation function and for L by covariates too (`dependence`). L also has
slopes of the product's own on the covariates (`slopes`).

Every imputation draws these parameters, and then all deviations jointly given the prices (`draws`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask

PERMANENT = 0
AUTOREGRESSIVE = 1
TRANSITORY = 2
PARTS = (PERMANENT, AUTOREGRESSIVE, TRANSITORY)


@dataclass(frozen=True, eq=False)
class PanelData:
    """Tables are (product, region that was ever surveyed, period), and 0 where there is no quote."""

    # y less a first estimate of α.
    deviations: Floats
    seen: Mask
    # A cell's sampling variance over the product's mean one, and that mean; 0 if it is unknown.
    relative_noise: Floats
    noise: Floats
    # In steps of the usual distance between periods.
    times: Floats
    groups: Integers

    @cached_property
    def comparable(self) -> Mask:
        """A region that reports alone tells nothing of its deviation."""
        return np.asarray(self.seen & (self.seen.sum(axis=1, keepdims=True) > 1))

    @cached_property
    def standardised(self) -> Floats:
        """The deviations, scaled up by what the estimate of α has taken from them."""
        counts = self.seen.sum(axis=1, keepdims=True)
        return np.asarray(self.deviations * self.comparable * np.sqrt(counts / np.maximum(counts - 1, 1)))


@dataclass(frozen=True, eq=False)
class Persistence:
    """`variances` is (..., part, product), and `half_life` (..., product) in steps."""

    variances: Floats
    half_life: Floats

    def __getitem__(self, draws: slice) -> "Persistence":
        return Persistence(self.variances[draws], self.half_life[draws])

    def autoregressive_root(self, times: Floats) -> Floats:
        """(..., product, period, innovation): the lower Cholesky factor of F's covariance over time."""
        rate = np.log(2) / self.half_life[..., None]
        fresh = np.sqrt(-np.expm1(-2 * rate * np.diff(times, prepend=-np.inf)))
        lags = times[:, None] - times
        decay = np.exp(-rate[..., None] * np.maximum(lags, 0)) * (lags >= 0)
        return np.asarray(
            decay * fresh[..., None, :] * np.sqrt(self.variances[..., AUTOREGRESSIVE, :, None, None])
        )


@dataclass(frozen=True, eq=False)
class Dependence:
    """The first axis of each is the draw.

    `level` and `group` are (draw, part, group): the shares of an innovation's variance that all products
    of a region have in common, and that only those of a group have. `permanent` has the spatial structure of
    the level, of each group and of each product, and `changing` that of F and of P.
    """

    level: Floats
    group: Floats
    permanent: "SpatialShares"
    changing: "SpatialShares"

    def __getitem__(self, draws: slice) -> "Dependence":
        return Dependence(self.level[draws], self.group[draws], self.permanent[draws], self.changing[draws])


@dataclass(frozen=True, eq=False)
class SpatialShares:
    """(draw, field): the number of its range, and the shares of its variance that are spatial and trend."""

    range_index: Integers
    spatial: Floats
    trend: Floats

    def __getitem__(self, rows: slice | tuple[slice, int]) -> "SpatialShares":
        return SpatialShares(self.range_index[rows], self.spatial[rows], self.trend[rows])
