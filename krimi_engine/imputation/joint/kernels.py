"""The covariances that a field of the joint model can have, and what can be done given one of them.

A field is v·[ρ·T + (1 − ρ)·I] plus a free constant. The structure T mixes a spatial correlation with a
covariate trend; the share ρ and the structure come from a small grid, so each structure is diagonalised once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from krimi_engine.arrays import Floats, Integers
from krimi_engine.spatial.fields import Field, contrast_variance

SHARES = np.array([0.05, 0.25, 0.5, 0.7, 0.85, 0.95])
# Values are standardised to a variance of 1; a prior's far tail must not make prices overflow.
LARGEST_VARIANCE = 25.0


@dataclass(frozen=True, eq=False)
class Shapes:
    """For each of some fields: its structure and share as positions in the grids, and its variance v."""

    structure: Integers
    share: Integers
    variance: Floats

    def __getitem__(self, rows: slice | Integers) -> "Shapes":
        return Shapes(self.structure[rows], self.share[rows], self.variance[rows])

    @classmethod
    def joined(cls, parts: list["Shapes"]) -> "Shapes":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    @property
    def independent_variance(self) -> Floats:
        return self.variance * (1 - SHARES[self.share])


@dataclass(frozen=True, eq=False)
class Kernels:
    """Structure number `field * len(trend_shares) + t` mixes that field with that share of trend."""

    surveyed: Integers
    fields: tuple[Field, ...]
    trend_shares: Floats
    # (region, term), scaled so that the trend has unit variance under N(0, 1) coefficients.
    design: Floats
    # (contrast, surveyed): orthonormal differences between regions. They remove the free constant.
    contrasts: Floats
    # (structure, surveyed, contrast): eigenvectors; (structure, share, contrast): variances along them.
    vectors: Floats
    spectra: Floats

    @classmethod
    def of(cls, surveyed: Integers, fields: list[Field], design: Floats, trend_shares: Floats) -> "Kernels":
        contrasts = helmert(len(surveyed))
        design = design / np.sqrt(max(design.shape[1], 1))
        trend = design[surveyed] @ design[surveyed].T
        structures = [
            (1 - share) * field.among / contrast_variance(field.among) + share * trend
            for field in fields
            for share in trend_shares
        ]
        values, vectors = np.linalg.eigh(contrasts @ np.array(structures) @ contrasts.T)
        spectra = SHARES[:, None] * np.maximum(values, 0)[:, None] + 1 - SHARES[:, None]
        return cls(surveyed, tuple(fields), trend_shares, design, contrasts, contrasts.T @ vectors, spectra)

    @property
    def grid(self) -> tuple[int, int, int]:
        return len(self.fields), len(self.trend_shares), len(SHARES)

    @cached_property
    def precisions(self) -> Floats:
        """(structure, share, contrast, contrast): the inverse covariances of the contrasts."""
        vectors = (self.contrasts @ self.vectors)[:, None]
        return (vectors / self.spectra[:, :, None]) @ vectors.mT

    @cached_property
    def _inverse_spectra(self) -> Floats:
        return np.ascontiguousarray(1 / self.spectra.mT)

    @cached_property
    def _log_determinants(self) -> Floats:
        return np.asarray(np.log(self.spectra).sum(axis=2))

    def draw_shapes(
        self, values: Floats, log_prior: Floats, shape: Floats, rate: Floats, rng: np.random.Generator
    ) -> Shapes:
        """The covariance of each row of `values`, with v ~ IG(shape, rate) integrated out of the choice.

        `log_prior` is (row, grid point).
        """
        rotated = values @ self.vectors
        rotated *= rotated
        rates = (rotated @ self._inverse_spectra).transpose(1, 0, 2).reshape(len(values), -1) / 2
        rates += rate[:, None]
        shape = shape + self.vectors.shape[2] / 2
        density = log_prior - self._log_determinants.ravel() / 2 - shape[:, None] * np.log(rates)
        chosen = draw_categories(density, rng)
        variance = rates[np.arange(len(values)), chosen] / rng.standard_gamma(shape)
        return Shapes(*np.divmod(chosen, len(SHARES)), np.minimum(variance, LARGEST_VARIANCE))

    def solve(self, values: Floats, shapes: Shapes) -> Floats:
        """Each row times the precision of its field."""
        gains = 1 / (self.spectra[shapes.structure, shapes.share] * shapes.variance[:, None])
        return self._filtered(values[None], gains[None], shapes)

    def draw_independent_parts(self, values: Floats, shapes: Shapes, rng: np.random.Generator) -> Floats:
        """The part of each field that is neither spatial nor trend."""
        gain = (1 - SHARES[shapes.share, None]) / self.spectra[shapes.structure, shapes.share]
        noise = np.sqrt(shapes.independent_variance)[:, None] * rng.standard_normal(values.shape)
        parts = self._filtered(np.stack([values, noise]), np.stack([gain, np.sqrt(np.abs(1 - gain))]), shapes)
        return np.asarray(parts + noise.mean(axis=1, keepdims=True))

    def _filtered(self, signals: Floats, gains: Floats, shapes: Shapes) -> Floats:
        """The sum of (signal, row, surveyed) signals, each scaled along its row's eigenvectors."""
        order = np.argsort(shapes.structure, kind="stable")
        signals, gains = signals[:, order], gains[:, order]
        filtered = np.empty(signals.shape[1:])
        start = 0
        for structure, count in enumerate(np.bincount(shapes.structure).tolist()):
            if count:
                rows, vectors = slice(start, start + count), self.vectors[structure]
                filtered[order[rows]] = (signals[:, rows] @ vectors * gains[:, rows]).sum(axis=0) @ vectors.T
                start += count
        return filtered

    def extend(self, values: Floats, shapes: Shapes, rng: np.random.Generator) -> Floats:
        """Fields known in the surveyed regions, drawn jointly in all regions (Matheron's rule)."""
        which, trend = np.divmod(shapes.structure, len(self.trend_shares))
        structured = shapes.variance * SHARES[shapes.share]
        trend_variance = (structured * self.trend_shares[trend])[:, None]
        visible = np.array([contrast_variance(field.among) for field in self.fields])
        spatial_variance = (structured[:, None] - trend_variance) / visible[which, None]
        rows = [np.flatnonzero(which == number) for number in range(len(self.fields))]

        drawn = rng.standard_normal((len(values), len(self.design)))
        drawn *= np.sqrt(shapes.independent_variance)[:, None]
        slopes = np.sqrt(trend_variance) * rng.standard_normal((len(values), self.design.shape[1]))
        for field, some in zip(self.fields, rows, strict=True):
            if len(some):
                drawn[some] += np.sqrt(spatial_variance[some]) * field.simulate(len(some), rng)
        weights = self.solve(values - drawn[:, self.surveyed] - slopes @ self.design[self.surveyed].T, shapes)
        drawn += (slopes + trend_variance * weights @ self.design[self.surveyed]) @ self.design.T
        for field, some in zip(self.fields, rows, strict=True):
            if len(some):
                drawn[some] += field.carry(spatial_variance[some] * weights[some])
        # The weights sum to zero, so the free constant is what is left of the mean.
        drawn += (values - drawn[:, self.surveyed]).mean(axis=1, keepdims=True)
        drawn[:, self.surveyed] = values
        return drawn


def draw_categories(log_density: Floats, rng: np.random.Generator) -> Integers:
    """One column for each row, with chances proportional to the exponentials."""
    mass = np.exp(log_density - log_density.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.asarray((mass >= rng.random((len(mass), 1)) * mass[:, -1:]).argmax(axis=1))
