"""Fits covariance models by Fisher scoring, in parameters that keep every model valid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import CovarianceModel, Structure
from krimi_engine.spatial.criteria import STEP, Criterion, Score

# Shares of the variance. The least nugget keeps two outlets at one address apart.
MIN_VARIANCE = 1e-6
_MAX_VARIANCE = 1e3
_RANGE_IN_EXTENTS = (1e-4, 3.0)
_MAX_FISHER_Z = 3.0
_MAX_STEPS = 60
# How many times the expected gain of one step may still be to come.
_OPTIMISM = 5


@dataclass(frozen=True, eq=False)
class CovarianceFit:
    model: CovarianceModel
    loss: float
    parameters: int


@dataclass(frozen=True)
class CovarianceFamily:
    """The models to search: a nugget and one structure for each starting correlation.

    `variance` and `extent_km` give the scale of the data. `nugget`, `sill` and `range_km` are fixed if given.
    """

    starts: tuple[Correlation, ...]
    variance: float
    extent_km: float
    nugget: float | None = None
    sill: float | None = None
    range_km: float | None = None
    nugget_share: float = 0.4


def fit_model(criterion: Criterion, family: CovarianceFamily, to_beat: float = inf) -> CovarianceFit:
    """The search gives up once it has no prospect of a loss below `to_beat`."""
    count = len(family.starts)
    nugget = family.variance * family.nugget_share
    variance_limits = [family.variance * MIN_VARIANCE, family.variance * _MAX_VARIANCE]
    range_limits = [family.extent_km * times for times in _RANGE_IN_EXTENTS]
    start = np.array(
        [nugget, *[(family.variance - nugget) / count] * count, *(c.range_km for c in family.starts)]
    )
    limits = np.array([variance_limits] * (count + 1) + [range_limits] * count)
    for place, fixed in ((0, family.nugget), (1, family.sill), (count + 1, family.range_km)):
        if fixed is not None:
            limits[place] = fixed or variance_limits[0]

    def build(parameters: Floats) -> CovarianceModel:
        nugget, *rest = np.exp(parameters).tolist()
        terms = zip(rest[:count], family.starts, rest[count:], strict=True)
        return CovarianceModel.of_one(nugget, *((sill, replace(c, range_km=km)) for sill, c, km in terms))

    return _minimise(criterion, build, np.log(start), np.log(limits), to_beat)


def fit_coregionalisation(
    criterion: Criterion, price: CovarianceModel, second_variance: float
) -> CovarianceFit:
    """Two variables that share the price's correlation functions.

    Each term has two variances and a correlation inside (−1, 1), so its matrix is positive definite.
    """
    first = np.array([price.price_nugget, *(structure.sill[0, 0] for structure in price.structures)])
    second = np.full(len(first), second_variance / len(first))
    first = np.maximum(first, price.price_variance / 100)
    start = np.column_stack([np.log(first), np.log(second), np.zeros(len(first))])
    totals = np.array([price.price_variance, second_variance])
    low = [*np.log(totals * MIN_VARIANCE), -_MAX_FISHER_Z]
    high = [*np.log(totals * _MAX_VARIANCE), _MAX_FISHER_Z]

    def build(parameters: Floats) -> CovarianceModel:
        matrices = []
        for log_first, log_second, fisher_z in parameters.reshape(-1, 3):
            shared = np.tanh(fisher_z) * np.exp((log_first + log_second) / 2)
            matrices.append(np.array([[np.exp(log_first), shared], [shared, np.exp(log_second)]]))
        terms = zip(matrices[1:], price.structures, strict=True)
        return CovarianceModel(matrices[0], tuple(Structure(sill, old.correlation) for sill, old in terms))

    return _minimise(criterion, build, start.ravel(), np.tile(np.column_stack([low, high]), (len(first), 1)))


def _minimise(
    criterion: Criterion,
    build: Callable[[Floats], CovarianceModel],
    start: Floats,
    limits: Floats,
    to_beat: float = inf,
) -> CovarianceFit:
    """Levenberg and Marquardt's damped scoring, within limits."""
    low, high = limits.T
    here = np.clip(start, low, high)

    def score_at(parameters: Floats) -> Score:
        return criterion(build(parameters), [build(parameters + step) for step in STEP * np.eye(len(start))])

    score, damping = score_at(here), 0.1
    for number in range(_MAX_STEPS):
        free = ~(((here <= low) & (score.gradient >= 0)) | ((here >= high) & (score.gradient <= 0)))
        curvature, gradient = score.curvature[np.ix_(free, free)], score.gradient[free]
        step = np.zeros(len(here))
        while True:
            step[free] = -np.linalg.solve(curvature + damping * np.eye(free.sum()), gradient)
            if np.abs(step).max() <= 2:
                break
            damping *= 2
        gain = -score.gradient @ step / 2
        if gain < score.negligible or (number > 0 and score.loss - _OPTIMISM * gain > to_beat):
            break
        there = np.clip(here + step, low, high)
        trial = score_at(there)
        if trial.loss < score.loss:
            here, score, damping = there, trial, damping / 4
        else:
            damping = 4 * damping + float(-score.gradient @ step / (step @ step))
    return CovarianceFit(build(here), score.loss, int((low < high).sum()))
