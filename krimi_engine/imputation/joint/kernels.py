"""The grid of covariances that a field of the joint model can have, and the linear algebra on it.

A field has covariance Σ = v [ρ T + (1 − ρ) I] and a constant with a flat prior, so that only its contrasts
have a proper distribution. The structure T = t XX' + (1 − t) R mixes a covariate trend with a spatial
correlation, which is scaled so that its contrasts have mean variance 1. Range, t and ρ come from a small
grid, and each T is diagonalised once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.joint.covariance import SHARES, CovarianceParameters, MarginalLikelihood
from krimi_engine.spatial.fields import Field, contrast_variance

# With more surveyed regions, all fields share one structure: a sweep then costs their square, not their cube.
MAX_REGIONS_FOR_GRID = 150


def is_large(surveyed: Integers) -> bool:
    return len(surveyed) > MAX_REGIONS_FOR_GRID


@dataclass(frozen=True, eq=False)
class Kernels:
    """The eigendecomposition of each structure T, on the contrasts between some regions.

    Structure number `i * len(trend_shares) + j` mixes `fields[i]` with `trend_shares[j]` of trend. With H
    for `contrasts`, the precision of a field is Q = H' (H Σ H')⁻¹ H.
    """

    # Positions on the map of all surveyed regions. `places` are those among them that these kernels cover.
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
    # One for each field; empty for the neighbourhood field.
    ranges_km: tuple[float, ...] = ()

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
            (1 - share) * correlation + share * rows @ rows.T
            for correlation in spatial
            for share in trend_shares
        ]
        values, vectors = np.linalg.eigh(contrasts @ np.array(structures) @ contrasts.T)
        spectra = SHARES[:, None] * np.maximum(values, 0)[:, None] + 1 - SHARES[:, None]
        parts = (surveyed, places, tuple(fields), trend_shares, design)
        return cls(*parts, contrasts, contrasts.T @ vectors, spectra)

    def restricted_to(self, places: Integers) -> "Kernels":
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
    def _single_vectors(self) -> np.ndarray:
        return np.asarray(self.vectors[0], dtype=np.float32)

    def to_eigenbasis(self, values: Floats) -> Floats:
        """For the one structure of a large map. Single precision halves the time, and errs by 1e-7."""
        return np.asarray(values.astype(np.float32) @ self._single_vectors, dtype=float)

    def from_eigenbasis(self, rotated: Floats) -> Floats:
        return np.asarray(rotated.astype(np.float32) @ self._single_vectors.T, dtype=float)

    @cached_property
    def _half_precisions(self) -> Floats:
        return np.ascontiguousarray(0.5 / self.spectra.mT)

    @cached_property
    def _log_constants(self) -> Floats:
        return np.asarray(-0.5 * np.log(self.spectra).sum(axis=2)).ravel()

    def marginal_likelihood(self, values: Floats, shape: Floats, rate: Floats) -> MarginalLikelihood:
        """The likelihood of each grid point k for each field z, with v ~ IG(shape, rate) integrated out.

        With d contrasts, K = H Σ H' / v and q = z'H' K⁻¹ H z:

            m(k) ∝ |K|^(−1/2) (rate + q/2)^−(shape + d/2),    v | k, z ~ IG(shape + d/2, rate + q/2)

        Parameters
        ----------
        values : ndarray of shape (field, place)
        shape, rate : ndarray of shape (field,)

        Returns
        -------
        MarginalLikelihood
        """
        rotated = self.to_eigenbasis(values)[None] if is_large(self.surveyed) else values @ self.vectors
        rotated *= rotated
        rates = (rotated @ self._half_precisions).transpose(1, 0, 2).reshape(len(values), -1)
        rates += rate[:, None]
        shape = shape + self.vectors.shape[2] / 2
        density = np.log(rates)
        density *= -shape[:, None]
        density += self._log_constants
        density -= density.max(axis=1, keepdims=True)
        return MarginalLikelihood(np.exp(np.maximum(density, -300, out=density)), shape, rates)

    def solve(self, values: Floats, covariance: CovarianceParameters) -> Floats:
        """Qz for each row z of the (field, place) `values`, with the precision Q of its own field."""
        order, runs = _runs(covariance.structure)
        rotated = self._rotate(values[order], runs)
        rotated /= self.spectra[covariance.structure[order], covariance.share[order]]
        return self._rotate_back(rotated, order, runs) / covariance.variance[:, None]

    def draw_independent_parts(
        self,
        values: Floats,
        covariance: CovarianceParameters,
        noise_variance: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Split z = s + e into a structured part s and white noise e, by a draw from p(e | z).

        e has the prior variance τ = v (1 − ρ) + `noise_variance`. Along an eigenvector of T with eigenvalue
        λ, e | z ~ N(g z, (1 − g) τ) with g = τ / (v ρ λ + τ). The mean of e keeps its prior, because s holds
        the flat constant.

        Parameters
        ----------
        values : ndarray of shape (field, place)
            The fields z, each with its added white noise.
        covariance : CovarianceParameters
        noise_variance : ndarray of shape (field,)
        rng : numpy.random.Generator

        Returns
        -------
        ndarray of shape (field, place)
            The draws of e.
        """
        order, runs = _runs(covariance.structure)
        noise = rng.standard_normal(values.shape)
        noise *= np.sqrt(covariance.independent_variance + noise_variance)[:, None]
        share, added = covariance.share[order], (noise_variance / covariance.variance)[order, None]
        gain = (1 - SHARES[share, None] + added) / (self.spectra[covariance.structure[order], share] + added)
        rotated = self._rotate(values.take(order, axis=0), runs)
        rotated *= gain
        # Noise is drawn region by region, so that the signs of the eigenvectors do not matter.
        rotated += self._rotate(noise.take(order, axis=0), runs) * np.sqrt(np.abs(1 - gain))
        return np.asarray(self._rotate_back(rotated, order, runs) + noise.mean(axis=1, keepdims=True))

    def _rotate(self, ordered: Floats, runs: list[tuple[int, slice]]) -> Floats:
        if is_large(self.surveyed):
            return self.to_eigenbasis(ordered)
        rotated = np.empty((len(ordered), self.vectors.shape[2]))
        for structure, rows in runs:
            np.dot(ordered[rows], self.vectors[structure], out=rotated[rows])
        return rotated

    def _rotate_back(self, rotated: Floats, order: Integers, runs: list[tuple[int, slice]]) -> Floats:
        if is_large(self.surveyed):
            return self.from_eigenbasis(rotated)[np.argsort(order)]
        ordered = np.empty((len(order), self.vectors.shape[1]))
        for structure, rows in runs:
            np.dot(rotated[rows], self._transposed[structure], out=ordered[rows])
        values = np.empty_like(ordered)
        values[order] = ordered
        return values

    def simulate_everywhere(
        self, values: Floats, covariance: CovarianceParameters, rng: np.random.Generator
    ) -> Floats:
        """Draw fields jointly in all regions, given their values at the kernels' places.

        By Matheron's rule (Wilson et al. 2021), z* + Σ(all, places) Q (z − z*) is a conditional draw if z* is
        an unconditional one. With the flat constant, the correction is ordinary kriging.

        Parameters
        ----------
        values : ndarray of shape (field, place)
        covariance : CovarianceParameters
        rng : numpy.random.Generator

        Returns
        -------
        ndarray of shape (field, region)
        """
        range_index, trend = np.divmod(covariance.structure, len(self.trend_shares))
        structured = covariance.variance * SHARES[covariance.share]
        trend_variance = (structured * self.trend_shares[trend])[:, None]
        contrast_variances = np.array([contrast_variance(field.surveyed_covariance) for field in self.fields])
        spatial_variance = (structured[:, None] - trend_variance) / contrast_variances[range_index, None]
        rows = [np.flatnonzero(range_index == number) for number in range(len(self.fields))]

        drawn = rng.standard_normal((len(values), len(self.design)))
        drawn *= np.sqrt(covariance.independent_variance)[:, None]
        slopes = np.sqrt(trend_variance) * rng.standard_normal((len(values), self.design.shape[1]))
        for field, members in zip(self.fields, rows, strict=True):
            if len(members):
                drawn[members] += np.sqrt(spatial_variance[members]) * field.simulate(len(members), rng)
        known = self.surveyed[self.places]
        weights = np.zeros((len(values), len(self.surveyed)))
        weights[:, self.places] = self.solve(
            values - drawn[:, known] - slopes @ self.design[known].T, covariance
        )
        drawn += (slopes + trend_variance * weights @ self.design[self.surveyed]) @ self.design.T
        for field, members in zip(self.fields, rows, strict=True):
            if len(members):
                drawn[members] += field.krige(spatial_variance[members] * weights[members])
        # The weights sum to zero, so the free constant is what is left of the mean.
        drawn += (values - drawn[:, known]).mean(axis=1, keepdims=True)
        drawn[:, known] = values
        return drawn


def _runs(structures: Integers) -> tuple[Integers, list[tuple[int, slice]]]:
    """The order that sorts rows by structure, and the rows of each structure in that order."""
    counts = np.bincount(structures)
    ends = zip(counts.tolist(), counts.cumsum().tolist(), strict=True)
    runs = [(structure, slice(end - count, end)) for structure, (count, end) in enumerate(ends) if count]
    return structures.astype(np.int8).argsort(kind="stable"), runs
