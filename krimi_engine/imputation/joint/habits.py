"""What fields learn from each other: how usual each range, trend share and structured share is."""

from functools import cache

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.kernels import draw_categories

# Along each axis of the grid, scaled to run from 0 to 1, the weights are a bell of one of these.
_CENTRES = np.linspace(-0.25, 1.25, 19)
_WIDTHS = (0.2, 0.35, 0.7)


@cache
def _bells(size: int) -> Floats:
    """(bell, point): the candidate weights along an axis of `size` points."""
    distance = np.linspace(0, 1, size) - _CENTRES[:, None]
    bells = np.concatenate([np.exp(-0.5 * (distance / width) ** 2) for width in _WIDTHS]) + 1e-4
    return np.asarray(bells / bells.sum(axis=1, keepdims=True))


@cache
def _positions(grid: tuple[int, ...], axis: int) -> Floats:
    """(grid point, point of the axis): 1 where the first lies on the second."""
    return np.asarray(np.eye(grid[axis])[np.indices(grid)[axis].ravel()])


def even_habits(grid: tuple[int, ...]) -> list[Floats]:
    return [np.full(size, 1 / size) for size in grid]


def grid_weights(habits: list[Floats]) -> Floats:
    ranges, trends, shares = habits
    return np.asarray(ranges[:, None, None] * trends[:, None] * shares).ravel()


def draw_habits(likelihood: Floats, habits: list[Floats], rng: np.random.Generator) -> list[Floats]:
    """New weights for each axis, given each field's (field, grid point) likelihood.

    The fields' own grid points are summed out. Given them, hundreds of products would hold the weights still.
    """
    habits = list(habits)
    for axis, weights in enumerate(habits):
        if len(weights) > 1:
            others = grid_weights([*habits[:axis], np.ones_like(weights), *habits[axis + 1 :]])
            along = likelihood @ (_positions(tuple(map(len, habits)), axis) * others[:, None])
            bells = _bells(len(weights))
            density = np.log(bells @ along.T).sum(axis=1)
            habits[axis] = bells[draw_categories(np.exp(density - density.max())[None], rng)[0]]
    return habits
