"""Joint draws of a panel's deviations given the prices, by Matheron's rule.

An unconditional draw is corrected by kriging its residuals. Results are (draw, product, region, period).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.covariance_grid import Eigendecompositions
from krimi_engine.imputation.models.panel.covariance import PanelCovariance
from krimi_engine.imputation.models.panel.kriging import ordinary_kriging, smooth_directions
from krimi_engine.imputation.models.panel.parameters import (
    PERMANENT,
    Dependence,
    Detrended,
    PanelData,
    Persistence,
    SeriesPrecision,
    detrended,
)
from krimi_engine.imputation.models.panel.posterior import (
    PersistencePosterior,
    draw_dependence,
    fit_persistence,
)
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.parallel.workers import Workers

# The root mean square of the whitened residuals at which the solver stops, in standard deviations.
# What a draw misses adds a little to the spread alone, since the draws are centred.
_TOLERANCE_OF_MEANS, _TOLERANCE_OF_DRAWS = 0.005, 0.05
# The correlations are drawn this often for any m, and the means are found for this many parts of those draws.
_DEPENDENCE_DRAWS, _PARTS = 100, 4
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
    # The solver's `smooth_directions`.
    smooth: Floats

    @classmethod
    def of(
        cls, problem: Problem, data: PanelData, decompositions: Eigendecompositions, workers: Workers
    ) -> "PanelPosterior":
        left = detrended(data, decompositions.design[decompositions.surveyed])
        persistence = fit_persistence(left.data, workers)
        precision = SeriesPrecision.of(left.data, mean := persistence.mean())
        dependence = draw_dependence(
            left.data, mean, precision, decompositions, _DEPENDENCE_DRAWS, problem.rng(4)
        )
        usual = (Persistence(mean.variances[None], mean.half_life[None]), dependence.means(1))
        smooth = smooth_directions(
            PanelCovariance(data, precision, decompositions, *usual, left.slope_variance)
        )
        return cls(problem, data, decompositions, persistence, precision, left, dependence, smooth)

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
    slots, (products, _, periods) = fit.precision.slots, fit.data.seen.shape
    size = max(products * periods, slots.regions.size) * len(slots.visited)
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
    everywhere, in_slots = covariance.simulate(periods, rng)
    residuals = fit.precision.slots.of_table(fit.data.deviations) - in_slots
    kriged, solved = ordinary_kriging(covariance, fit.smooth, residuals, periods, _TOLERANCE_OF_DRAWS)
    return (everywhere + kriged).mT, covariance.survey_errors(rng), solved


def _mean_batch(
    shared: tuple[PanelPosterior, Persistence, Dependence, slice], draws: slice
) -> tuple[Floats, bool]:
    fit, persistence, dependence, periods = shared
    covariance = fit.covariance(persistence[draws], dependence[draws])
    data = fit.precision.slots.of_table(fit.data.deviations)[None].repeat(draws.stop - draws.start, axis=0)
    kriged, solved = ordinary_kriging(covariance, fit.smooth, data, periods, _TOLERANCE_OF_MEANS)
    return kriged.mT, solved
