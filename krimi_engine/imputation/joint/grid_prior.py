"""The prior weights on the covariance grid, which the fields share and learn together.

A product's grid point has the prior π(k) = w_range w_trend w_share. Each of the three weight vectors has a
uniform hyperprior over 57 discretised normal curves.
"""

from functools import cache

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.covariance import draw_categories

# The curves' means and standard deviations, on an axis that is scaled to run from 0 to 1.
_CENTRES = np.linspace(-0.25, 1.25, 19)
_WIDTHS = (0.2, 0.35, 0.7)


@cache
def candidate_weights(size: int) -> Floats:
    """(candidate, point): the support of the hyperprior for an axis of `size` points."""
    distance = np.linspace(0, 1, size) - _CENTRES[:, None]
    curves = np.concatenate([np.exp(-0.5 * (distance / width) ** 2) for width in _WIDTHS]) + 1e-4
    return np.asarray(curves / curves.sum(axis=1, keepdims=True))


@cache
def _axis_indicators(grid: tuple[int, ...], axis: int) -> Floats:
    """(grid point, point of the axis): 1 where the first lies on the second."""
    return np.asarray(np.eye(grid[axis])[np.indices(grid)[axis].ravel()])


def uniform_axis_weights(grid: tuple[int, ...]) -> list[Floats]:
    return [np.full(size, 1 / size) for size in grid]


def grid_prior(axis_weights: list[Floats]) -> Floats:
    """π, of shape (grid point,)."""
    ranges, trends, shares = axis_weights
    return np.asarray(ranges[:, None, None] * trends[:, None] * shares).ravel()


def draw_axis_weights(
    likelihood: Floats, axis_weights: list[Floats], rng: np.random.Generator
) -> list[Floats]:
    """A collapsed Gibbs step for each axis in turn, by enumerating the candidates.

    Target: p(w | fields, other axes) ∝ Π_i Σ_k π(k) m_i(k), over the fields i.

    The fields' grid points are summed out, and must be drawn next (van Dyk and Park 2008). Given the grid
    points of hundreds of products, the conditional of w would be too narrow for the chain to move.

    Parameters
    ----------
    likelihood : ndarray of shape (field, grid point)
        m_i(k).
    axis_weights : list of ndarray
        The current weights of the ranges, the trend shares and the structured shares.
    rng : numpy.random.Generator

    Returns
    -------
    list of ndarray
        The new weights.
    """
    drawn = list(axis_weights)
    for axis, weights in enumerate(axis_weights):
        if len(weights) > 1:
            others = grid_prior([*drawn[:axis], np.ones_like(weights), *drawn[axis + 1 :]])
            marginal = likelihood @ (_axis_indicators(tuple(map(len, drawn)), axis) * others[:, None])
            candidates = candidate_weights(len(weights))
            log_density = np.log(candidates @ marginal.T).sum(axis=1)
            drawn[axis] = candidates[draw_categories(np.exp(log_density - log_density.max())[None], rng)[0]]
    return drawn
