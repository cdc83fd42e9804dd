"""Gibbs steps under the complete-data augmentation: each u_j is known in every cell of its panel.

The fields of a panel then share their eigenbases, which makes these draws cheap. `chains` has the notation.
"""

import numpy as np

from krimi_engine.imputation.joint.covariance import MarginalLikelihood
from krimi_engine.imputation.joint.grid_prior import draw_axis_weights, grid_prior
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.state import (
    GROUP_SHAPE,
    LEVEL_VARIANCE,
    PRODUCT_SHAPE,
    SHARED_SHAPE,
    State,
)

# The prior of a level's grid point is a mixture: uniform with this probability, and otherwise π.
UNIFORM_PROBABILITY = 0.5


def complete_data_steps(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Steps 1 to 4 of a sweep, which update `state`."""
    _draw_covariances(model, state, rng)
    _draw_variance_scales(model, state, rng)
    _draw_levels(model, state, rng)
    _draw_group_loadings(model, state, rng)


def _draw_covariances(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Step 1: the grid weights w, then the grid point k and variance v of every field, given the fields.

    Target: p(w, k, v | u, f, h, s), as p(w | fields) p(k | w, field) p(v | k, field), under the priors

        v_j ~ IG(3, 3 s_g),    v_f ~ IG(1, 0.05),    v_hg ~ IG(2, 2 s_h)

    `Kernels.marginal_likelihood` has the last two factors, and `draw_axis_weights` the first.
    """
    products = len(model.problem)
    sizes = [products, 1, len(state.group_loadings)]
    shape = np.repeat([PRODUCT_SHAPE, SHARED_SHAPE, GROUP_SHAPE], sizes)
    scale = np.repeat([0, LEVEL_VARIANCE, state.level_scale], sizes)
    scale[:products] = state.product_scales[model.problem.groups]
    blocks = [(panel.kernels, panel.table(state.product_effects), panel.products) for panel in model.panels]
    blocks.append((model.kernels, state.levels, np.arange(products, len(shape))))
    parts = [
        kernels.marginal_likelihood(fields, shape[rows], (shape * scale)[rows])
        for kernels, fields, rows in blocks
    ]
    marginal = MarginalLikelihood.joined(parts, np.argsort(np.concatenate([rows for *_, rows in blocks])))
    # For a level, Σ_k [(1 − p) π(k) + p / K] m(k) = Σ_k π(k) [(1 − p) m(k) + p mean(m)].
    likelihood = marginal.likelihood.copy()
    of_levels = likelihood[products:]
    of_levels += UNIFORM_PROBABILITY * (of_levels.mean(axis=1, keepdims=True) - of_levels)
    state.axis_weights = draw_axis_weights(likelihood, state.axis_weights, rng)
    prior = np.tile(grid_prior(state.axis_weights), (len(shape), 1))
    prior[products:] += UNIFORM_PROBABILITY * (1 / prior.shape[1] - prior[products:])
    covariance = marginal.draw(prior, rng)
    state.product_covariance, state.level_covariance = covariance[:products], covariance[products:]


def _draw_variance_scales(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Step 2: the scales of the variances' priors, from their conjugate conditionals.

    For G groups of J_g products each, with gamma distributions in shape and rate:

        s_g ~ Gamma(2, 2/s_0)    gives    s_g | · ~ Gamma(2 + 3 J_g, 2/s_0 + 3 Σ_j 1/v_j)
        s_0 ~ IG(1, 0.1)         gives    s_0 | · ~ IG(1 + 2 G, 0.1 + 2 Σ_g s_g)
        s_h ~ Gamma(1, 1/0.05)   gives    s_h | · ~ Gamma(1 + 2 G, 1/0.05 + 2 Σ_g 1/v_hg)
    """
    groups, count = model.problem.groups, len(state.group_loadings)
    precisions = np.bincount(groups, 1 / state.product_covariance.variance)
    rate = 2 / state.mean_product_scale + PRODUCT_SHAPE * precisions
    state.product_scales = rng.standard_gamma(2 + PRODUCT_SHAPE * np.bincount(groups)) / rate
    state.mean_product_scale = (0.1 + 2 * state.product_scales.sum()) / rng.standard_gamma(1 + 2 * count)
    level_rate = 1 / LEVEL_VARIANCE + GROUP_SHAPE * (1 / state.level_covariance.variance[1:]).sum()
    state.level_scale = rng.standard_gamma(1 + GROUP_SHAPE * count) / level_rate


def _draw_levels(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Step 3: f and all h_g as one block, given the totals z_j = α_j + b_j ℓ_g + u_j.

    Target: p(f, h | z, ·) ∝ p(f) Π_g p(h_g) Π_j exp(−½ (z_j − b_j ℓ_g)' Q_j (z_j − b_j ℓ_g)).

    This is the centred parametrisation (Yu and Meng 2011): the totals stay, and u_j is what is left of them.
    """
    groups, loadings, panels = model.problem.groups, state.loadings, model.panels
    cells = (groups[panels.product], panels.place)
    totals = state.product_effects + loadings[panels.product] * state.group_levels[cells]
    block = state.level_block(model, rng)
    state.levels = block.given_totals(panels, totals, loadings, groups, state.product_covariance)
    state.product_effects = totals - loadings[panels.product] * state.group_levels[cells]


def _draw_group_loadings(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Step 4: each a_g given ℓ_g, which is split anew into a_g f and h_g (the centred parametrisation).

    Target: a_g | ℓ_g, f ~ N(V (f' Q_g ℓ_g + 4), V) with 1/V = f' Q_g f + 4, for the precision Q_g of h_g.
    """
    group_levels, shared = state.group_levels, state.levels[0]
    weighted = model.kernels.solve(np.tile(shared, (len(group_levels), 1)), state.level_covariance[1:])
    state.draw_group_loadings(weighted @ shared, np.vecdot(weighted, group_levels), rng)
    state.levels = np.vstack([shared, group_levels - state.group_loadings[:, None] * shared])
