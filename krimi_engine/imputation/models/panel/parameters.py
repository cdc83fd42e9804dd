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

Variances and correlations are estimated from what they leave. Otherwise a strong trend, such as that of rents
on income, would count as scatter in every region that was never visited.
"""

from dataclasses import dataclass, replace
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
    # A cell's sampling variance over the product's mean one, and the passing part of that; 0 if unknown.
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

    def __getitem__(self, draws: slice | Integers) -> "Persistence":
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

    def __getitem__(self, draws: slice | Integers) -> "Dependence":
        return Dependence(self.level[draws], self.group[draws], self.permanent[draws], self.changing[draws])

    def means(self, batches: int) -> "Dependence":
        """As that many draws, each the mean of an equal part."""

        def mean(values: Floats) -> Floats:
            return np.asarray(values.reshape(batches, -1, *values.shape[1:]).mean(axis=1))

        shares = (
            SpatialShares(mean(one.spatial), mean(one.trend)) for one in (self.permanent, self.changing)
        )
        return Dependence(mean(self.level), mean(self.group), *shares)


@dataclass(frozen=True, eq=False)
class SpatialShares:
    """The shares of a field's variance: `spatial` is (draw, field, range), and `trend` (draw, field).

    A draw has one range. A mean of draws mixes them.
    """

    spatial: Floats
    trend: Floats

    @classmethod
    def at(cls, range_index: Integers, ranges: int, spatial: Floats, trend: Floats) -> "SpatialShares":
        return cls(np.eye(ranges)[range_index] * spatial[..., None], trend)

    @property
    def independent(self) -> Floats:
        return np.asarray(1 - self.spatial.sum(axis=-1) - self.trend)

    def __getitem__(self, rows: slice | Integers | tuple[slice, int]) -> "SpatialShares":
        return SpatialShares(self.spatial[rows], self.trend[rows])


# A product's slopes are estimated if it has this many regions for each coefficient.
_REGIONS_PER_COEFFICIENT = 4
_COLLINEAR = 0.01


@dataclass(frozen=True, eq=False)
class Detrended:
    """Arrays are (product,)."""

    data: PanelData
    # The prior variance of each slope, which the draws then learn afresh with its uncertainty.
    slope_variance: Floats
    # By how much the residuals' variance falls short, for the degrees of freedom that the fit took.
    inflation: Floats


def detrended(data: PanelData, design: Floats) -> Detrended:
    """By least squares on each series' mean. `design` is (surveyed region, term)."""
    counts, terms = data.comparable.sum(axis=2), design.shape[1]
    regions = (counts > 0).sum(axis=1)
    enough = regions >= _REGIONS_PER_COEFFICIENT * (terms + 1)
    if not terms or not enough.any():
        return Detrended(data, np.zeros(len(counts)), np.ones(len(counts)))
    rows = np.column_stack([np.ones(len(design)), design]) * ((counts > 0) & enough[:, None])[:, :, None]
    means = (data.deviations * data.comparable).sum(axis=2) / np.maximum(counts, 1)
    coefficients = np.matvec(np.linalg.pinv(rows, rtol=_COLLINEAR), means)
    left = replace(data, deviations=data.deviations - np.matvec(rows, coefficients)[:, :, None] * data.seen)
    inflation = np.where(enough, (regions - 1) / np.maximum(regions - 1 - terms, 1), 1.0)
    return Detrended(left, np.square(coefficients[:, 1:]).mean(axis=1), inflation)


# A price further than this from what its own series suggests, in standard deviations, counts for less.
_OUTLYING = 3.0
_MAX_SAMPLING_SHARE = 0.97
# Quotes that scatter much more than P come from shops that stay, and say little about P's sampling share.
_MAX_CREDIBLE, _UNKNOWN_SHARE = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class SeriesPrecision:
    # (product, region, period, period), with zeros for periods without a quote.
    matrices: Floats
    # (product, region, period): the variance of P in a cell over its usual one, and a variance that only
    # an outlying price has.
    transitory_scale: Floats
    outlier_variance: Floats
    # The share of P that is sampling error, on average over the products.
    sampling_share: float

    @classmethod
    def of(cls, data: PanelData, mean: Persistence) -> "SeriesPrecision":
        ratio = data.noise[:, None, None] / mean.variances[TRANSITORY, :, None, None]
        sampling = np.where(ratio < _MAX_CREDIBLE, np.minimum(ratio, _MAX_SAMPLING_SHARE), _UNKNOWN_SHARE)
        scale = np.where(data.seen, 1 + sampling * (data.relative_noise - 1), 1.0)
        diagonal = scale * mean.variances[TRANSITORY, :, None, None]
        root = mean.autoregressive_root(data.times)
        permanent_and_autoregressive = root @ root.mT + mean.variances[PERMANENT, :, None, None]
        matrices = np.empty((*data.seen.shape, len(data.times)), dtype=np.float32)
        outlier_variance = np.zeros(data.seen.shape)
        for product, (covariance, seen) in enumerate(
            zip(permanent_and_autoregressive, data.seen, strict=True)
        ):
            inverse = _masked_inverse(covariance, diagonal[product], seen)
            # One step of the reweighting by which a Student t error is fitted, from leave-one-out residuals.
            precision = np.where(seen, np.einsum("rtt->rt", inverse), 1.0)
            excess = np.matvec(inverse, data.deviations[product]) ** 2 / precision / _OUTLYING**2 - 1
            outlier_variance[product] = np.maximum(excess, 0) / precision
            again = (excess > 0).any(axis=1)
            inverse[again] = _masked_inverse(
                covariance, (diagonal[product] + outlier_variance[product])[again], seen[again]
            )
            matrices[product] = inverse
        return cls(matrices, scale, outlier_variance, float(sampling.mean()))

    def solve(self, values: Floats) -> Floats:
        """For (draw, product, region, period) values."""
        solved = np.empty(values.shape, dtype=np.float32)
        np.matmul(
            np.moveaxis(values.astype(np.float32, copy=False), 0, 2),
            self.matrices,
            out=np.moveaxis(solved, 0, 2),
        )
        return solved


def _masked_inverse(covariance: Floats, diagonal: Floats, seen: Mask) -> Floats:
    """Only the periods that have a quote are inverted, which a rotating sample makes few."""
    order = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max(initial=0)]
    present, series = np.take_along_axis(seen, order, axis=1), np.arange(len(seen))[:, None, None]
    pairs = present[:, :, None] & present[:, None]
    packed = covariance[order[:, :, None], order[:, None]] * pairs
    packed += np.take_along_axis(diagonal, order, axis=1)[:, None] * np.eye(order.shape[1])
    inverse = np.zeros((*seen.shape, seen.shape[1]))
    inverse[series, order[:, :, None], order[:, None]] = np.linalg.inv(packed) * pairs
    return inverse
