"""Spline bases with their roughness penalties, parametrised as in mgcv."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from krimi_engine.core.arrays import Floats, Integers

# Up to here every distinct place is a knot, as in mgcv; beyond, an even sample of them is.
_ALL_PLACES = 2000
_SAMPLED_PLACES = 800
_KERNEL_ROWS = 128


class Basis(Protocol):
    @property
    def penalty(self) -> Floats: ...

    @property
    def unpenalised(self) -> int:
        """The dimension of the functions that the penalty leaves alone."""

    def columns(self, points: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Curve:
    """A cubic spline basis of one variable, continued as a straight line beyond its data.

    `roughness_unit` turns the penalty into the integral of the squared second derivative. The line has the
    mean slope over the outermost `slope_window` of the data, or with a window of 0 the slope at their end.
    """

    spline: CubicSpline | BSpline
    first: float
    last: float
    penalty: Floats
    roughness_unit: float
    slope_window: float = 0.0
    unpenalised: int = 2

    def overshoot(self, points: Floats) -> Floats:
        return points[:, 0] - np.clip(points[:, 0], self.first, self.last)

    def columns(self, points: Floats) -> Floats:
        inside = np.clip(points[:, 0], self.first, self.last)
        columns: Floats = self.spline(inside)
        beyond = self.overshoot(points)
        rows = np.flatnonzero(beyond)
        if window := min(self.slope_window, self.last - self.first):
            inwards = -window * np.sign(beyond[rows])
            slopes = (self.spline(inside[rows] + inwards) - columns[rows]) / inwards[:, None]
        else:
            slopes = self.spline(inside[rows], 1)
        columns[rows] += beyond[rows, None] * slopes
        return columns


def cubic_regression(values: Floats, size: int) -> Curve:
    """A natural spline whose coefficients are its values at quantiles of the distinct data."""
    knots = np.quantile(np.unique(values), np.linspace(0, 1, size))
    spline = CubicSpline(knots, np.eye(size), bc_type="natural")
    # The second derivative is piecewise linear, so two Gauss points an interval integrate its square exactly.
    half = np.diff(knots) / 2
    curvature = spline(np.concatenate([knots[:-1] + half * (1 + sign / np.sqrt(3)) for sign in (-1, 1)]), 2)
    return Curve(spline, knots[0], knots[-1], curvature.T @ (np.tile(half, 2)[:, None] * curvature), 1.0)


def p_spline(values: Floats, size: int) -> Curve:
    """Cubic B-splines on equidistant knots, with a penalty on second differences."""
    margin = np.ptp(values) * 0.001
    first, last = values.min() - margin, values.max() + margin
    step = (last - first) / (size - 3)
    spline = BSpline(first + step * np.arange(-3, size + 1), np.eye(size), 3)
    differences = np.diff(np.eye(size), 2, axis=0)
    return Curve(spline, first, last, differences.T @ differences, step**-3)


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """A thin-plate regression spline of one or two variables."""

    centre: Floats
    knots: Floats
    loadings: Floats
    penalty: Floats

    @property
    def unpenalised(self) -> int:
        return len(self.centre) + 1

    def columns(self, points: Floats) -> Floats:
        points = points - self.centre
        columns = np.ones((len(points), len(self.penalty)))
        wiggly = self.loadings.shape[1]
        # A few rows at a time keep the kernel matrix in the processor's cache.
        for start in range(0, len(points), _KERNEL_ROWS):
            rows = slice(start, start + _KERNEL_ROWS)
            columns[rows, :wiggly] = _kernel(points[rows], self.knots) @ self.loadings
        columns[:, wiggly + 1 :] = points
        return columns


def thin_plate(points: Floats, size: int) -> ThinPlate:
    """Keep the `size` leading eigenvectors of the full spline's kernel matrix."""
    centre = points.mean(axis=0)
    knots = _knots(points, size) - centre
    kernel = _kernel(knots, knots)
    if len(knots) <= 5 * size:
        values, vectors = np.linalg.eigh(kernel)
    else:
        values, vectors = eigsh(kernel, size, v0=np.cos(np.arange(len(knots))), tol=1e-9)
    kept = np.argsort(-np.abs(values))[:size]
    kept = kept[np.argsort(values[kept])]
    values, vectors = values[kept], vectors[:, kept]
    polynomials = np.column_stack([np.ones(len(knots)), knots])
    free = np.linalg.qr(vectors.T @ polynomials, mode="complete").Q[:, polynomials.shape[1] :]
    penalty = np.zeros((size, size))
    penalty[: free.shape[1], : free.shape[1]] = free.T @ (values[:, None] * free)
    return ThinPlate(centre, knots, vectors @ free, penalty)


def even_sample(count: int, most: int) -> Integers:
    """At most `most` of `count` positions, evenly spread."""
    return np.arange(count) if count <= most else ((np.arange(most) + 0.5) * count / most).astype(int)


def distinct_points(points: Floats) -> Floats:
    ordered = points[np.lexsort(points.T)]
    return ordered[np.r_[True, np.diff(ordered, axis=0).any(axis=1)]]


def _knots(points: Floats, size: int) -> Floats:
    distinct = distinct_points(points)
    if len(distinct) <= _ALL_PLACES:
        return distinct
    count = max(_SAMPLED_PLACES, 4 * size)
    # Strips of equal count, each sorted along its length, spread the sample in both directions.
    strip = np.arange(len(distinct)) * int(np.sqrt(count)) // len(distinct)
    return distinct[np.lexsort((distinct[:, 0], strip))[even_sample(len(distinct), count)]]


def _kernel(points: Floats, knots: Floats) -> Floats:
    """r³ on a line and r² log r in the plane, up to a constant factor."""
    squared: Floats = cdist(points, knots, "sqeuclidean")
    if points.shape[1] == 1:
        return squared * np.sqrt(squared)
    squared += 1e-300
    squared *= np.log(squared)
    return squared
