"""The covariances that a field of the joint model can have, and what can be done given one of them.

A field is v·[ρ·T + (1 − ρ)·I] plus a free constant. The structure T mixes a spatial correlation with a
covariate trend; the share ρ and the structure come from a small grid, so each structure is diagonalised once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.fields import Field, contrast_variance

SHARES = np.array([0.05, 0.25, 0.5, 0.7, 0.85, 0.95])
# Values are standardised to a variance of 1; a prior's far tail must not make prices overflow.
LARGEST_VARIANCE = 25.0
# With more surveyed regions, all fields share one structure: a sweep then costs their square, not their cube.
MAX_REGIONS_FOR_GRID = 150


def is_large(surveyed: Integers) -> bool:
    return len(surveyed) > MAX_REGIONS_FOR_GRID


@dataclass(frozen=True, eq=False)
class CovarianceParameters:
    """For each of some fields: its structure and share as positions in the grids, and its variance v."""

    structure: Integers
    share: Integers
    variance: Floats

    def __getitem__(self, rows: slice | Integers) -> "CovarianceParameters":
        return CovarianceParameters(self.structure[rows], self.share[rows], self.variance[rows])

    @classmethod
    def joined(cls, parts: list["CovarianceParameters"]) -> "CovarianceParameters":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    @cached_property
    def independent_variance(self) -> Floats:
        return np.asarray(self.variance * (1 - SHARES[self.share]))


@dataclass(frozen=True, eq=False)
class Kernels:
    """Structure number `field * len(trend_shares) + t` mixes that field with that share of trend."""

    # Positions on the map of all surveyed regions, and which of those these kernels cover.
    surveyed: Integers
    places: Integers
    fields: tuple[Field, ...]
    trend_shares: Floats
    # (region, term), scaled so that the trend has unit variance under N(0, 1) coefficients.
    design: Floats
    # (contrast, place): orthonormal differences between regions. They remove the free constant.
    contrasts: Floats
    # (structure, place, contrast): eigenvectors; (structure, share, contrast): variances along them.
    vectors: Floats
    spectra: Floats

    @classmethod
    def of(
        cls,
        surveyed: Integers,
        fields: Sequence[Field],
        design: Floats,
        trend_shares: Floats,
        places: Integers | None = None,
    ) -> "Kernels":
        places = np.arange(len(surveyed)) if places is None else places
        contrasts, rows = helmert(len(places)), design[surveyed[places]]
        spatial = [
            field.surveyed_covariance[np.ix_(places, places)] / contrast_variance(field.surveyed_covariance)
            for field in fields
        ]
        structures = [
            (1 - share) * each + share * rows @ rows.T for each in spatial for share in trend_shares
        ]
        values, vectors = np.linalg.eigh(contrasts @ np.array(structures) @ contrasts.T)
        spectra = SHARES[:, None] * np.maximum(values, 0)[:, None] + 1 - SHARES[:, None]
        parts = (surveyed, places, tuple(fields), trend_shares, design)
        return cls(*parts, contrasts, contrasts.T @ vectors, spectra)

    def among(self, places: Integers) -> "Kernels":
        """The same covariances in some of the surveyed regions."""
        if len(places) == len(self.places):
            return self
        return Kernels.of(self.surveyed, self.fields, self.design, self.trend_shares, places)

    @property
    def grid(self) -> tuple[int, int, int]:
        return len(self.fields), len(self.trend_shares), len(SHARES)

    @cached_property
    def precisions(self) -> Floats:
        """(structure, share, contrast, contrast): the inverse covariances of the contrasts."""
        vectors = (self.contrasts @ self.vectors)[:, None]
        return (vectors / self.spectra[:, :, None]) @ vectors.mT

    @cached_property
    def _transposed(self) -> Floats:
        return np.ascontiguousarray(self.vectors.mT)

    @cached_property
    def _half_precisions(self) -> Floats:
        return np.ascontiguousarray(0.5 / self.spectra.mT)

    @cached_property
    def _log_constants(self) -> Floats:
        return np.asarray(-0.5 * np.log(self.spectra).sum(axis=2)).ravel()

    def evidence(self, values: Floats, shape: Floats, rate: Floats) -> "Evidence":
        """What each row of `values` says about its covariance, with v ~ IG(shape, rate) integrated out."""
        rotated = values @ self.vectors
        rotated *= rotated
        rates = (rotated @ self._half_precisions).transpose(1, 0, 2).reshape(len(values), -1)
        rates += rate[:, None]
        shape = shape + self.vectors.shape[2] / 2
        density = np.log(rates)
        density *= -shape[:, None]
        density += self._log_constants
        density -= density.max(axis=1, keepdims=True)
        return Evidence(np.exp(np.maximum(density, -300, out=density)), shape, rates)

    def solve(self, values: Floats, shapes: CovarianceParameters) -> Floats:
        """Each row times the precision of its field."""
        order, runs = _runs(shapes.structure)
        rotated = self._rotate(values[order], runs)
        rotated /= self.spectra[shapes.structure[order], shapes.share[order]]
        return self._rotate_back(rotated, order, runs) / shapes.variance[:, None]

    def draw_independent_parts(
        self, values: Floats, shapes: CovarianceParameters, blur: Floats, rng: np.random.Generator
    ) -> Floats:
        """What is neither spatial nor trend in rows that are a field plus noise of variance `blur`."""
        order, runs = _runs(shapes.structure)
        noise = rng.standard_normal(values.shape)
        noise *= np.sqrt(shapes.independent_variance + blur)[:, None]
        share, added = shapes.share[order], (blur / shapes.variance)[order, None]
        gain = (1 - SHARES[share, None] + added) / (self.spectra[shapes.structure[order], share] + added)
        rotated = self._rotate(values.take(order, axis=0), runs)
        rotated *= gain
        # Noise is drawn region by region, so that the signs of the eigenvectors do not matter.
        rotated += self._rotate(noise.take(order, axis=0), runs) * np.sqrt(np.abs(1 - gain))
        return np.asarray(self._rotate_back(rotated, order, runs) + noise.mean(axis=1, keepdims=True))

    def _rotate(self, ordered: Floats, runs: list[tuple[int, slice]]) -> Floats:
        rotated = np.empty((len(ordered), self.vectors.shape[2]))
        for structure, rows in runs:
            np.dot(ordered[rows], self.vectors[structure], out=rotated[rows])
        return rotated

    def _rotate_back(self, rotated: Floats, order: Integers, runs: list[tuple[int, slice]]) -> Floats:
        ordered = np.empty((len(order), self.vectors.shape[1]))
        for structure, rows in runs:
            np.dot(rotated[rows], self._transposed[structure], out=ordered[rows])
        values = np.empty_like(ordered)
        values[order] = ordered
        return values

    def extend(self, values: Floats, shapes: CovarianceParameters, rng: np.random.Generator) -> Floats:
        """Fields known at the kernels' places, drawn jointly in all regions (Matheron's rule)."""
        which, trend = np.divmod(shapes.structure, len(self.trend_shares))
        structured = shapes.variance * SHARES[shapes.share]
        trend_variance = (structured * self.trend_shares[trend])[:, None]
        visible = np.array([contrast_variance(field.surveyed_covariance) for field in self.fields])
        spatial_variance = (structured[:, None] - trend_variance) / visible[which, None]
        rows = [np.flatnonzero(which == number) for number in range(len(self.fields))]

        drawn = rng.standard_normal((len(values), len(self.design)))
        drawn *= np.sqrt(shapes.independent_variance)[:, None]
        slopes = np.sqrt(trend_variance) * rng.standard_normal((len(values), self.design.shape[1]))
        for field, some in zip(self.fields, rows, strict=True):
            if len(some):
                drawn[some] += np.sqrt(spatial_variance[some]) * field.simulate(len(some), rng)
        known = self.surveyed[self.places]
        weights = np.zeros((len(values), len(self.surveyed)))
        weights[:, self.places] = self.solve(values - drawn[:, known] - slopes @ self.design[known].T, shapes)
        drawn += (slopes + trend_variance * weights @ self.design[self.surveyed]) @ self.design.T
        for field, some in zip(self.fields, rows, strict=True):
            if len(some):
                drawn[some] += field.krige(spatial_variance[some] * weights[some])
        # The weights sum to zero, so the free constant is what is left of the mean.
        drawn += (values - drawn[:, known]).mean(axis=1, keepdims=True)
        drawn[:, known] = values
        return drawn


@dataclass(frozen=True, eq=False)
class Evidence:
    """Tables are (field, grid point). At each point, v is inverse gamma with `shape` and that rate."""

    likelihood: Floats
    shape: Floats
    rates: Floats

    @classmethod
    def joined(cls, parts: list["Evidence"], order: Integers) -> "Evidence":
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts])[order] for name in cls.__annotations__)
        )

    def draw(self, weights: Floats, rng: np.random.Generator) -> CovarianceParameters:
        chosen = draw_categories(self.likelihood * weights, rng)
        variance = self.rates[np.arange(len(chosen)), chosen] / rng.standard_gamma(self.shape)
        structure, share = np.divmod(chosen, len(SHARES))
        return CovarianceParameters(structure, share, np.minimum(variance, LARGEST_VARIANCE))


def draw_categories(weights: Floats, rng: np.random.Generator) -> Integers:
    """One column for each row, with chances proportional to the weights."""
    mass = weights.cumsum(axis=1)
    return np.asarray((mass >= rng.random((len(mass), 1)) * mass[:, -1:]).argmax(axis=1))


def _runs(structures: Integers) -> tuple[Integers, list[tuple[int, slice]]]:
    """The order that sorts rows by structure, and the rows of each structure in that order."""
    counts = np.bincount(structures)
    ends = zip(counts.tolist(), counts.cumsum().tolist(), strict=True)
    runs = [(structure, slice(end - count, end)) for structure, (count, end) in enumerate(ends) if count]
    return structures.astype(np.int8).argsort(kind="stable"), runs
