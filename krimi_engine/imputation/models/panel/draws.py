"""Joint draws of all deviations given the prices, by Matheron's rule (Wilson et al. 2021).

An unconditional draw is corrected by kriging its residuals. With a free α that is ordinary kriging: the
weights sum to zero over the regions of each product and period. Conjugate gradients solve for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.covariance_grid import Eigendecompositions
from krimi_engine.imputation.models.panel.covariance import PanelCovariance
from krimi_engine.imputation.models.panel.dependence import draw_dependence
from krimi_engine.imputation.models.panel.parameters import PERMANENT, Dependence, PanelData, Persistence
from krimi_engine.imputation.models.panel.persistence import PersistencePosterior, fit_persistence
from krimi_engine.imputation.models.panel.series import Detrended, SeriesPrecision, detrended
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.parallel.workers import Workers, stop_if_abandoned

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
