"""The unknowns of the joint model, their priors, and where a chain starts."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.habits import even_habits
from krimi_engine.imputation.joint.kernels import CovarianceParameters
from krimi_engine.imputation.joint.levels import LevelBlock, group_levels
from krimi_engine.imputation.joint.model import JointModel

# Inverse-gamma shapes of the variances of product fields, group levels and the shared level.
PRODUCT_SHAPE, GROUP_SHAPE, SHARED_SHAPE = 3.0, 2.0, 1.0
# The prior centre of a level's variance, where that of a product's prices is 1.
LEVEL_VARIANCE = 0.05
# The prior variances of a_g, and of b_j over its usual value, around 1. The second is learned from there.
FOLLOWING_VARIANCE, LOADING_VARIANCE = 0.25, 0.2


@dataclass(eq=False)
class State:
    """Steps replace these values and never write into them, so a shallow copy is a snapshot."""

    # u with the product's intercept, as the panels' flat array; f and h as (1 + group, surveyed region).
    own: Floats
    levels: Floats
    own_shapes: CovarianceParameters
    level_shapes: CovarianceParameters
    loadings: Floats
    follows: Floats
    # σ²: the variance of quotes inside a region.
    noise: Floats
    habits: list[Floats]
    # The centres of the priors of the variances: by group for products, their own centre, and for the h.
    typical: Floats
    overall: float = 0.5
    typical_level: float = LEVEL_VARIANCE
    loading_variance: float = LOADING_VARIANCE

    @property
    def group_levels(self) -> Floats:
        return group_levels(self.levels, self.follows)

    def level_block(self, model: JointModel, rng: np.random.Generator) -> LevelBlock:
        return LevelBlock(model.kernels, self.level_shapes, self.follows, rng)

    def draw_follows(self, precision: Floats, score: Floats, rng: np.random.Generator) -> None:
        """a_g, given the precision and score of a regression on f."""
        variance = 1 / (precision + 1 / FOLLOWING_VARIANCE)
        mean = variance * (score + 1 / FOLLOWING_VARIANCE)
        self.follows = mean + np.sqrt(variance) * rng.standard_normal(len(mean))


def first_state(model: JointModel, scale: float, rng: np.random.Generator) -> State:
    """`scale` multiplies the first guess of the levels, so that chains begin apart."""
    problem, cells, loadings = model.problem, model.cells, model.usual_loadings
    follows = np.ones(int(problem.groups.max()) + 1)
    noise = np.zeros(len(problem)) if problem.noise is None else problem.noise
    level_shapes = _plain_shapes(1 + len(follows), LEVEL_VARIANCE)
    about = cells.about_levels(loadings, cells.value, np.ones_like(cells.value))
    levels = scale * LevelBlock(model.kernels, level_shapes, follows, rng).independent_parts_given_cells(
        *about
    )
    rest = cells.value - cells.loaded(loadings, group_levels(levels, follows))
    # The products' fields start from the part of the misfit that sampling error does not explain.
    signal = np.maximum(1 - cells.sampling_variance(noise) / max(float(rest.var()), 1e-9), 0.2)
    variance = float(np.mean(signal * rest**2)) + 1e-3
    own = np.sqrt(variance) * rng.standard_normal(len(model.panels.place))
    own[cells.position] = np.sqrt(signal) * rest
    habits, typical = even_habits(model.kernels.grid), np.full(len(follows), variance)
    own_shapes = _plain_shapes(len(problem), variance)
    return State(own, levels, own_shapes, level_shapes, loadings, follows, noise, habits, typical, variance)


def _plain_shapes(count: int, variance: float) -> CovarianceParameters:
    return CovarianceParameters(
        np.zeros(count, dtype=int), np.zeros(count, dtype=int), np.full(count, variance)
    )
