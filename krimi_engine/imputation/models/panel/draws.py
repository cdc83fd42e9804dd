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
        for table, index, share in zip(fields, shares.range_index, shares.spatial, strict=True):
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
        fields = rng.standard_normal((*shares.spatial.shape, len(design)))
        fields *= np.sqrt(1 - shares.spatial - shares.trend)[..., None]
        slopes = rng.standard_normal((*shares.trend.shape, design.shape[1]))
        fields += np.sqrt(shares.trend)[..., None] * slopes @ design.T
        for index, field in enumerate(self.decompositions.fields):
            if (rows := shares.range_index == index).any():
                scale = np.sqrt(shares.spatial[rows, None] / contrast_variance(field.surveyed_covariance))
                fields[rows] += scale * field.simulate(int(rows.sum()), rng)
        return fields.astype(np.float32)

    def _over_space(self, fields: Floats, shares: SpatialShares, everywhere: bool) -> Floats:
        """Each (draw, field) row times its own correlation matrix between regions."""
        design, surveyed = self.decompositions.design, self.decompositions.surveyed
        slopes = shares.trend[..., None] * (fields @ design[surveyed])
        total = slopes @ (design if everywhere else design[surveyed]).T
        total[..., surveyed if everywhere else slice(None)] += (1 - shares.spatial - shares.trend)[
            ..., None
        ] * fields
        for index, field in enumerate(self.decompositions.fields):
            if (rows := shares.range_index == index).any():
                scaled = shares.spatial[rows, None] / self._contrast_variances[index] * fields[rows]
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
        each = (np.broadcast_to(one[:, None], rows.shape[:2]) for one in vars(shares).values())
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
        for (draw, part), share in np.ndenumerate(shares.spatial):
            index = shares.range_index[draw, part]
            correlation = (
                self.decompositions.fields[index].surveyed_covariance / self._contrast_variances[index]
            )
            matrices[part, draw] = share * correlation + (1 - share) * np.eye(size)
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
_TOLERANCE = 0.02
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

    @classmethod
    def of(cls, problem: Problem, data: PanelData, decompositions: Eigendecompositions) -> "PanelPosterior":
        left = detrended(data, decompositions.design[decompositions.surveyed])
        posterior = fit_persistence(left.data)
        return cls(
            problem, data, decompositions, posterior, SeriesPrecision.of(left.data, posterior.mean()), left
        )

    def parameters(self, count: int) -> tuple[Persistence, Dependence]:
        mean, rng = self.persistence.mean(), self.problem.rng(4)
        dependence = draw_dependence(
            self.detrended.data, mean, self.precision, self.decompositions, count, rng
        )
        persistence = self.persistence.draw(count, rng)
        persistence.variances[:, PERMANENT] *= self.detrended.inflation
        return persistence, dependence


def draw_deviations(
    fit: PanelPosterior, parameters: tuple[Persistence, Dependence], periods: slice, workers: Workers
) -> Iterator[tuple[slice, tuple[Floats, Floats, bool]]]:
    """For each batch of imputations: deviations, today's sampling errors, and whether the solver
    converged.
    """
    count, size = len(parameters[0].half_life), max(fit.data.seen.size, len(fit.decompositions.surveyed) ** 2)
    step = int(np.clip(_BATCH_VALUES // size, 1, 10))
    batches = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    return zip(batches, workers.map(_draw_batch, (fit, *parameters, periods), batches), strict=True)


def _draw_batch(
    shared: tuple[PanelPosterior, Persistence, Dependence, slice], draws: slice
) -> tuple[Floats, Floats, bool]:
    fit, persistence, dependence, periods = shared
    covariance = PanelCovariance(
        fit.data,
        fit.precision,
        fit.decompositions,
        persistence[draws],
        dependence[draws],
        fit.detrended.slope_variance,
    )
    rng = fit.problem.rng(5, draws.start)
    everywhere, in_cells = covariance.simulate(rng)
    weights, national, solved = _ordinary_kriging(
        covariance, (fit.data.deviations - in_cells).astype(np.float32)
    )
    return (
        (everywhere + national)[..., periods] + covariance.times(weights, periods),
        covariance.survey_errors(rng),
        solved,
    )


def _ordinary_kriging(covariance: PanelCovariance, residuals: Floats) -> tuple[Floats, Floats, bool]:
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
    size, enough = dot(left, direction), _TOLERANCE**2 * seen.sum()
    for _ in range(_MAX_ITERATIONS):
        if (size <= enough).all():
            break
        stop_if_abandoned()
        image = covariance.times(direction)
        image += outlier_variance * direction
        image = centred(image)
        step = size / np.maximum(dot(direction, image), 1e-30)
        weights += step * direction
        left -= step * image
        preconditioned = centred(precision.solve(left))
        size, before = dot(left, preconditioned), size
        direction *= size / np.maximum(before, 1e-30)
        direction += preconditioned
    national = mean(residuals - covariance.times(weights) - outlier_variance * weights)
    return weights, national, bool((size <= enough).all())
