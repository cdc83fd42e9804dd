"""Smooth terms, rotated so that every penalty is diagonal."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import Expression, Name, evaluate
from krimi_engine.housing import bases
from krimi_engine.housing.specification import MarginSpec, SmoothSpec
from krimi_engine.housing.variables import Plane, as_numbers, is_date

_CENTRING_ROWS = 2000
_SALES_PER_DEFAULT_COLUMN = 6


@dataclass(frozen=True, eq=False)
class SmoothInputs:
    """The variables of a smooth as points; longitude and latitude become kilometres."""

    variables: tuple[Expression, ...]
    plane: Plane | None = None

    def points(self, frame: pd.DataFrame) -> Floats:
        numeric = as_numbers(frame)
        points = np.column_stack([evaluate(variable, numeric) for variable in self.variables])
        return points if self.plane is None else self.plane.project(points)


@dataclass(frozen=True, eq=False)
class Margin:
    inputs: SmoothInputs
    basis: bases.Basis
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
    basis: bases.Basis
    if margin.basis == "tp":
        basis = bases.thin_plate(points, size)
    else:
        curve = (bases.cubic_regression if margin.basis == "cr" else bases.p_spline)(points[:, 0], size)
        # The slope on the last day is mostly season; that of the last whole year is not.
        basis = replace(curve, slope_window=1.0) if _of_dates(margin, frame) else curve

    sample = basis.columns(points[bases.even_sample(len(points), _CENTRING_ROWS)])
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
    distinct = len(bases.distinct_points(points))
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
