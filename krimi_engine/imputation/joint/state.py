"""The unknowns of the joint model, their priors, and where a chain starts."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.covariance import CovarianceParameters
from krimi_engine.imputation.joint.grid_prior import uniform_axis_weights
from krimi_engine.imputation.joint.levels import LevelBlock, group_levels
from krimi_engine.imputation.joint.model import JointModel

# Inverse-gamma shapes of the variances of product fields, group levels and the shared level.
PRODUCT_SHAPE, GROUP_SHAPE, SHARED_SHAPE = 3.0, 2.0, 1.0
# The prior scale of v_f and the prior mean of s_h, where a product's prices have variance 1.
LEVEL_VARIANCE = 0.05
# The prior variance of a_g, and the prior scale of κ.
GROUP_LOADING_VARIANCE, LOADING_VARIANCE = 0.25, 0.2


@dataclass(eq=False)
class State:
    """One draw of all unknowns, in the notation of `chains`.

    Steps replace these values and never write into them, so a shallow copy is a snapshot.

    Attributes
    ----------
    product_effects : ndarray of shape (panel cell,)
        α_j + u_jr, as the panels' flat array.
    levels : ndarray of shape (1 + group, surveyed region)
        f, and then each h_g.
    product_covariance, level_covariance : CovarianceParameters
        Of each u_j, and of each row of `levels`.
    loadings : ndarray of shape (product,)
        b_j.
    group_loadings : ndarray of shape (group,)
        a_g.
    noise : ndarray of shape (product,)
        σ_j², the variance of quotes inside a region.
    axis_weights : list of ndarray
        w_range, w_trend and w_share: the prior weights on the covariance grid.
    product_scales : ndarray of shape (group,)
        s_g, the scale of the prior of the v_j of a group.
    mean_product_scale : float
        s_0, the prior mean of the s_g.
    level_scale : float
        s_h, the scale of the prior of the variances of the h_g.
    loading_variance : float
        κ, the prior variance of b_j / b⁰_j.
    shop_errors : ndarray of shape (observed cell,)
        Λz, as in `shop_errors`; 0 without shops.
    shop_scale : float
        θ.
    """

    product_effects: Floats
    levels: Floats
    product_covariance: CovarianceParameters
    level_covariance: CovarianceParameters
    loadings: Floats
    group_loadings: Floats
    noise: Floats
    axis_weights: list[Floats]
    product_scales: Floats
    mean_product_scale: float = 0.5
    level_scale: float = LEVEL_VARIANCE
    loading_variance: float = LOADING_VARIANCE
    shop_errors: Floats | float = 0.0
    shop_scale: float = 1.0

    @property
    def group_levels(self) -> Floats:
        """ℓ_g = a_g f + h_g, of shape (group, surveyed region)."""
        return group_levels(self.levels, self.group_loadings)

    def level_block(self, model: JointModel, rng: np.random.Generator) -> LevelBlock:
        return LevelBlock(model.kernels, self.level_covariance, self.group_loadings, rng)

    def draw_group_loadings(self, precision: Floats, score: Floats, rng: np.random.Generator) -> None:
        """Draw a_g under its prior N(1, 0.25), given the precision and score of a regression on f."""
        variance = 1 / (precision + 1 / GROUP_LOADING_VARIANCE)
        mean = variance * (score + 1 / GROUP_LOADING_VARIANCE)
        self.group_loadings = mean + np.sqrt(variance) * rng.standard_normal(len(mean))


def initial_state(model: JointModel, scale: float, rng: np.random.Generator) -> State:
    """`scale` multiplies the first guess of the levels, so that chains begin apart."""
    problem, cells, loadings = model.problem, model.cells, model.prior_loadings
    group_loadings = np.ones(int(problem.groups.max()) + 1)
    noise = np.zeros(len(problem)) if problem.noise is None else problem.noise
    level_covariance = _initial_covariance(1 + len(group_loadings), LEVEL_VARIANCE)
    precision, score = cells.precision_and_score(loadings, cells.value, np.ones_like(cells.value))
    block = LevelBlock(model.kernels, level_covariance, group_loadings, rng)
    levels = scale * block.independent_parts_given_cells(precision, score)
    residuals = cells.value - cells.level_terms(loadings, group_levels(levels, group_loadings))
    # The products' fields start from the part of the residuals that sampling error does not explain.
    signal_share = np.maximum(1 - cells.sampling_variance(noise) / max(float(residuals.var()), 1e-9), 0.2)
    variance = float(np.mean(signal_share * residuals**2)) + 1e-3
    product_effects = np.sqrt(variance) * rng.standard_normal(len(model.panels.place))
    product_effects[cells.position] = np.sqrt(signal_share) * residuals
    axis_weights, product_scales = (
        uniform_axis_weights(model.kernels.grid),
        np.full(len(group_loadings), variance),
    )
    product_covariance = _initial_covariance(len(problem), variance)
    return State(
        product_effects,
        levels,
        product_covariance,
        level_covariance,
        loadings,
        group_loadings,
        noise,
        axis_weights,
        product_scales,
        variance,
    )


def _initial_covariance(count: int, variance: float) -> CovarianceParameters:
    return CovarianceParameters(
        np.zeros(count, dtype=int), np.zeros(count, dtype=int), np.full(count, variance)
    )
