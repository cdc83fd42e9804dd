"""Spline bases with their penalties, and the smooth terms that are made of them."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Expression, Name, column_names, evaluate
from krimi_engine.tools.housing.specification import MarginSpec, Plane, SmoothSpec, as_numbers, is_date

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


_CENTRING_ROWS = 2000
_SALES_PER_DEFAULT_COLUMN = 6


@dataclass(frozen=True, eq=False)
class SmoothInputs:
    """The variables of a smooth as points; longitude and latitude become kilometres."""

    variables: tuple[Expression, ...]
    plane: Plane | None = None

    def points(self, frame: pd.DataFrame) -> Floats:
        numeric = as_numbers(frame, column_names(*self.variables))
        points = np.column_stack([evaluate(variable, numeric) for variable in self.variables])
        return points if self.plane is None else self.plane.project(points)


@dataclass(frozen=True, eq=False)
class Margin:
    inputs: SmoothInputs
    basis: Basis
    rotation: Floats
    penalty: Floats

    def columns(self, frame: pd.DataFrame) -> Floats:
        return self.basis.columns(self.inputs.points(frame)) @ self.rotation


@dataclass(frozen=True, eq=False)
class Smooth:
    """One margin, or the tensor product of two with a penalty each."""

    spec: SmoothSpec
    margins: tuple[Margin, ...]

    @property
    def penalties(self) -> Floats:
        """The diagonals, as (penalty, column)."""
        grids = np.meshgrid(*(margin.penalty for margin in self.margins), indexing="ij")
        return np.array([grid.ravel() for grid in grids])

    def columns(self, frame: pd.DataFrame) -> Floats:
        return reduce(_row_products, [margin.columns(frame) for margin in self.margins])


def build_smooth(
    spec: SmoothSpec, frame: pd.DataFrame, coordinates: tuple[str, str] | None, notes: list[Note]
) -> Smooth:
    return Smooth(spec, tuple(_margin(margin, spec, frame, coordinates, notes) for margin in spec.margins))


def _row_products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _margin(
    margin: MarginSpec,
    spec: SmoothSpec,
    frame: pd.DataFrame,
    coordinates: tuple[str, str] | None,
    notes: list[Note],
) -> Margin:
    inputs = SmoothInputs(margin.variables)
    if coordinates and set(margin.variables) == set(map(Name, coordinates)):
        plane = Plane.around(frame[list(coordinates)].to_numpy(dtype=float))
        inputs = SmoothInputs(tuple(map(Name, coordinates)), plane)
    points = inputs.points(frame)
    size = _size(margin, spec, frame, points, notes)
    basis: Basis
    if margin.basis == "tp":
        basis = thin_plate(points, size)
    else:
        curve = (cubic_regression if margin.basis == "cr" else p_spline)(points[:, 0], size)
        # The slope on the last day is mostly season; that of the last whole year is not.
        basis = replace(curve, slope_window=1.0) if _of_dates(margin, frame) else curve

    sample = basis.columns(points[even_sample(len(points), _CENTRING_ROWS)])
    # A tensor penalty depends on its margins' parametrisation: scale and constrain them as mgcv does.
    scales = 1 / np.sqrt(np.mean(sample**2, axis=0)) if margin.basis == "tp" else np.ones(size)
    rotation, unpenalised = np.diag(scales), basis.unpenalised
    if spec.function != "te":
        sums_to_zero = np.linalg.qr((sample.mean(axis=0) * scales)[:, None], mode="complete").Q[:, 1:]
        rotation, unpenalised = rotation @ sums_to_zero, unpenalised - 1
    penalty, vectors = np.linalg.eigh(rotation.T @ basis.penalty @ rotation)
    penalty = np.maximum(penalty, penalty[-1] * 1e-15)
    penalty[:unpenalised] = 0
    return Margin(inputs, basis, rotation @ vectors, penalty)


def _size(
    margin: MarginSpec, spec: SmoothSpec, frame: pd.DataFrame, points: Floats, notes: list[Note]
) -> int:
    surface = len(margin.variables) == 2
    least = 4 if surface or margin.basis == "ps" else 3
    distinct = len(distinct_points(points))
    if distinct < least or (surface and np.linalg.matrix_rank(points - points.mean(axis=0), rtol=1e-7) < 2):
        raise InputError(
            Message(
                "{term} needs at least {least} different values, and places that are not all on one line; "
                "the sales have {distinct:,}. Drop the term, or enter its columns as they are.",
                term=spec.label,
                least=least,
                distinct=distinct,
            )
        )
    wanted = margin.size or _default_size(margin, spec, frame)
    room = distinct if margin.size else min(distinct, len(frame) // _SALES_PER_DEFAULT_COLUMN)
    size = max(least, min(wanted, room))
    if size != wanted:
        message = Message(
            "{term} has {size} basis functions instead of {wanted}, to suit {count:,} sales with "
            "{distinct:,} different values.",
            term=spec.label,
            size=size,
            wanted=wanted,
            count=len(frame),
            distinct=distinct,
        )
        notes.append(Note("basis-size", message))
    return size


def _default_size(margin: MarginSpec, spec: SmoothSpec, frame: pd.DataFrame) -> int:
    if len(margin.variables) == 2:
        return 100 if spec.function == "s" else 25
    if spec.function != "s":
        return 5
    return 20 if _of_dates(margin, frame) else 10


def _of_dates(margin: MarginSpec, frame: pd.DataFrame) -> bool:
    variable = margin.variables[0]
    return isinstance(variable, Name) and is_date(frame[variable.name])
