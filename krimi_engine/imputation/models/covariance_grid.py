"""The grid of covariances that a field of the factor or panel model can have, and the algebra on it.

A field has covariance Σ = v [ρ T + (1 − ρ) I] and a constant with a flat prior, so that only its contrasts
have a proper distribution. The structure T = t XX' + (1 − t) R mixes a covariate trend with a spatial
correlation, which is scaled so that its contrasts have mean variance 1. Range, t and ρ come from a small
grid, and each T is diagonalised once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.memory import cached_property
from krimi_engine.core.normal_draws import single_normals
from krimi_engine.imputation.models.fields import spatial_field
from krimi_engine.imputation.models.per_product.batches import slope_prior
from krimi_engine.imputation.models.per_product.setup import RangeEstimate, estimate_range
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.imputation.options import NEIGHBOURS, Remember, Stage, afresh
from krimi_engine.parallel.workers import ONE_CORE, Workers
from krimi_engine.spatial.fields import Field, contrast_variance
from krimi_engine.spatial.geometry import extent_km

# The values of ρ, the structured share of a field's variance.
SHARES = np.array([0.05, 0.25, 0.5, 0.7, 0.85, 0.95])
SHARE_COUNT = len(SHARES)
# Values are standardised to a variance of 1; a prior's far tail must not make prices overflow.
MAX_VARIANCE = 25.0
# The same for quotes inside a region, whose prior has a heavier tail: three times the spread of all quotes.
MAX_NOISE = 9.0


class CovarianceParameters(NamedTuple):
    """The parameters of Σ = v [ρ T + (1 − ρ) I], each of shape (field,).

    `structure` says which T of `Eigendecompositions`: a range and a trend share. `share` is ρ's position in
    `SHARES`.
    """

    structure: Integers
    share: Integers
    variance: Floats

    @property
    def independent_variance(self) -> Floats:
        """v (1 − ρ)"""
        return np.asarray(self.variance * (1 - SHARES[self.share]))

    def of(self, rows: Integers) -> "CovarianceParameters":
        return CovarianceParameters(self.structure[rows], self.share[rows], self.variance[rows])


def draw_categories(weights: Floats, rng: np.random.Generator) -> Integers:
    """One column for each row, with probabilities proportional to the weights."""
    mass = weights.cumsum(axis=1)
    return np.asarray((mass >= rng.random((len(mass), 1)) * mass[:, -1:]).argmax(axis=1))


# With more surveyed regions, all fields share one structure: a sweep then costs their square, not their cube.
MAX_REGIONS_FOR_GRID = 150
_TIE_BREAK = 1e-6
RANGES = 4
TREND_SHARES = (0.02, 0.3, 0.8)
_SHARED_TREND = 0.3


def is_large(surveyed: Integers) -> bool:
    return len(surveyed) > MAX_REGIONS_FOR_GRID


def _contrasts_of(values: Floats) -> Floats:
    """H times each matrix, for Helmert's orthonormal contrasts H. Sums take n² steps, and a product n³."""
    k = np.arange(1.0, values.shape[-2])[:, None]
    return np.asarray((values[..., :-1, :].cumsum(axis=-2) - k * values[..., 1:, :]) / np.sqrt(k * (k + 1)))


def _from_contrasts(contrasts: Floats) -> Floats:
    """H' times each matrix."""
    k = np.arange(1.0, contrasts.shape[-2] + 1)[:, None]
    scaled = contrasts / np.sqrt(k * (k + 1))
    values = np.zeros((*contrasts.shape[:-2], len(k) + 1, contrasts.shape[-1]))
    values[..., :-1, :] = scaled[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :]
    values[..., 1:, :] -= k * scaled
    return values


def _sums_by(keys: Integers, rows: Floats) -> tuple[Integers, Floats]:
    """The distinct keys in order, and the sum of the rows of each."""
    present = np.bincount(keys) > 0
    ones, starts = np.ones(len(keys)), np.arange(len(keys) + 1)
    members = sparse.csc_array((ones, present.cumsum()[keys] - 1, starts), (present.sum(), len(keys)))
    return np.flatnonzero(present), members @ rows


@dataclass(frozen=True, eq=False)
class Eigendecompositions:
    """The eigendecomposition of each structure T, on the contrasts between some regions.

    Structure number `i * len(trend_shares) + j` mixes `fields[i]` with `trend_shares[j]` of trend. With
    orthonormal contrasts H, which remove the free constant, the precision of a field is Q = H' (H Σ H')⁻¹ H.
    """

    # Positions on the map of all surveyed regions. `places` are those among them that are covered.
    surveyed: Integers
    places: Integers
    fields: tuple[Field, ...]
    trend_shares: Floats
    # (region, term), scaled so that the trend has unit variance under N(0, 1) coefficients.
    design: Floats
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
    ) -> "Eigendecompositions":
        places = np.arange(len(surveyed)) if places is None else places
        rows = design[surveyed[places]]
        spatial = [
            field.surveyed_covariance[np.ix_(places, places)] / contrast_variance(field.surveyed_covariance)
            for field in fields
        ]
        structures = [
            (1 - share) * correlation + share * rows @ rows.T
            for correlation in spatial
            for share in trend_shares
        ]
        # The sampler draws along eigenvectors, so a seed means the same everywhere only if they are unique.
        irregular = np.sin(np.arange(1, len(places) + 1) ** 2)
        values, vectors = np.linalg.eigh(
            _contrasts_of(_contrasts_of(structures + np.diag(_TIE_BREAK * irregular)).mT)
        )
        vectors = _from_contrasts(vectors)
        vectors *= np.where(irregular @ vectors < 0, -1, 1)[:, None]
        spectra = SHARES[:, None] * np.maximum(values, 0)[:, None] + 1 - SHARES[:, None]
        parts = (surveyed, places, tuple(fields), trend_shares, design)
        return cls(*parts, vectors, spectra)

    def restricted_to(self, places: Integers) -> "Eigendecompositions":
        """The same covariances in some of the surveyed regions."""
        if np.array_equal(places, self.places):
            return self
        decompositions = Eigendecompositions.of(
            self.surveyed, self.fields, self.design, self.trend_shares, places
        )
        return replace(decompositions, ranges_km=self.ranges_km)

    @property
    def grid(self) -> tuple[int, int, int]:
        return len(self.fields), len(self.trend_shares), len(SHARES)

    @property
    def known(self) -> Integers:
        """The places' positions on the map."""
        return self.surveyed[self.places]

    @cached_property
    def contrast_variances(self) -> tuple[float, ...]:
        """What each field is divided by."""
        return tuple(contrast_variance(field.surveyed_covariance) for field in self.fields)

    @cached_property
    def single_correlations(self) -> Floats:
        """(field, surveyed, surveyed): each R, in single precision."""
        pairs = zip(self.fields, self.contrast_variances, strict=True)
        return np.array([field.surveyed_covariance / scale for field, scale in pairs], np.float32)

    def mean_range_km(self, drawn: Integers) -> float | None:
        """The geometric mean of the ranges at these positions of `ranges_km`."""
        return float(f"{np.exp(np.log(self.ranges_km)[drawn].mean()):.3g}") if self.ranges_km else None

    def marginal_likelihood(self, values: Floats, shape: float, rates: Floats) -> Floats:
        """(field, grid point): as `factor.fields.marginal_likelihood`, without loading Numba."""
        squares = np.square(values @ self.vectors) @ (0.5 / self.spectra.mT)
        density = np.log(squares.transpose(1, 0, 2).reshape(len(values), -1) + rates[:, None])
        density *= -(shape + self.vectors.shape[2] / 2)
        density -= np.log(self.spectra).sum(axis=2).ravel() / 2
        return np.asarray(np.exp(np.maximum(density - density.max(axis=1, keepdims=True), -300)))

    def solve(self, values: Floats, covariance: CovarianceParameters) -> Floats:
        """Qz for each row z of the (field, place) `values`, with the precision Q of its own field."""
        solved = np.empty_like(values)
        for structure in np.unique(covariance.structure):
            rows, vectors = np.flatnonzero(covariance.structure == structure), self.vectors[structure]
            solved[rows] = (
                values[rows] @ vectors / self.spectra[structure, covariance.share[rows]] @ vectors.T
            )
        return np.asarray(solved / covariance.variance[:, None])

    def simulate_everywhere(
        self,
        values: Floats,
        covariance: CovarianceParameters,
        rng: np.random.Generator,
        *,
        independent_part: bool = True,
    ) -> Floats:
        """Draw fields jointly in all regions, given their values at the places.

        By Matheron's rule (Wilson et al. 2021), z* + Σ(all, places) Q (z − z*) is a conditional draw if z* is
        an unconditional one. With the flat constant, the correction is ordinary kriging.

        Parameters
        ----------
        values : ndarray of shape (field, place)
        covariance : CovarianceParameters
        rng : numpy.random.Generator
        independent_part : bool
            False leaves it out beyond the places, for a caller who draws it together with other noise.

        Returns
        -------
        ndarray of shape (field, region)
        """
        drawn, range_index = (
            np.empty((len(values), len(self.design)), np.float32),
            covariance.structure // len(self.trend_shares),
        )
        for number in range(len(self.fields)):
            if len(rows := np.flatnonzero(range_index == number)):
                drawn[rows] = self._structured_part(number, values[rows], covariance.of(rows), rng)
        if independent_part:
            drawn += np.sqrt(covariance.independent_variance)[:, None] * single_normals(rng, drawn.shape)
        drawn[:, self.known] = values
        return drawn

    def dual_form(self, values: Floats, covariance: CovarianceParameters, states: int) -> Floats:
        """(mean, part, place): what `krige_everywhere` needs, averaged over each `states` rows in turn.

        The parts are the values, and their kriging weights for the trend and for each spatial field. All are
        linear in the values, so rows with one covariance are summed before they are solved for.
        """
        count, size = len(values) // states, len(self.places)
        keys = (covariance.structure * count + np.arange(len(values)) // states) * SHARE_COUNT
        keys, sums = _sums_by(keys + covariance.share, values)
        dual = np.zeros((count, 2 + len(self.fields), size))
        dual[:, 0] = np.ones(states) @ values.reshape(count, states, size)
        ends = keys.searchsorted(np.arange(len(self.vectors) + 1) * count * SHARE_COUNT)
        for structure in np.flatnonzero(np.diff(ends)):
            rows, vectors = slice(*ends[structure : structure + 2]), self.vectors[structure]
            mean, share = np.divmod(keys[rows], SHARE_COUNT)
            rotated = sums[rows] @ vectors
            rotated *= (SHARES[:, None] / self.spectra[structure]).take(share, axis=0)
            starts = np.flatnonzero(np.diff(mean, prepend=-1))
            mean, rotated = mean[starts] % count, np.add.reduceat(rotated, starts)
            (number, trend), weights = divmod(structure, len(self.trend_shares)), rotated @ vectors.T
            dual[mean, 1] += self.trend_shares[trend] * weights
            dual[mean, 2 + number] += (
                (1 - self.trend_shares[trend]) / self.contrast_variances[number] * weights
            )
        return dual / states

    def krige_everywhere(self, dual: Floats, exact: Mask | bool = True) -> Floats:
        """The means of `simulate_everywhere`, from a `dual_form` or any weighted sums of its rows.

        At a place that is not `exact` in its row, the independent part is filtered out.
        """
        known, of_trend, *of_fields = dual.swapaxes(0, 1)
        kriged = of_trend @ self.design[self.known] @ self.design.T
        for field, weights in zip(self.fields, of_fields, strict=True):
            kriged += field.krige(weights, self.places)
        kriged += (known - kriged[:, self.known]).mean(axis=1, keepdims=True)
        kriged[:, self.known] = np.where(exact, known, kriged[:, self.known])
        return np.asarray(kriged)

    def _structured_part(
        self, number: int, values: Floats, covariance: CovarianceParameters, rng: np.random.Generator
    ) -> Floats:
        """The constant, the trend and the spatial part of fields that have one range."""
        independent = covariance.independent_variance
        structured = covariance.variance - independent
        trend_variance = structured * self.trend_shares[covariance.structure % len(self.trend_shares)]
        spatial_variance = (structured - trend_variance) / self.contrast_variances[number]
        design = self.design[self.known]
        slopes = np.sqrt(trend_variance)[:, None] * rng.standard_normal((len(values), design.shape[1]))
        rest = values - np.sqrt(independent)[:, None] * single_normals(rng, values.shape)

        def kriging_weights(simulated: Floats) -> Floats:
            solved = self.solve(rest - simulated - slopes @ design.T, covariance)
            slopes[:] += trend_variance[:, None] * solved @ design
            return np.asarray(spatial_variance[:, None] * solved)

        drawn = self.fields[number].simulate_kriged(
            np.sqrt(spatial_variance), kriging_weights, rng, self.places
        )
        # The weights sum to zero, so the free constant is what is left of the mean.
        constant = (rest - drawn[:, self.known]).mean(axis=1) - slopes @ design.mean(axis=0)
        terms = np.vstack([self.design.T, np.ones(len(self.design))])
        drawn += np.matmul(np.column_stack([slopes, constant]), terms, dtype=drawn.dtype)
        return drawn


def covariance_grid(
    problem: Problem,
    workers: Workers = ONE_CORE,
    remembered: Remember = afresh,
    places: Integers | None = None,
) -> tuple[Eigendecompositions, RangeEstimate | None]:
    large = is_large(problem.surveyed)
    ranges_km, estimate = _ranges_km(problem, large, workers, remembered)
    fields = [spatial_field(problem, range_km, remembered) for range_km in ranges_km or (None,)]
    design = problem.trend.design[:, problem.trend.used.any(axis=0)]
    trend_shares = (0.0,) if not design.shape[1] else (_SHARED_TREND,) if large else TREND_SHARES
    decompositions = Eigendecompositions.of(
        problem.surveyed, fields, design / np.sqrt(max(design.shape[1], 1)), np.array(trend_shares), places
    )
    return replace(decompositions, ranges_km=ranges_km), estimate


def _ranges_km(
    problem: Problem, large: bool, workers: Workers, remembered: Remember
) -> tuple[tuple[float, ...], RangeEstimate | None]:
    options = problem.options
    if options.correlation == NEIGHBOURS:
        return (), None
    if options.range_km is not None:
        return (options.range_km,), None
    if large:
        estimate = remembered(
            Stage.RANGE, options, lambda: estimate_range(problem, slope_prior(problem), workers)
        )
        return (estimate.range_km,), estimate
    positions = problem.regions.positions_km
    extent = extent_km(positions) or 1.0
    spacing = np.median(KDTree(positions).query(positions, k=2)[0][:, 1])
    shortest = np.clip(2 * spacing, extent / 20, extent / 4)
    return tuple(float(f"{km:.2g}") for km in np.geomspace(shortest, 2 * extent, RANGES)), None
