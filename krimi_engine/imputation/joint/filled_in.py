"""Steps that take the products' fields as filled in for all regions of their panel.

The fields then share their eigenbases, so covariances and levels can be drawn cheaply.
"""

import numpy as np

from krimi_engine.imputation.joint.habits import draw_habits, grid_weights
from krimi_engine.imputation.joint.kernels import Evidence
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.state import (
    GROUP_SHAPE,
    LEVEL_VARIANCE,
    PRODUCT_SHAPE,
    SHARED_SHAPE,
    State,
)

# The chance that a level ignores the habits of the products' fields.
_FREE_LEVELS = 0.5


def draw_given_filled_in(model: JointModel, state: State, rng: np.random.Generator) -> None:
    _draw_shapes(model, state, rng)
    _draw_variance_priors(model, state, rng)
    groups, loadings, panels = model.problem.groups, state.loadings, model.panels
    cells = (groups[panels.product], panels.place)
    totals = state.own + loadings[panels.product] * state.group_levels[cells]
    state.levels = state.level_block(model, rng).given_totals(
        panels, totals, loadings, groups, state.own_shapes
    )
    sums, shared = state.group_levels, state.levels[0]
    state.own = totals - loadings[panels.product] * sums[cells]
    # Each group's level stays as it is, and is split anew between f and h.
    weighted = model.kernels.solve(np.tile(shared, (len(sums), 1)), state.level_shapes[1:])
    state.draw_follows(weighted @ shared, np.vecdot(weighted, sums), rng)
    state.levels = np.vstack([shared, sums - state.follows[:, None] * shared])


def _draw_shapes(model: JointModel, state: State, rng: np.random.Generator) -> None:
    count = len(model.problem)
    sizes = [count, 1, len(state.follows)]
    shape = np.repeat([PRODUCT_SHAPE, SHARED_SHAPE, GROUP_SHAPE], sizes)
    centre = np.repeat([0, LEVEL_VARIANCE, state.typical_level], sizes)
    centre[:count] = state.typical[model.problem.groups]
    blocks = [(panel.kernels, panel.table(state.own), panel.products) for panel in model.panels]
    blocks.append((model.kernels, state.levels, np.arange(count, len(shape))))
    parts = [kernels.evidence(table, shape[rows], (shape * centre)[rows]) for kernels, table, rows in blocks]
    evidence = Evidence.joined(parts, np.argsort(np.concatenate([rows for *_, rows in blocks])))
    likelihood = evidence.likelihood.copy()
    likelihood[count:] += _FREE_LEVELS * (likelihood[count:].mean(axis=1, keepdims=True) - likelihood[count:])
    state.habits = draw_habits(likelihood, state.habits, rng)
    weights = np.tile(grid_weights(state.habits), (len(shape), 1))
    weights[count:] += _FREE_LEVELS * (1 / weights.shape[1] - weights[count:])
    shapes = evidence.draw(weights, rng)
    state.own_shapes, state.level_shapes = shapes[:count], shapes[count:]


def _draw_variance_priors(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """typical ~ Gamma(2, 2/overall), overall ~ IG(1, 0.1), and typical_level is exponential."""
    groups, count = model.problem.groups, len(state.follows)
    rate = 2 / state.overall + PRODUCT_SHAPE * np.bincount(groups, 1 / state.own_shapes.variance)
    state.typical = rng.standard_gamma(2 + PRODUCT_SHAPE * np.bincount(groups)) / rate
    state.overall = (0.1 + 2 * state.typical.sum()) / rng.standard_gamma(1 + 2 * count)
    level_rate = 1 / LEVEL_VARIANCE + GROUP_SHAPE * (1 / state.level_shapes.variance[1:]).sum()
    state.typical_level = rng.standard_gamma(1 + GROUP_SHAPE * count) / level_rate
