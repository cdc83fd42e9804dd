"""The covariance of all deviations, and their joint draws given the prices, by Matheron's rule.

Arrays are (draw, product, region, period). No matrix over all cells is ever formed.

An unconditional draw is corrected by kriging its residuals. With a free α that is ordinary kriging: the
weights sum to zero over the regions of each product and period. Conjugate gradients solve for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.memory import cached_property
from krimi_engine.imputation.models.covariance_grid import Eigendecompositions
from krimi_engine.imputation.models.panel.parameters import (
    AUTOREGRESSIVE,
    PARTS,
    PERMANENT,
    TRANSITORY,
    Dependence,
    Detrended,
    PanelData,
    Persistence,
    SeriesPrecision,
    SpatialShares,
    detrended,
)
from krimi_engine.imputation.models.panel.posterior import (
    PersistencePosterior,
    draw_dependence,
    fit_persistence,
)
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.imputation.prepared.visits import nearest_seen
from krimi_engine.parallel.workers import Workers, stop_if_abandoned
from krimi_engine.spatial.fields import contrast_variance


@dataclass(frozen=True, eq=False)
class PanelCovariance:
    data: PanelData
    precision: SeriesPrecision
    decompositions: Eigendecompositions
    persistence: Persistence
    dependence: Dependence
    # (product,): of each product's own slopes on the covariates.
    slope_variance: Floats

    def times(self, weights: Floats, periods: slice | None = None) -> Floats:
        """Σw in the surveyed regions, or with `periods` in those periods of all regions.

        `weights` are over the surveyed regions. The variance of outliers is not included.
        """
        everywhere, chosen = periods is not None, periods or slice(None)
        # NumPy is slow to sum over a short axis.
        sums = (weights.reshape(-1, weights.shape[3]) @ np.ones(weights.shape[3], np.float32)).reshape(
            weights.shape[:3]
        )
        permanent = self._permanent * sums
        loadings, own = self._loadings[PERMANENT]
        fields = np.concatenate([loadings @ permanent, own[..., 0] ** 2 * permanent], axis=1)
        fields = self._over_space(fields, self.dependence.permanent, everywhere)
        permanent = self._permanent * (
            loadings.mT @ fields[:, : loadings.shape[1]] + fields[:, loadings.shape[1] :]
        )
        design, surveyed = self.decompositions.design, self.decompositions.surveyed
        slopes = self.slope_variance[:, None] * (sums @ design[surveyed])
        permanent += slopes @ (design if everywhere else design[surveyed]).T
        autoregressive = (
            self._over_products(weights @ self._autoregressive, AUTOREGRESSIVE)
            @ self._autoregressive_transposed[..., chosen]
        )
        total = self._over_regions(autoregressive, AUTOREGRESSIVE, everywhere)
        transitory = self._over_products((self._transitory * weights)[..., chosen], TRANSITORY)
        transitory = self._over_regions(transitory, TRANSITORY, everywhere)
        transitory *= self._usual_transitory if everywhere else self._transitory
        total += transitory
        total += permanent[..., None].astype(total.dtype)
        return np.asarray(total)

    def simulate(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Unconditional deviations: in all regions, and in the cells as surveyed.

        Where nobody surveyed a region in a period, they lack the sampling error, which `survey_errors` has.
        """
        shares, periods = self.dependence.changing, len(self.data.times)
        loadings, own = self._loadings[PERMANENT]
        fields = self._fields(self.dependence.permanent, rng)
        permanent = (
            loadings.mT @ fields[:, : loadings.shape[1]] + own[..., 0] * fields[:, loadings.shape[1] :]
        )
        total = (
            self._innovations(AUTOREGRESSIVE, shares[:, 0], periods, rng) @ self._autoregressive_transposed
        )
        slopes = rng.standard_normal((*permanent.shape[:2], self.decompositions.design.shape[1]))
        trend = np.sqrt(self.slope_variance)[:, None] * slopes @ self.decompositions.design.T
        total += (self._permanent * permanent + trend)[..., None]
        transitory, surveyed = (
            self._innovations(TRANSITORY, shares[:, 1], periods, rng),
            self.decompositions.surveyed,
        )
        outliers = np.sqrt(self.precision.outlier_variance) * rng.standard_normal(
            self._transitory.shape, np.float32
        )
        in_cells = total[:, :, surveyed] + self._transitory * transitory[:, :, surveyed] + outliers
        return total + self._usual_transitory * transitory, in_cells

    def survey_errors(self, rng: np.random.Generator) -> Floats:
        """(draw, product, region): the sampling error of a usual survey today, where there was none."""
        loadings, own = self._loadings[TRANSITORY]
        fields = rng.standard_normal((len(own), loadings.shape[1] + own.shape[1], len(self._unvisited), 1))

        errors = (self._usual_transitory * self._mixed(fields, TRANSITORY))[..., 0]
        return np.asarray(errors * np.sqrt(self.precision.sampling_share * self._unvisited[:, -1]))

    def _innovations(
        self, part: int, shares: SpatialShares, periods: int, rng: np.random.Generator
    ) -> Floats:
        loadings, own = self._loadings[part]
        count, size = loadings.shape[1] + own.shape[1], len(self.decompositions.design)
        fields = rng.standard_normal((len(own), count, size, periods), np.float32)
        for table, by_range in zip(fields, shares.spatial, strict=True):
            index, share = by_range.argmax(), by_range.max()
            if part == TRANSITORY:
                table *= np.sqrt(1 - min(self.precision.sampling_share / (1 - share), 1.0) * self._unvisited)
            field = self.decompositions.fields[index]
            spatial = field.simulate(count * periods, rng).reshape(count, periods, size).mT
            table *= np.sqrt(1 - share)
            table += np.sqrt(share / contrast_variance(field.surveyed_covariance)) * spatial
        return self._mixed(fields, part)

    def _mixed(self, fields: Floats, part: int) -> Floats:
        """From independent innovations of the level, the groups and the products to the products' own."""
        loadings, own = self._loadings[part]
        levels = fields[:, : loadings.shape[1]].reshape(len(own), loadings.shape[1], -1)
        mixed: Floats = own * fields[:, loadings.shape[1] :]
        mixed += (loadings.mT @ levels).reshape(mixed.shape)
        return mixed

    @cached_property
    def _unvisited(self) -> Floats:
        unvisited = np.ones((len(self.decompositions.design), len(self.data.times)), dtype=np.float32)
        unvisited[self.decompositions.surveyed] = ~self.data.seen.any(axis=0)
        return unvisited

    def _fields(self, shares: SpatialShares, rng: np.random.Generator) -> Floats:
        design = self.decompositions.design
        fields = rng.standard_normal((*shares.trend.shape, len(design)))
        fields *= np.sqrt(shares.independent)[..., None]
        slopes = rng.standard_normal((*shares.trend.shape, design.shape[1]))
        fields += np.sqrt(shares.trend)[..., None] * slopes @ design.T
        for index, field in enumerate(self.decompositions.fields):
            if (rows := shares.spatial[..., index] > 0).any():
                scale = np.sqrt(
                    shares.spatial[rows, index, None] / contrast_variance(field.surveyed_covariance)
                )
                fields[rows] += scale * field.simulate(int(rows.sum()), rng)
        return fields.astype(np.float32)

    def _over_space(self, fields: Floats, shares: SpatialShares, everywhere: bool) -> Floats:
        """Each (draw, field) row times its own correlation matrix between regions."""
        design, surveyed = self.decompositions.design, self.decompositions.surveyed
        slopes = shares.trend[..., None] * (fields @ design[surveyed])
        total = slopes @ (design if everywhere else design[surveyed]).T
        total[..., surveyed if everywhere else slice(None)] += shares.independent[..., None] * fields
        for index, field in enumerate(self.decompositions.fields):
            if (rows := shares.spatial[..., index] > 0).any():
                scaled = shares.spatial[rows, index, None] / self._contrast_variances[index] * fields[rows]
                total[rows] += field.krige(scaled) if everywhere else scaled @ field.surveyed_covariance
        return np.asarray(total, dtype=np.float32)

    def _over_products(self, values: Floats, part: int) -> Floats:
        """Times the correlation of a changing part's innovations between products. Overwrites `values`."""
        loadings, own = self._loadings[part]
        shared = loadings.mT @ (loadings @ values.reshape(*values.shape[:2], -1))
        values *= own**2
        values += shared.reshape(values.shape)
        return values

    def _over_regions(self, mixed: Floats, part: int, everywhere: bool) -> Floats:
        """Times their correlation between regions."""
        if not everywhere:
            return np.asarray(self._between_regions[part - AUTOREGRESSIVE] @ mixed)
        shares, rows = (
            self.dependence.changing[:, part - AUTOREGRESSIVE],
            mixed.mT.reshape(len(mixed), -1, mixed.shape[2]),
        )
        each = (one[:, None].repeat(rows.shape[1], axis=1) for one in vars(shares).values())
        spread = self._over_space(rows, SpatialShares(*each), everywhere)
        return spread.reshape(*mixed.shape[:2], mixed.shape[3], -1).mT

    @cached_property
    def _contrast_variances(self) -> list[float]:
        return [contrast_variance(field.surveyed_covariance) for field in self.decompositions.fields]

    @cached_property
    def _between_regions(self) -> Floats:
        """(changing part, draw, 1, region, region)"""
        shares, size = self.dependence.changing, len(self.decompositions.surveyed)
        matrices = np.empty((2, len(shares.spatial), 1, size, size), dtype=np.float32)
        for (draw, part), independent in np.ndenumerate(shares.independent):
            matrices[part, draw] = independent * np.eye(size)
            scales = shares.spatial[draw, part] / self._contrast_variances
            for index in np.flatnonzero(scales):
                matrices[part, draw] += scales[index] * self.decompositions.fields[index].surveyed_covariance
        return matrices

    @cached_property
    def _loadings(self) -> list[tuple[Floats, Floats]]:
        """For each part: (draw, 1 + group, product) on the shared innovations, and on a product's own."""
        groups, found = self.data.groups, []
        members = groups == np.arange(groups.max() + 1)[:, None]
        for part in PARTS:
            level, group = self.dependence.level[:, part, groups], self.dependence.group[:, part, groups]
            shared = np.sqrt(np.concatenate([level[:, None], group[:, None] * members], axis=1))
            found.append(
                (shared.astype(np.float32), np.sqrt(1 - level - group, dtype=np.float32)[..., None, None])
            )
        return found

    @cached_property
    def _permanent(self) -> Floats:
        return np.sqrt(self.persistence.variances[:, PERMANENT, :, None], dtype=np.float32)

    @cached_property
    def _autoregressive(self) -> Floats:
        return self.persistence.autoregressive_root(self.data.times).astype(np.float32)

    @cached_property
    def _autoregressive_transposed(self) -> Floats:
        return self._autoregressive.mT.copy()

    @cached_property
    def _usual_transitory(self) -> Floats:
        return np.sqrt(self.persistence.variances[:, TRANSITORY, :, None, None], dtype=np.float32)

    @cached_property
    def _transitory(self) -> Floats:
        return np.asarray(self._usual_transitory * np.sqrt(self.precision.transitory_scale, dtype=np.float32))


# The root mean square of the whitened residuals at which the solver stops, in standard deviations.
# What a draw misses adds a little to the spread alone, since the draws are centred.
_TOLERANCE_OF_MEANS, _TOLERANCE_OF_DRAWS = 0.005, 0.05
# The correlations are drawn this often for any m, and the means are found for this many parts of those draws.
_DEPENDENCE_DRAWS, _PARTS = 100, 4
_MAX_ITERATIONS = 400
# A batch of draws holds about this many values, which stay near the processor's cache.
_BATCH_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class PanelPosterior:
    """Everything that does not depend on the number of imputations."""

    problem: Problem
    data: PanelData
    decompositions: Eigendecompositions
    persistence: PersistencePosterior
    precision: SeriesPrecision
    detrended: Detrended
    dependence: Dependence

    @classmethod
    def of(cls, problem: Problem, data: PanelData, decompositions: Eigendecompositions) -> "PanelPosterior":
        left = detrended(data, decompositions.design[decompositions.surveyed])
        persistence = fit_persistence(left.data)
        precision = SeriesPrecision.of(left.data, mean := persistence.mean())
        dependence = draw_dependence(
            left.data, mean, precision, decompositions, _DEPENDENCE_DRAWS, problem.rng(4)
        )
        return cls(problem, data, decompositions, persistence, precision, left, dependence)

    def parameters(self, count: int) -> tuple[Persistence, Dependence]:
        persistence = self.persistence.draw(count, self.problem.rng(6))
        return self._inflated(persistence), self.dependence[np.arange(count) % _DEPENDENCE_DRAWS]

    def mean_parameters(self) -> tuple[Persistence, Dependence]:
        """Kriging with the mean covariance is the best linear prediction where the covariance is in doubt."""
        mean = self.persistence.mean()
        repeated = Persistence(mean.variances[None], mean.half_life[None])[np.zeros(_PARTS, dtype=int)]
        return self._inflated(repeated), self.dependence.means(_PARTS)

    def _inflated(self, persistence: Persistence) -> Persistence:
        persistence.variances[:, PERMANENT] *= self.detrended.inflation
        return persistence

    def covariance(self, persistence: Persistence, dependence: Dependence) -> PanelCovariance:
        parts = (self.data, self.precision, self.decompositions)
        return PanelCovariance(*parts, persistence, dependence, self.detrended.slope_variance)


def _batches(fit: PanelPosterior, count: int) -> list[slice]:
    size = max(fit.data.seen.size, len(fit.decompositions.surveyed) ** 2)
    step = int(np.clip(_BATCH_VALUES // size, 1, 10))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def draw_deviations(
    fit: PanelPosterior, parameters: tuple[Persistence, Dependence], periods: slice, workers: Workers
) -> Iterator[tuple[slice, tuple[Floats, Floats, bool]]]:
    """For each batch of imputations: deviations, today's sampling errors, and whether the solver
    converged.
    """
    batches = _batches(fit, len(parameters[0].half_life))
    return zip(batches, workers.map(_draw_batch, (fit, *parameters, periods), batches), strict=True)


def mean_deviations(
    fit: PanelPosterior, parameters: tuple[Persistence, Dependence], periods: slice, workers: Workers
) -> tuple[Floats, bool]:
    """The conditional means under each of the parameters, and whether the solver converged."""
    batches = _batches(fit, len(parameters[0].half_life))
    means, solved = zip(*workers.map(_mean_batch, (fit, *parameters, periods), batches), strict=True)
    return np.concatenate(means), all(solved)


def _draw_batch(
    shared: tuple[PanelPosterior, Persistence, Dependence, slice], draws: slice
) -> tuple[Floats, Floats, bool]:
    fit, persistence, dependence, periods = shared
    covariance, rng = fit.covariance(persistence[draws], dependence[draws]), fit.problem.rng(5, draws.start)
    everywhere, in_cells = covariance.simulate(rng)
    residuals = (fit.data.deviations - in_cells).astype(np.float32)
    weights, national, solved = _ordinary_kriging(covariance, residuals, _TOLERANCE_OF_DRAWS)
    deviations = (everywhere + national)[..., periods] + covariance.times(weights, periods)
    return deviations, covariance.survey_errors(rng), solved


def _mean_batch(
    shared: tuple[PanelPosterior, Persistence, Dependence, slice], draws: slice
) -> tuple[Floats, bool]:
    fit, persistence, dependence, periods = shared
    covariance = fit.covariance(persistence[draws], dependence[draws])
    data = fit.data.deviations[None].astype(np.float32).repeat(draws.stop - draws.start, axis=0)
    weights, national, solved = _ordinary_kriging(covariance, data, _TOLERANCE_OF_MEANS)
    return national[..., periods] + covariance.times(weights, periods), solved


def _ordinary_kriging(
    covariance: PanelCovariance, residuals: Floats, tolerance: float
) -> tuple[Floats, Floats, bool]:
    """The weights w and the correction of α in Σw + α = `residuals`, by projected conjugate gradients."""
    seen, precision = covariance.data.seen.astype(np.float32), covariance.precision
    averaging = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    over_regions = np.ones((1, seen.shape[1]), np.float32)
    outlier_variance = precision.outlier_variance.astype(np.float32)

    def mean(values: Floats) -> Floats:
        return np.asarray(over_regions @ (values * averaging))

    def centred(values: Floats) -> Floats:
        values -= mean(values)
        values *= seen
        return values

    def dot(first: Floats, second: Floats) -> Floats:
        return np.asarray(
            np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))[:, None, None, None]
        )

    weights, left = np.zeros_like(residuals), centred(residuals.copy())
    direction = centred(precision.solve(left))
    size, enough = dot(left, direction), tolerance**2 * seen.sum()
    for _ in range(_MAX_ITERATIONS):
        if (size <= enough).all():
            break
        stop_if_abandoned()
        image = covariance.times(direction)
        image += outlier_variance * direction
        image = centred(image)
        # Further steps on a draw that is solved would only magnify its rounding errors.
        step = size * (size > enough) / np.maximum(dot(direction, image), 1e-30)
        weights += step * direction
        left -= step * image
        preconditioned = centred(precision.solve(left))
        size, before = dot(left, preconditioned), size
        direction *= size * (size > enough) / np.maximum(before, 1e-30)
        direction += preconditioned
    national = mean(residuals - covariance.times(weights) - outlier_variance * weights)
    # A period without a quote of the product takes the correction of the nearest one that has some.
    nearest = nearest_seen(seen.sum(axis=1) > 0)[None, :, None]
    return weights, np.take_along_axis(national, nearest, axis=3), bool((size <= enough).all())
