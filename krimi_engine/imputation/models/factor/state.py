"""The unknowns of the factor model, their priors, and where a chain starts."""

from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.covariance_grid import SHARE_COUNT
from krimi_engine.imputation.models.factor.setup import COMPONENTS, FactorSetup

# Inverse-gamma shapes of the variances of product fields, group levels and the shared level.
PRODUCT_SHAPE, GROUP_SHAPE, SHARED_SHAPE = 3.0, 2.0, 1.0
# The prior scale of v_f and the prior mean of s_h, where a product's prices have variance 1.
LEVEL_VARIANCE = 0.05
# The prior variance of a_g, and the prior scale of κ.
GROUP_LOADING_VARIANCE, LOADING_VARIANCE = 0.25, 0.2
# The positions in `State.scalars`.
MEAN_PRODUCT_SCALE, LEVEL_SCALE, LOADING_SPREAD, SHOP_SCALE, LEAST_LOADING_SPREAD, TURN = range(6)


class State(NamedTuple):
    """All unknowns, in the notation of `sweep`. Steps write into these arrays.

    They are views of one row of numbers, so a copy of the row is a snapshot. Over several rows, each array
    gains a first axis.

    Attributes
    ----------
    fields : ndarray
        Each α_j + u_j, f and each h_g, as the flat array of `setup`.
    structure, share, variance : ndarray of shape (field,)
        As in `CovarianceParameters`.
    loadings : ndarray of shape (product,)
        b_j.
    group_loadings : ndarray of shape (group,)
        a_g.
    noise : ndarray of shape (product,)
        σ_j², the variance of quotes inside a region.
    axis_weights : ndarray of shape (3, SHARE_COUNT)
        w_range, w_trend and w_share: the prior weights on the covariance grid, padded with zeros.
    product_scales : ndarray of shape (group,)
        s_g, the scale of the prior of the v_j of a group.
    scalars : ndarray of shape (6,)
        s_0, the prior mean of the s_g; s_h, the scale of the prior of the variances of the h_g; κ, the prior
        variance of b_j / b⁰_j; θ of `shops`; a floor on κ, which is 0 after the warm-up; and 0 or 1
        for the steps that take turns.
    shop_effects : ndarray of shape (place, component)
        z of `shops`.
    """

    fields: Floats
    structure: Integers
    share: Integers
    variance: Floats
    loadings: Floats
    group_loadings: Floats
    noise: Floats
    axis_weights: Floats
    product_scales: Floats
    scalars: Floats
    shop_effects: Floats


def _shapes(setup: FactorSetup) -> list[tuple[int, ...]]:
    sizes, products = setup.data.layout.size, (len(setup.problem),)
    groups, places = (len(sizes) - len(setup.problem) - 1,), len(setup.problem.surveyed)
    fields = [(int(sizes.sum()),), sizes.shape, sizes.shape, sizes.shape]
    return [*fields, products, groups, products, (3, SHARE_COUNT), groups, (6,), (places, COMPONENTS)]


def state_in(setup: FactorSetup, rows: Floats) -> State:
    shapes = _shapes(setup)
    ends = accumulate(map(prod, shapes))
    arrays = [
        rows[..., end - prod(shape) : end].reshape(*rows.shape[:-1], *shape)
        for end, shape in zip(ends, shapes, strict=True)
    ]
    return State(arrays[0], arrays[1].view(np.int64), arrays[2].view(np.int64), *arrays[3:])


def initial_row(setup: FactorSetup, scale: float, rng: np.random.Generator) -> Floats:
    """`scale` multiplies the first guess of the levels, so that chains begin apart."""
    data, cells, count = setup.data, setup.data.cells, len(setup.problem)
    row = np.zeros(sum(map(prod, _shapes(setup))))
    state, quoted = state_in(setup, row), cells.inverse_count > 0
    product, place = (positions[quoted] for positions in cells.located())
    state.loadings[:], state.group_loadings[:] = data.prior_loadings, 1
    state.noise[:] = data.noise
    loadings = data.prior_loadings[product]
    precision = np.bincount(place, loadings**2) + 1 / LEVEL_VARIANCE
    shared = scale * np.bincount(place, loadings * cells.value[quoted]) / precision
    residuals = cells.value[quoted] - loadings * shared[place]
    # The products' fields start from the part of the residuals that sampling error does not explain.
    sampling_variance = data.noise[product] * cells.inverse_count[quoted] + cells.added_variance[quoted]
    signal_share = np.maximum(1 - sampling_variance / max(float(residuals.var()), 1e-9), 0.2)
    variance = float(np.mean(signal_share * residuals**2)) + 1e-3
    state.variance[:count], state.variance[count:] = variance, LEVEL_VARIANCE
    order = np.argsort(data.layout.start)
    deviations = np.repeat(np.sqrt(state.variance[order]), data.layout.size[order])
    state.fields[:] = deviations * rng.standard_normal(len(deviations))
    state.fields[data.layout.start[product] + place] = np.sqrt(signal_share) * residuals
    state.fields[data.layout.start[count] + np.arange(len(shared))] = shared
    for weights, size in zip(state.axis_weights, data.grid, strict=True):
        weights[:size] = 1 / size
    state.product_scales[:] = variance
    # θ is drawn among its neighbours on the grid, so it must start there.
    shop_scale = min(data.shops.scales, key=lambda scale: abs(scale - 1), default=1)
    state.scalars[:] = variance, LEVEL_VARIANCE, LOADING_VARIANCE, shop_scale, 0, 0
    return row
