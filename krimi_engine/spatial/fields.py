"""Gaussian fields of unit variance over all regions, as seen from the surveyed ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.normal_draws import single_normals
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.spatial.linalg import stable_cholesky

# A smaller eigenvalue of the knots' correlation, relative to the largest, is rounding error.
_MIN_EIGENVALUE = 1e-11

# The positions, among the surveyed regions, of those that kriging starts from.
Places = Integers | slice
ALL_PLACES = slice(None)
# From (count, place) values to (count, place) weights.
KrigingWeights = Callable[[Floats], Floats]


@dataclass(frozen=True)
class FieldAdjustments:
    """Where a field departs from the plain model, for the caller to report."""

    # The share of the variance that was added to the diagonal.
    jitter: float = 0.0
    # The size of the conditioning sets under Vecchia's approximation; None if the field is exact.
    vecchia_neighbours: int | None = None
    # The regions that no border links to the largest part of the map.
    islands: tuple[int, ...] = ()


class Field(Protocol):
    """All that kriging and conditional simulation need, so that no matrix over all regions has to exist."""

    @property
    def surveyed_covariance(self) -> Floats:
        """Shape (surveyed, surveyed)."""

    @property
    def cross_covariance(self) -> Floats:
        """Shape (surveyed, region): the covariance of the surveyed regions with all regions."""

    @property
    def variances(self) -> Floats:
        """The variance in each region."""

    @property
    def adjustments(self) -> FieldAdjustments: ...

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """Unconditional draws, as (count, region)."""

    def krige(self, weights: Floats, places: Places = ALL_PLACES) -> Floats:
        """The kriging predictor in dual form: (count, place) weights C⁻¹y times `cross_covariance`."""

    def simulate_kriged(
        self,
        deviations: Floats,
        weights: KrigingWeights,
        rng: np.random.Generator,
        places: Places = ALL_PLACES,
    ) -> Floats:
        """Draws with these standard deviations, plus `krige` of the weights that their values at
        the places get."""


class KrigedByCovariance(ABC):
    """What the fields share that keep their whole `cross_covariance`."""

    surveyed: Integers
    cross_covariance: Floats

    @abstractmethod
    def simulate(self, count: int, rng: np.random.Generator) -> Floats: ...

    def krige(self, weights: Floats, places: Places = ALL_PLACES) -> Floats:
        return weights @ self.cross_covariance[places]

    def simulate_kriged(
        self,
        deviations: Floats,
        weights: KrigingWeights,
        rng: np.random.Generator,
        places: Places = ALL_PLACES,
    ) -> Floats:
        simulated = self.simulate(len(deviations), rng)
        simulated *= deviations.astype(simulated.dtype)[:, None]
        # The weights can be large and cancel, so they keep all their digits.
        kriged = self.krige(weights(simulated.T[self.surveyed[places]].T.astype(float)), places)
        simulated += kriged.astype(simulated.dtype, copy=False)
        return simulated


@dataclass(frozen=True, eq=False)
class DenseField(KrigedByCovariance):
    """The field `root.T @ noise`, for a (basis function, region) matrix `root`."""

    root: Floats
    surveyed: Integers
    cross_covariance: Floats
    surveyed_covariance: Floats
    adjustments: FieldAdjustments

    @classmethod
    def of(cls, root: Floats, surveyed: Integers, jitter: float) -> "DenseField":
        cross_covariance = root[:, surveyed].T @ root
        return cls(
            np.ascontiguousarray(root),
            surveyed,
            cross_covariance,
            cross_covariance[:, surveyed],
            FieldAdjustments(jitter),
        )

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """In single precision, which halves the time."""
        return single_normals(rng, (count, len(self.root))) @ self._single_root

    @cached_property
    def _single_root(self) -> Floats:
        return self.root.astype(np.float32)

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(np.einsum("kr,kr->r", self.root, self.root))


def contrast_variance(covariance: Floats) -> float:
    """The mean variance of orthonormal contrasts between the surveyed regions, and at least 0.02."""
    if len(covariance) < 2:
        return 1.0
    return max(float(np.trace(covariance) - covariance.sum() / len(covariance)) / (len(covariance) - 1), 0.02)


def exact_field(positions_km: Floats, surveyed: Integers, correlation: Correlation) -> DenseField:
    factor, jitter = stable_cholesky(correlation(distances_km(positions_km)))
    return DenseField.of(factor.T, surveyed, jitter)


def knot_field(
    positions_km: Floats, surveyed: Integers, correlation: Correlation, knots: Integers
) -> DenseField:
    """Correlation functions around the knots as a basis B, with coefficients N(0, R⁻¹) (thesis 4.2.3)."""
    basis = correlation(distances_km(positions_km[knots], positions_km))
    values, vectors = np.linalg.eigh(basis[:, knots])
    floor = _MIN_EIGENVALUE * values[-1]
    jitter = float(f"{floor:.0e}") if values[0] < floor else 0.0
    inverse_root = (vectors / np.sqrt(values + jitter)) @ vectors.T
    return DenseField.of(inverse_root @ basis, surveyed, jitter)


def space_filling_order(positions_km: Floats, count: int, start: Integers | None = None) -> Integers:
    """`count` places, each as far as can be from those before it and from `start` (thesis 4.2.5)."""

    def from_place(place: Floats, others: Floats) -> Floats:
        # Rounding to metres keeps ties, as on a grid, from hanging on the projection.
        return np.asarray(distances_km(place[None], others)[0].round(3))

    chosen = []
    if start is None:
        start = np.argmin(from_place(positions_km.mean(axis=0), positions_km), keepdims=True)
        chosen = [int(start[0])]
    nearest = KDTree(positions_km[start]).query(positions_km)[0].round(3)
    nearest[start] = -1
    # A new place can only be nearer to those that lie within its own distance along the first axis.
    order = np.argsort(positions_km[:, 0])
    ordered, along = positions_km[order], positions_km[order, 0]
    while len(chosen) < count:
        place = int(nearest.argmax())
        chosen.append(place)
        position, reach = positions_km[place], nearest[place] + 0.001
        near = slice(*along.searchsorted([position[0] - reach, position[0] + reach]))
        nearest[order[near]] = np.minimum(nearest[order[near]], from_place(position, ordered[near]))
        nearest[place] = -1
    return np.array(chosen, dtype=int)
