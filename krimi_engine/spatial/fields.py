"""Gaussian fields of unit variance over all regions, as seen from the surveyed ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.notes import Note
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.spatial.linalg import jitter_notes, stable_cholesky

# A smaller eigenvalue of the knots' correlation, relative to the largest, is rounding error.
_SMALLEST_EIGENVALUE = 1e-11


class Field(Protocol):
    """All that kriging and conditional simulation need, so that no matrix over all regions has to exist."""

    @property
    def among(self) -> Floats:
        """The covariance among the surveyed regions."""

    @property
    def cross(self) -> Floats:
        """The covariance of the surveyed regions with all regions."""

    @property
    def variances(self) -> Floats:
        """The variance in each region."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """Unconditional draws, as (count, region)."""

    def carry(self, weights: Floats) -> Floats:
        """(count, surveyed) weights times `cross`."""


@dataclass(frozen=True, eq=False)
class DenseField:
    """The field `root.T @ noise`, for a (basis function, region) matrix `root`."""

    root: Floats
    cross: Floats
    among: Floats
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, root: Floats, surveyed: Integers, notes: list[Note]) -> "DenseField":
        cross = root[:, surveyed].T @ root
        return cls(np.ascontiguousarray(root), cross, cross[:, surveyed], tuple(notes))

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.root))) @ self.root

    def carry(self, weights: Floats) -> Floats:
        return weights @ self.cross

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(np.einsum("kr,kr->r", self.root, self.root))


def contrast_variance(among: Floats) -> float:
    """How much of a field's variance shows as differences between the surveyed regions."""
    if len(among) < 2:
        return 1.0
    return max(float(np.trace(among) - among.sum() / len(among)) / (len(among) - 1), 0.02)


def exact_field(positions_km: Floats, surveyed: Integers, correlation: Correlation) -> DenseField:
    factor, jitter = stable_cholesky(correlation(distances_km(positions_km)))
    return DenseField.of(factor.T, surveyed, jitter_notes(jitter))


def knot_field(
    positions_km: Floats, surveyed: Integers, correlation: Correlation, knots: Integers
) -> DenseField:
    """Correlation functions around the knots as a basis B, with coefficients N(0, R⁻¹) (thesis 4.2.3)."""
    basis = correlation(distances_km(positions_km[knots], positions_km))
    values, vectors = np.linalg.eigh(basis[:, knots])
    floor = _SMALLEST_EIGENVALUE * values[-1]
    jitter = float(f"{floor:.0e}") if values[0] < floor else 0.0
    inverse_root = (vectors / np.sqrt(values + jitter)) @ vectors.T
    return DenseField.of(inverse_root @ basis, surveyed, jitter_notes(jitter))


def space_filling_order(positions_km: Floats, count: int, start: Integers | None = None) -> Integers:
    """`count` places, each as far as can be from those before it and from `start` (thesis 4.2.5)."""

    def from_place(place: Floats) -> Floats:
        return np.asarray(distances_km(place[None], positions_km)[0])

    if start is None:
        start = np.argmin(from_place(positions_km.mean(axis=0)).round(3), keepdims=True)
        chosen = [int(start[0])]
    else:
        chosen = []
    nearest = np.full(len(positions_km), np.inf)
    for place in start:
        np.minimum(nearest, from_place(positions_km[place]), out=nearest)
    nearest[start] = -1
    while len(chosen) < count:
        # Rounding to metres keeps ties, as on a grid, from hanging on the projection.
        place = int(np.argmax(nearest.round(3)))
        chosen.append(place)
        np.minimum(nearest, from_place(positions_km[place]), out=nearest)
        nearest[place] = -1
    return np.array(chosen, dtype=int)
