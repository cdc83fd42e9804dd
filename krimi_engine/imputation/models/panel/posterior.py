"""The posterior of the panel model's parameters: how long deviations last, and how they move together.

The likelihood is composite (Varin, Reid and Firth 2011): each region's series counts on its own, through a
Kalman filter, so that its cost is proportional to the quotes. The parameters lie on a grid, with a scale that
is integrated out, and the products learn their prior on that grid together.

The correlations come from MINQUE (Rao 1971), with the series' own precisions M⁻¹ as weights: for the root R_c
of part c's covariance over time, the scores R_c' M⁻¹ y of two series have an expected inner product that is
linear in the three parts' correlations. The coefficients are the same inner products on made-up series that
share all innovations of one part. The Bayesian bootstrap (Rubin 1981) over regions gives the uncertainty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.models.covariance_grid import (
    MAX_REGIONS_FOR_GRID,
    SHARES,
    Eigendecompositions,
    draw_categories,
)
from krimi_engine.imputation.models.panel.parameters import (
    PERMANENT,
    TRANSITORY,
    Dependence,
    PanelData,
    Persistence,
    SeriesPrecision,
    SpatialShares,
)
from krimi_engine.imputation.prepared.pooling import DEFAULT_SPREAD
from krimi_engine.parallel.workers import Workers
from krimi_engine.spatial.fields import contrast_variance

_HALF_LIVES = np.array([0.7, 1.4, 2.8, 5.6, 11, 22])
# Of the variance of F + P: the share of F, and the size of L beside it.
_AUTOREGRESSIVE_SHARES = np.array([0.05, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96])
_PERMANENT_RATIOS = np.array([0.05, 0.15, 0.4, 0.9, 2, 4.5, 10, 30])
_AXES = (_HALF_LIVES, _AUTOREGRESSIVE_SHARES, _PERMANENT_RATIOS)
_HALF_LIFE, _AUTOREGRESSIVE, _PERMANENT = (axis.ravel() for axis in np.meshgrid(*_AXES, indexing="ij"))
# Rents and tariffs hardly move beside their regional differences. Their ratios are stretched, so that the
# observed one lies here; beyond the largest, single precision would fail.
_HELD_RATIO, _MAX_RATIO = 20.0, 2000.0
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

    Given the point, the scale is IG(`shapes`, `rates`). A product's `stretch` multiplies its ratio of L.
    """

    weights: Floats
    shapes: Floats
    rates: Floats
    stretch: Floats

    def mean(self) -> Persistence:
        scaled = self.weights * self.rates / self.shapes[:, None]
        variances = np.array([_PERMANENT, _AUTOREGRESSIVE, 1 - _AUTOREGRESSIVE]) @ scaled.T
        variances[PERMANENT] *= self.stretch
        return Persistence(variances, np.exp(self.weights @ np.log(_HALF_LIFE)))

    def draw(self, count: int, rng: np.random.Generator) -> Persistence:
        points = np.array([draw_categories(self.weights, rng) for _ in range(count)])
        # The far tail of a prior that no quote has narrowed must not make prices overflow.
        gamma = np.maximum(rng.standard_gamma(self.shapes, points.shape), self.shapes / 10)
        scale = self.rates[np.arange(len(self.rates)), points] / gamma
        shares = np.stack([_PERMANENT[points], _AUTOREGRESSIVE[points], 1 - _AUTOREGRESSIVE[points]], axis=1)
        shares[:, PERMANENT] *= self.stretch
        return Persistence(scale[:, None] * shares, _HALF_LIFE[points])


def fit_persistence(data: PanelData, workers: Workers) -> PersistencePosterior:
    product, place = np.nonzero(data.comparable.any(axis=2))
    lengths = data.comparable[product, place].sum(axis=1)
    # In a large panel, products with many series give up some of them.
    wanted = _MAX_CELLS / len(data.seen) / np.bincount(product, lengths, len(data.seen)).clip(min=1)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(product)) < wanted[product])
    order = kept[np.argsort(-lengths[kept], kind="stable")]
    squares, log_determinants = np.zeros((2, len(data.seen), len(_AUTOREGRESSIVE)))
    batches = [order[start : start + _SERIES_AT_ONCE] for start in range(0, len(order), _SERIES_AT_ONCE)]
    values, seen = data.standardised[product, place], data.comparable[product, place]
    stretch, added_variance = _stretch(data)
    series = [(values[rows], seen[rows], stretch[product[rows]]) for rows in batches]
    for rows, found in zip(batches, workers.map(_filtered, data.times, series), strict=True):
        for total, terms in zip((squares, log_determinants), found, strict=True):
            np.add.at(total, product[rows], terms)
    counts = np.bincount(product[kept], lengths[kept], len(squares))
    squares += (counts * added_variance)[:, None]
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
    return PersistencePosterior(pooled_posterior(likelihood, tuple(map(len, _AXES))), shapes, rates, stretch)


def _stretch(data: PanelData) -> tuple[Floats, Floats]:
    """For each product: the factor on its ratios, and the variance that its series lack for the largest.

    L shares its scale with F and P, so on a grid that ends too low it would shrink to their size.
    """
    visits = data.comparable.sum(axis=2)
    means = data.standardised.sum(axis=2) / visits.clip(min=1)
    between = np.square(means).sum(axis=1) / (visits > 0).sum(axis=1).clip(min=1)
    squares = np.square((data.standardised - means[..., None]) * data.comparable).sum(axis=(1, 2))
    df, prior_df = (visits - 1).clip(min=0).sum(axis=1), 2 * _SHAPE / _POWER
    if not df.any():
        return np.ones(len(df)), np.zeros(len(df))
    usual = max(np.median(squares[df > 0] / df[df > 0]), _MIN_VARIANCE)
    within = (squares + prior_df * usual) / (df + prior_df)
    ratio = np.clip(between / within, _HELD_RATIO, _MAX_RATIO)
    return ratio / _HELD_RATIO, np.maximum(between / _MAX_RATIO - within, 0)


def _filtered(times: Floats, series: tuple[Floats, Mask, Floats]) -> tuple[Floats, Floats]:
    return kalman_likelihood(*series, times)


def _sampling_floor(transitory: Floats, noise: Floats) -> Floats:
    """A log prior: P holds the sampling error, unless the same shops are visited again and again.

    Regions that are seldom visited cannot tell P from an F that fades fast, but repeated quotes can.
    """
    shortfall = np.maximum(np.log(np.maximum(noise[:, None], 1e-300) / transitory), 0)
    return np.asarray(np.log(np.exp(-0.5 * (shortfall / _FLOOR_TOLERANCE) ** 2) + _SAME_SHOPS))


def kalman_likelihood(values: Floats, seen: Mask, stretch: Floats, times: Floats) -> tuple[Floats, Floats]:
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
        np.outer(stretch, _PERMANENT).astype(np.float32),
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


_PROBES = 2
_MAX_CORRELATION = 0.95
# Weak normal priors, as mean and standard deviation: of a correlation between products, of a group's around
# that of all groups, and of a spatial share.
_PRODUCT_PRIOR, _GROUP_SPREAD, _SPATIAL_PRIOR = (0.15, 0.3), 0.1, (0.3, 0.3)
# The prior correlation between the three parts' correlations.
_ALIKE, _COORDINATE_ROUNDS = 0.7, 30


class _Scores:
    """In the best-surveyed regions, to which `decompositions` is restricted."""

    def __init__(
        self, data: PanelData, mean: Persistence, precision: SeriesPrecision, places: Integers
    ) -> None:
        self.precision = precision.in_all_periods(places)
        self.comparable = data.comparable[:, places]
        self.permanent = np.sqrt(mean.variances[PERMANENT])[:, None, None]
        self.autoregressive = mean.autoregressive_root(data.times)
        self.transitory = np.sqrt(
            mean.variances[TRANSITORY, :, None, None] * precision.transitory_scale[:, places]
        )
        self.observed = self.of(data.standardised[:, places])

    def of(self, values: Floats) -> list[Floats]:
        """For each part, as (product, region, innovation)."""
        solved = np.matvec(self.precision, (values * self.comparable).astype(np.float32)) * self.comparable
        return [
            self.permanent * solved.sum(axis=2, keepdims=True),
            solved @ self.autoregressive,
            self.transitory * solved,
        ]

    def expected(self, statistic: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
        """(part, perfectly correlated part, ...). The series share innovations along the axis of length 1."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, *shape))
        made_up = [
            [self.permanent + 0 * probe, probe @ self.autoregressive.mT, self.transitory * probe]
            for probe in probes
        ]
        found = np.mean(
            [[[*map(statistic, self.of(series))] for series in parts] for parts in made_up], axis=0
        )
        return np.asarray((found + found.swapaxes(0, 1)) / 2)


def draw_dependence(
    data: PanelData,
    mean: Persistence,
    precision: SeriesPrecision,
    decompositions: Eigendecompositions,
    count: int,
    rng: np.random.Generator,
) -> Dependence:
    places = np.sort(np.argsort(-data.seen.sum(axis=(0, 2)), kind="stable")[:MAX_REGIONS_FOR_GRID])
    decompositions, scores = decompositions.restricted_to(places), _Scores(data, mean, precision, places)
    weights = rng.standard_exponential((count, len(places)))
    weights /= weights.mean(axis=1, keepdims=True)
    return Dependence(
        *_between_products(scores, data.groups, weights),
        _permanent_structure(scores, data.groups, decompositions, count, rng),
        _between_regions(scores, decompositions, weights, 1 - precision.sampling_share),
    )


def _posterior_mode(
    information: Floats, score: Floats, mean: Floats | float, spread: Floats | float
) -> Floats:
    precision = np.ones(score.shape[-1]) / np.square(spread)
    return np.linalg.solve(information + np.diag(precision), (score + mean * precision)[..., None])[..., 0]


def _correlations(information: Floats, score: Floats, mean: Floats | float, spread: float) -> Floats:
    """The posterior mode of the three parts' correlations, between 0 and their largest.

    Few periods tell only their weighted sum. So the prior holds them alike, and where one meets a bound the
    others make up for it, which clipping would not do.
    """
    precision = np.linalg.inv(spread**2 * (_ALIKE + (1 - _ALIKE) * np.eye(3)))
    information, score = information + precision, score + (mean * np.ones(3)) @ precision
    mode = np.linalg.solve(information, score[..., None])[..., 0].clip(0, _MAX_CORRELATION)
    for part in np.tile(np.arange(3), _COORDINATE_ROUNDS):
        slope = score[..., part] - np.vecdot(information[..., part, :], mode)
        mode[..., part] = (mode[..., part] + slope / information[..., part, part]).clip(0, _MAX_CORRELATION)
    return np.asarray(mode)


def _between_products(scores: _Scores, groups: Integers, weights: Floats) -> tuple[Floats, Floats]:
    members = (groups == np.arange(groups.max() + 1)[:, None]).astype(float)

    def pair_sums(values: Floats) -> Floats:
        """(class, region): over the pairs inside each group, and last over those across groups."""
        sums = np.tensordot(members, values, 1)
        squares = np.vecdot(sums, sums)
        across = np.square(sums.sum(axis=0)).sum(axis=1) - squares.sum(axis=0)
        return np.asarray(np.vstack([squares - members @ np.vecdot(values, values), across]) / 2)

    score = np.einsum("ckr,mr->mkc", np.array([*map(pair_sums, scores.observed)]), weights)
    expected = scores.expected(pair_sums, (1, *scores.comparable.shape[1:]))
    information = np.einsum("cdkr,mr->mkcd", expected, weights)
    overall = _correlations(information.sum(axis=1), score.sum(axis=1), *_PRODUCT_PRIOR)
    across = _correlations(information[:, -1], score[:, -1], overall, _PRODUCT_PRIOR[1])
    pooled = _correlations(
        information[:, :-1].sum(axis=1), score[:, :-1].sum(axis=1), across, _PRODUCT_PRIOR[1]
    )
    inside = _correlations(information[:, :-1], score[:, :-1], pooled[:, None], _GROUP_SPREAD)
    inside = inside.clip(0.001, _MAX_CORRELATION).swapaxes(1, 2)
    # Groups follow the level in proportion to their coherence, so far as gives the correlation across them.
    sizes = members.sum(axis=1)
    pairs = np.outer(sizes, sizes) * (1 - np.eye(len(sizes))) + 1e-9
    reachable = np.vecdot(np.sqrt(inside) @ pairs, np.sqrt(inside)) / pairs.sum()
    level = np.minimum(inside * (across / reachable)[:, :, None], _MAX_CORRELATION)
    return level, np.maximum(inside - level, 0)


def _between_regions(
    scores: _Scores, decompositions: Eigendecompositions, weights: Floats, real_share: float
) -> SpatialShares:
    """The spatial shares of F and P, at the range that fits best. A constant stands for the error of α."""

    def gram(values: Floats) -> Floats:
        by_region = values.swapaxes(0, 1).reshape(values.shape[1], -1)
        return np.asarray(by_region @ by_region.T * (1 - np.eye(len(by_region))) / 2)

    products, size, periods = scores.comparable.shape
    observed, expected = (
        np.array([*map(gram, scores.observed)]),
        scores.expected(gram, (products, 1, periods)),
    )
    centring, prior = (
        np.eye(size) - 1 / size,
        np.tile([[0.0, _SPATIAL_PRIOR[0]], [1.0, _SPATIAL_PRIOR[1]]], 3),
    )
    fits, shares = [], []
    for field in decompositions.fields:
        correlation = field.surveyed_covariance[np.ix_(decompositions.places, decompositions.places)]
        correlation = centring @ correlation @ centring / contrast_variance(field.surveyed_covariance)
        terms = np.array([np.ones((size, size)), correlation + 1 / size])
        score = _weighted_sums(observed[:, None] * terms, weights).reshape(-1, 6)
        information = _weighted_sums(
            expected[:, None, :, None] * (terms[:, None] * terms)[:, None], weights
        ).reshape(-1, 6, 6)
        mode = _posterior_mode(information, score, prior[0], prior[1])
        mode[:, 1::2] = mode[:, 1::2].clip(0, _MAX_CORRELATION)
        fits.append(np.vecdot(mode, 2 * score - np.matvec(information, mode)))
        shares.append(mode[:, 3::2])
    best = np.argmax(fits, axis=0)
    spatial = np.array(shares)[best, np.arange(len(best))]
    # Sampling error is not spatial.
    spatial[:, 1] = np.minimum(spatial[:, 1], real_share)
    return SpatialShares.at(np.column_stack([best, best]), len(fits), spatial, np.zeros_like(spatial))


def _weighted_sums(tables: Floats, weights: Floats) -> Floats:
    """(draw, ...): w'Tw for each (..., region, region) table T."""
    return np.asarray(np.moveaxis(((tables @ weights.T) * weights.T).sum(axis=-2), -1, 0))


def _permanent_structure(
    scores: _Scores,
    groups: Integers,
    decompositions: Eigendecompositions,
    count: int,
    rng: np.random.Generator,
) -> SpatialShares:
    """On the factor model's grid, from the series' generalised least-squares means."""
    information = scores.of(scores.permanent + 0.0 * scores.comparable)[PERMANENT][:, :, 0]
    known = information > 0
    means = scores.observed[PERMANENT][:, :, 0] / np.where(known, information, 1)
    means /= np.sqrt(np.square(means).sum(axis=1) / known.sum(axis=1).clip(min=1) + 1e-12)[:, None]
    members = np.vstack([np.ones(len(groups)), groups == np.arange(groups.max() + 1)[:, None]])
    levels = members @ means / (members @ known + 1)
    fields = np.vstack([levels, (means - levels[1:][groups]) * known])
    likelihood = decompositions.marginal_likelihood(fields, 1, fields.var(axis=1) + 1e-9)
    posterior = pooled_posterior(likelihood, decompositions.grid)
    # As in the factor model, a level follows the products' prior or else an even one.
    prior = posterior.mean(axis=0) + 1 / posterior.shape[1]
    posterior[: len(levels)] = likelihood[: len(levels)] * prior
    structure, share = np.divmod([draw_categories(posterior, rng) for _ in range(count)], len(SHARES))
    range_index, trend = np.divmod(structure, len(decompositions.trend_shares))
    trend_share = SHARES[share] * decompositions.trend_shares[trend]
    return SpatialShares.at(range_index, len(decompositions.fields), SHARES[share] - trend_share, trend_share)
