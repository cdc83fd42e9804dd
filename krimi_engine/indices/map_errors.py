"""How the errors of a map's regions move together, estimated from few imputations.

The sample covariance of 20 maps is mostly noise. So a kriging model with four parameters is fitted to the
maps, and the sample's variances and correlations count only as far as they differ from it by more than noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import digamma, polygamma

from krimi_engine.core.arrays import Floats, Integers, even_subsample
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.geometry import distances_km, extent_km
from krimi_engine.survey.cells import counts_as_surveyed

_FITTED_UNKNOWN = 200
_FITTED_KNOWN = 400
_ROWS_AT_ONCE = 1000
# The map's general level is as good as unknown beforehand.
_LEVEL_VARIANCE = 100.0
# Logs of range over extent, and of the variances of trend, nugget and partial surveys over the spatial one.
_PRIOR_MEAN = np.log([0.3, 0.5, 0.5, 0.5])
_PRIOR_SPREAD = 2.0
_BOUNDS = [(-5.0, 2.0), (-7.0, 9.0), (-7.0, 7.0), (-7.0, 9.0)]


@dataclass(frozen=True, eq=False)
class _KrigingModel:
    """Prediction errors of a field with a trend, a spatial part and a nugget, given some regions.

    `noise` has a variance for each given region, which is zero for one that is fully surveyed.
    """

    positions_km: Floats
    covariates: Floats
    given: Integers
    noise: Floats
    trend: float
    nugget: float
    range_km: float

    def _prior(self, rows: Integers, columns: Integers) -> Floats:
        distance = distances_km(self.positions_km[rows], self.positions_km[columns])
        covariance = Correlation("exponential", self.range_km)(distance) + _LEVEL_VARIANCE
        covariance += self.trend * self.covariates[rows] @ self.covariates[columns].T
        return np.asarray(covariance + self.nugget * (rows[:, None] == columns))

    @cached_property
    def _explained(self) -> Floats:
        """(given, region): the cross products of its columns are what the given regions explain."""
        factor = np.linalg.cholesky(self._prior(self.given, self.given) + np.diag(self.noise))
        blocks = _blocks(np.arange(len(self.positions_km)))
        return np.hstack([solve_triangular(factor, self._prior(self.given, b), lower=True) for b in blocks])

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        return self._prior(rows, columns) - self._explained[:, rows].T @ self._explained[:, columns]

    def variances(self) -> Floats:
        prior = _LEVEL_VARIANCE + 1 + self.nugget + self.trend * (self.covariates**2).sum(axis=1)
        return np.asarray(prior - np.einsum("kr,kr->r", self._explained, self._explained))


class MapErrors:
    """The covariance of the unsurveyed regions' errors, measured against the level of the surveyed ones.

    `draws` is (imputation, region), `coverage` has the surveyed share of each region's basket, and
    `reference` its share in the mean that stands at 100. `covariates` is (region, covariate), standardised.
    """

    def __init__(
        self, draws: Floats, coverage: Floats, reference: Floats, positions_km: Floats, covariates: Floats
    ) -> None:
        self._given = (draws, coverage, reference, positions_km, covariates)
        self.known = known = counts_as_surveyed(coverage)
        deviations = self.against_known(draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
        unknown = np.flatnonzero(~known)
        covariates = covariates / np.sqrt(max(1, covariates.shape[1]))
        self._model = _fitted_model(deviations, coverage, positions_km, covariates)
        self._model_variances = np.maximum(self._model.variances(), 1e-12)
        sample_variances = np.maximum((deviations**2).sum(axis=0), 1e-100)
        self._standardised = deviations / np.sqrt(sample_variances)
        self._sample_weight = self._sample_correlation_weight(even_subsample(unknown, _FITTED_UNKNOWN))
        excess = np.log(sample_variances / self._model_variances)[unknown]
        self.variances: Floats = np.zeros(len(known))
        self.variances[unknown] = self._model_variances[unknown] * np.exp(_shrunk(excess, len(draws) - 1))
        self.with_mean = np.zeros(len(known))
        averaged = even_subsample(unknown, _ROWS_AT_ONCE)
        shares = reference[averaged] * len(unknown) / len(averaged)
        for rows in _blocks(unknown):
            self.with_mean[rows] = self.covariance(rows, averaged) @ shares
        self.index_variances: Floats = self.variances - 2 * self.with_mean + self.with_mean @ reference

    def from_some(self, imputations: Integers) -> "MapErrors":
        draws, *rest = self._given
        return MapErrors(draws[imputations], *rest)

    def against_known(self, index: Floats) -> Floats:
        """What a survey reveals: a region's level against those surveyed before, not against the mean."""
        return np.asarray(index - index[:, self.known].mean(axis=1, keepdims=True))

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        sample = self._standardised[:, rows].T @ self._standardised[:, columns]
        blend = self._sample_weight * sample + (1 - self._sample_weight) * self._correlation(rows, columns)
        return np.asarray(blend * np.sqrt(np.outer(self.variances[rows], self.variances[columns])))

    def with_index(self, rows: Integers, columns: Integers) -> Floats:
        """The covariance of what surveying the rows would reveal with the index of the columns."""
        return np.asarray(self.covariance(rows, columns) - self.with_mean[rows, None])

    def _correlation(self, rows: Integers, columns: Integers) -> Floats:
        scale = np.sqrt(np.outer(self._model_variances[rows], self._model_variances[columns]))
        return np.asarray(self._model.covariance(rows, columns) / scale)

    def _sample_correlation_weight(self, regions: Integers) -> float:
        """The share of the sample correlations' distance from the model that noise does not explain."""
        model = self._correlation(regions, regions)
        sample = self._standardised[:, regions].T @ self._standardised[:, regions]
        noise = ((1 - model**2) ** 2).sum() / (len(self._standardised) - 1)
        distance = ((sample - model) ** 2).sum()
        return float(1 - noise / distance) if distance > noise else 0.0


def _blocks(positions: Integers) -> list[Integers]:
    return np.array_split(positions, -(-len(positions) // _ROWS_AT_ONCE))


def _shrunk(log_ratios: Floats, df: int) -> Floats:
    """Log variance ratios, drawn to their common level as far as their spread is χ² noise."""
    noise, centred = float(polygamma(1, df / 2)), log_ratios - log_ratios.mean()
    spread = float((centred**2).sum()) / max(1, len(centred) - 1)
    bias = digamma(df / 2) - np.log(df / 2)
    return np.asarray(log_ratios.mean() - bias + centred * (1 - noise / max(spread, noise)))


def _fitted_model(
    deviations: Floats, coverage: Floats, positions_km: Floats, covariates: Floats
) -> _KrigingModel:
    """The parameters that best explain the deviations, leaving aside their scale and their common shift."""
    from scipy.optimize import minimize

    extent, known = extent_km(positions_km) or 1.0, counts_as_surveyed(coverage)
    part, hidden = _fitting_regions(coverage, positions_km)
    inside = np.searchsorted(part, hidden)

    def model_of(logs: Floats, regions: Integers) -> _KrigingModel:
        relative_range, trend, nugget, partial = np.exp(logs)
        given = np.flatnonzero(known[regions] | (coverage[regions] > 0))
        # The smaller the surveyed part of a region's basket, the less it tells about the region's level.
        noise = np.array(
            [0.0 if known[r] else partial * (coverage.max() / coverage[r] - 1) for r in regions[given]]
        )
        return _KrigingModel(
            positions_km[regions], covariates[regions], given, noise, trend, nugget, relative_range * extent
        )

    def deviance(logs: Floats) -> float:
        covariance = model_of(logs, part).covariance(inside, inside)
        factor = np.linalg.cholesky(np.diff(np.diff(covariance, axis=0), axis=1))
        white = solve_triangular(factor, np.diff(deviations[:, hidden], axis=1).T, lower=True)
        fit = len(factor) * np.log((white**2).sum() + 1e-300) + 2 * np.log(np.diagonal(factor)).sum()
        return float((len(deviations) - 1) * fit + (((logs - _PRIOR_MEAN) / _PRIOR_SPREAD) ** 2).sum())

    best = minimize(
        deviance, _PRIOR_MEAN, method="L-BFGS-B", bounds=_BOUNDS, options={"eps": 1e-4, "ftol": 1e-7}
    )
    return model_of(best.x, np.arange(len(known)))


def _fitting_regions(coverage: Floats, positions_km: Floats) -> tuple[Integers, Integers]:
    """The regions that the fit uses, and the unsurveyed ones among them; on a large map, one part of it."""
    known = counts_as_surveyed(coverage)
    start = np.flatnonzero(~known)[:1]
    outwards = np.argsort(distances_km(positions_km[start], positions_km)[0], kind="stable")
    near = np.union1d(outwards[np.cumsum(coverage[outwards] > 0) <= _FITTED_KNOWN], start)
    hidden = even_subsample(near[~known[near]], _FITTED_UNKNOWN)
    return np.union1d(near[coverage[near] > 0], hidden), hidden
