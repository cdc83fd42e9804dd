"""The prior weights on the covariance grid, which the fields share and learn together.

A product's grid point has the prior π(k) = w_range w_trend w_share. Each of the three weight vectors has a
uniform hyperprior over 57 discretised normal curves. The prior of a level's grid point is a mixture: uniform
with `UNIFORM_PROBABILITY`, and otherwise π.
"""

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.covariance_grid import SHARE_COUNT
from krimi_engine.imputation.models.factor.blas import TRANSPOSED, multiply
from krimi_engine.imputation.models.factor.compiling import compiled
from krimi_engine.imputation.models.factor.drawing import draw_from_logs, sum_of_logs
from krimi_engine.imputation.models.factor.fields import copy_into

UNIFORM_PROBABILITY = 0.5
# The curves' means and standard deviations, on an axis that is scaled to run from 0 to 1.
_CENTRES = np.linspace(-0.25, 1.25, 19)
_WIDTHS = (0.2, 0.35, 0.7)


def _candidates(size: int) -> Floats:
    distance = np.linspace(0, 1, size) - _CENTRES[:, None]
    curves = np.concatenate([np.exp(-0.5 * (distance / width) ** 2) for width in _WIDTHS]) + 1e-4
    return np.pad(curves / curves.sum(axis=1, keepdims=True), ((0, 0), (0, SHARE_COUNT - size)))


# (size of the axis − 1, candidate, point)
CANDIDATES = np.array([_candidates(size + 1) for size in range(SHARE_COUNT)])


@compiled
def grid_prior(axis_weights: Floats, grid: Integers) -> Floats:
    """π, of shape (grid point,)."""
    prior = np.empty(grid[0] * grid[1] * SHARE_COUNT)
    for ranged in range(grid[0]):
        for trend in range(grid[1]):
            weight, first = (
                axis_weights[0, ranged] * axis_weights[1, trend],
                (ranged * grid[1] + trend) * SHARE_COUNT,
            )
            for share in range(SHARE_COUNT):
                prior[first + share] = weight * axis_weights[2, share]
    return prior


@compiled
def level_prior(learned: float, points: int) -> float:
    return (1 - UNIFORM_PROBABILITY) * learned + UNIFORM_PROBABILITY / points


@compiled
def draw_axis_weights(
    likelihood: Floats, axis_weights: Floats, grid: Integers, rng: np.random.Generator
) -> None:
    """A collapsed Gibbs step for each axis in turn, given the (field, grid point) `likelihood` m_i(k).

    Target: p(w | fields, other axes) ∝ Π_i Σ_k π(k) m_i(k), over the fields i.

    The fields' grid points are summed out, and must be drawn next (van Dyk and Park 2008). Given the grid
    points of hundreds of products, the conditional of w would be too narrow for the chain to move.
    """
    marginal = np.empty((len(likelihood), SHARE_COUNT))
    for axis in range(3):
        if grid[axis] > 1:
            others = np.zeros((SHARE_COUNT, likelihood.shape[1]))
            for point in range(grid[axis]):
                for at in range(SHARE_COUNT):
                    axis_weights[axis, at] = at == point
                copy_into(grid_prior(axis_weights, grid), others[point])
            multiply(likelihood, others, TRANSPOSED, marginal)
            draw_candidate(marginal, grid[axis], axis_weights[axis], rng)


@compiled
def draw_candidate(marginal: Floats, size: int, weights: Floats, rng: np.random.Generator) -> None:
    """Draws `weights` w from p(w) ∝ Π_i Σ_k w(k) marginal_i(k). Each row is scaled to sum to 1."""
    for row in range(len(marginal)):
        total = 0.0
        for point in range(SHARE_COUNT):
            total += marginal[row, point]
        for point in range(SHARE_COUNT):
            marginal[row, point] /= total
    candidates = CANDIDATES[size - 1]
    likelihood, log_density = np.empty((len(candidates), len(marginal))), np.zeros(len(candidates))
    multiply(candidates.copy(), marginal, TRANSPOSED, likelihood)
    for candidate in range(len(candidates)):
        log_density[candidate] = sum_of_logs(likelihood[candidate])
    chosen = draw_from_logs(log_density, rng)
    for point in range(SHARE_COUNT):
        weights[point] = candidates[chosen, point]
