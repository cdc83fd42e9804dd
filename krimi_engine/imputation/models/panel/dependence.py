"""How the innovations of different products and regions go together.

The correlations come from MINQUE (Rao 1971), with the series' own precisions M⁻¹ as weights: for the root R_c
of part c's covariance over time, the scores R_c' M⁻¹ y of two series have an expected inner product that is
linear in the three parts' correlations. The coefficients are the same inner products on made-up series that
share all innovations of one part. The Bayesian bootstrap (Rubin 1981) over regions gives the uncertainty.
"""

from collections.abc import Callable

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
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
    SpatialShares,
)
from krimi_engine.imputation.models.panel.persistence import pooled_posterior
from krimi_engine.imputation.models.panel.series import SeriesPrecision
from krimi_engine.spatial.fields import contrast_variance

_PROBES = 2
_MAX_CORRELATION = 0.95
# Weak normal priors, as mean and standard deviation: of a correlation between products, of a group's around
# that of all groups, and of a spatial share.
_PRODUCT_PRIOR, _GROUP_SPREAD, _SPATIAL_PRIOR = (0.15, 0.3), 0.1, (0.3, 0.3)


class _Scores:
    """In the best-surveyed regions, to which `decompositions` is restricted."""

    def __init__(
        self, data: PanelData, mean: Persistence, precision: SeriesPrecision, places: Integers
    ) -> None:
        self.precision = precision.matrices[:, places]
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
    overall = _posterior_mode(information.sum(axis=1), score.sum(axis=1), *_PRODUCT_PRIOR)
    across = _posterior_mode(information[:, -1], score[:, -1], overall, _PRODUCT_PRIOR[1]).clip(
        0, _MAX_CORRELATION
    )
    pooled = _posterior_mode(
        information[:, :-1].sum(axis=1), score[:, :-1].sum(axis=1), across, _PRODUCT_PRIOR[1]
    )
    inside = _posterior_mode(information[:, :-1], score[:, :-1], pooled[:, None], _GROUP_SPREAD)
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
    return SpatialShares(np.column_stack([best, best]), spatial, np.zeros_like(spatial))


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
    return SpatialShares(range_index, SHARES[share] - trend_share, trend_share)
