"""Local regression with tricube weights (Cleveland 1979), as R's `loess` with `surface = "direct"`."""

import numpy as np

from krimi_engine.core.arrays import Floats

_MAX_CONDITION = 1e10


def loess(x: Floats, y: Floats, at: Floats, span: float = 0.75, degree: int = 2) -> Floats:
    """The curve through (x, y) at each of `at`, each fitted to the nearest share `span` of the points.

    Where those points are too few for the degree, a lower one is fitted.
    """
    neighbours = min(len(x), max(1, int(len(x) * span + 1e-5)))
    return np.array([_local_fit(x - centre, y, neighbours, degree) for centre in at])


def _local_fit(offsets: Floats, y: Floats, neighbours: int, degree: int) -> float:
    gaps = np.abs(offsets)
    radius = np.partition(gaps, neighbours - 1)[neighbours - 1]
    inside = np.flatnonzero(gaps < radius)
    if not len(inside):
        return float(y[gaps == radius].mean())
    scaled, values = offsets[inside] / radius, y[inside]
    closeness = 1 - np.abs(scaled) * scaled * scaled
    term = closeness * closeness * closeness
    moments, targets = [], []
    for power in range(2 * degree + 1):
        moments.append(term.sum())
        if power <= degree:
            targets.append(term @ values)
        term *= scaled
    for terms in range(degree + 1, 1, -1):
        normal = np.array([moments[row : row + terms] for row in range(terms)])
        if np.linalg.cond(normal) < _MAX_CONDITION:
            return float(np.linalg.solve(normal, targets[:terms])[0])
    return float(targets[0] / moments[0])
