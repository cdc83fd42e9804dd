"""What fields learn from each other: how usual each range, trend share and structured share is."""

from functools import cache

import numpy as np

from krimi_engine.arrays import Floats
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
            points = np.eye(len(weights))
            spread = [grid_weights([*habits[:axis], point, *habits[axis + 1 :]]) for point in points]
            bells = _bells(len(weights))
            density = np.log(likelihood @ np.transpose(spread) @ bells.T).sum(axis=0)
            habits[axis] = bells[draw_categories(np.exp(density - density.max())[None], rng)[0]]
    return habits
