"""How long each product's deviations last: the posterior of its three variances and its half-life.

The likelihood is composite (Varin, Reid and Firth 2011): each region's series counts on its own, through a
Kalman filter, so that its cost is proportional to the quotes. The parameters lie on a grid, with a scale that
is integrated out, and the products learn their prior on that grid together.
"""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.models.covariance_grid import draw_categories
from krimi_engine.imputation.models.panel.parameters import PanelData, Persistence
from krimi_engine.imputation.prepared.pooling import DEFAULT_SPREAD

_HALF_LIVES = np.array([0.7, 1.4, 2.8, 5.6, 11, 22])
# Of the variance of F + P: the share of F, and the size of L beside it.
_AUTOREGRESSIVE_SHARES = np.array([0.05, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96])
_PERMANENT_RATIOS = np.array([0.05, 0.15, 0.4, 0.9, 2, 4.5, 10, 30])
_AXES = (_HALF_LIVES, _AUTOREGRESSIVE_SHARES, _PERMANENT_RATIOS)
_HALF_LIFE, _AUTOREGRESSIVE, _PERMANENT = (axis.ravel() for axis in np.meshgrid(*_AXES, indexing="ij"))
# Neighbours' series are not independent and their tails are heavy, so the likelihood counts half.
_POWER = 0.5
# The inverse-gamma shape of the scale, around the median product's.
_SHAPE = 1.5
_MAX_CELLS, _SERIES_AT_ONCE = 60_000, 128
_MIN_VARIANCE = 1e-8
_FLOOR_TOLERANCE, _SAME_SHOPS = 0.2, 0.05


@dataclass(frozen=True, eq=False)
class PersistencePosterior:
    """`weights` and `rates` are (product, grid point).

    Given the point, the scale is IG(`shapes`, `rates`).
    """

    weights: Floats
    shapes: Floats
    rates: Floats

    def mean(self) -> Persistence:
        scaled = self.weights * self.rates / self.shapes[:, None]
        variances = np.array([_PERMANENT, _AUTOREGRESSIVE, 1 - _AUTOREGRESSIVE]) @ scaled.T
        return Persistence(variances, np.exp(self.weights @ np.log(_HALF_LIFE)))

    def draw(self, count: int, rng: np.random.Generator) -> Persistence:
        points = np.array([draw_categories(self.weights, rng) for _ in range(count)])
        # The far tail of a prior that no quote has narrowed must not make prices overflow.
        gamma = np.maximum(rng.standard_gamma(self.shapes, points.shape), self.shapes / 10)
        scale = self.rates[np.arange(len(self.rates)), points] / gamma
        shares = np.stack([_PERMANENT[points], _AUTOREGRESSIVE[points], 1 - _AUTOREGRESSIVE[points]], axis=1)
        return Persistence(scale[:, None] * shares, _HALF_LIFE[points])


def fit_persistence(data: PanelData) -> PersistencePosterior:
    product, place = np.nonzero(data.comparable.any(axis=2))
    lengths = data.comparable[product, place].sum(axis=1)
    # In a large panel, products with many series give up some of them.
    wanted = _MAX_CELLS / len(data.seen) / np.bincount(product, lengths, len(data.seen)).clip(min=1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(product)) < wanted[product])
    order = kept[np.argsort(-lengths[kept], kind="stable")]
    squares, log_determinants = np.zeros((2, len(data.seen), len(_AUTOREGRESSIVE)))
    for start in range(0, len(order), _SERIES_AT_ONCE):
        rows = order[start : start + _SERIES_AT_ONCE]
        series = (product[rows], place[rows])
        found = kalman_likelihood(data.standardised[series], data.comparable[series], data.times)
        for total, terms in zip((squares, log_determinants), found, strict=True):
            np.add.at(total, product[rows], terms)
    counts = np.bincount(product[kept], lengths[kept], len(squares))
    usual = (
        np.median(squares[counts > 0] / counts[counts > 0, None], axis=0)
        if counts.any()
        else DEFAULT_SPREAD**2 / (1 + _PERMANENT)
    )
    prior_rate = _SHAPE * np.maximum(usual, _MIN_VARIANCE)
    shapes, rates = _SHAPE + _POWER * counts / 2, prior_rate + _POWER * squares / 2
    log_likelihood = (
        _SHAPE * np.log(prior_rate) - shapes[:, None] * np.log(rates) - _POWER * log_determinants / 2
    )
    log_likelihood += _sampling_floor(rates / shapes[:, None] * (1 - _AUTOREGRESSIVE), data.noise)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    return PersistencePosterior(pooled_posterior(likelihood, tuple(map(len, _AXES))), shapes, rates)


def _sampling_floor(transitory: Floats, noise: Floats) -> Floats:
    """A log prior: P holds the sampling error, unless the same shops are visited again and again.

    Regions that are seldom visited cannot tell P from an F that fades fast, but repeated quotes can.
    """
    shortfall = np.maximum(np.log(np.maximum(noise[:, None], 1e-300) / transitory), 0)
    return np.asarray(np.log(np.exp(-0.5 * (shortfall / _FLOOR_TOLERANCE) ** 2) + _SAME_SHOPS))


def kalman_likelihood(values: Floats, seen: Mask, times: Floats) -> tuple[Floats, Floats]:
    """y'V⁻¹y and log|V| of (series, period) values, as (series, grid point). The state is (L, F)."""
    order = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max()]
    values, weights = (
        np.take_along_axis(table, order, axis=1).astype(np.float32) for table in (values, seen)
    )
    gaps = np.abs(np.diff(times[order], axis=1, prepend=0)).astype(np.float32)
    rate, autoregressive, transitory = (
        axis.astype(np.float32) for axis in (-np.log(2) / _HALF_LIFE, _AUTOREGRESSIVE, 1 - _AUTOREGRESSIVE)
    )
    permanent_mean, autoregressive_mean, cross, squares, log_determinant = np.zeros(
        (5, len(values), len(rate)), np.float32
    )
    permanent_variance, autoregressive_variance = (
        cross + _PERMANENT.astype(np.float32),
        cross + autoregressive,
    )
    for value, present, gap in zip(
        values.T[:, :, None], weights.T[:, :, None], gaps.T[:, :, None], strict=True
    ):
        decay = np.exp(gap * rate)
        autoregressive_mean *= decay
        cross *= decay
        autoregressive_variance = autoregressive + decay * decay * (autoregressive_variance - autoregressive)
        with_permanent, with_autoregressive = permanent_variance + cross, autoregressive_variance + cross
        variance = with_permanent + with_autoregressive + transitory
        error, precision = value - permanent_mean - autoregressive_mean, present / variance
        squares += error * error * precision
        log_determinant += present * np.log(variance)
        permanent_gain, autoregressive_gain = with_permanent * precision, with_autoregressive * precision
        permanent_mean += permanent_gain * error
        autoregressive_mean += autoregressive_gain * error
        permanent_variance -= permanent_gain * with_permanent
        autoregressive_variance -= autoregressive_gain * with_autoregressive
        cross -= permanent_gain * with_autoregressive
    return squares.astype(float), log_determinant.astype(float)


def pooled_posterior(likelihood: Floats, grid: tuple[int, ...]) -> Floats:
    """Of each row, under a prior with one weight vector for each axis of the grid, fitted by EM.

    Two rows' worth of even weight on each axis keeps a few products from ruling anything out.
    """
    posterior = likelihood / likelihood.sum(axis=1, keepdims=True)
    for _ in range(10):
        counts, prior = posterior.sum(axis=0).reshape(grid), np.ones(grid)
        for axis, size in enumerate(grid):
            others = tuple(other for other in range(len(grid)) if other != axis)
            prior *= counts.sum(axis=others, keepdims=True) + 2 / size
        posterior = likelihood * prior.ravel()
        posterior /= posterior.sum(axis=1, keepdims=True)
    return np.asarray(posterior)
