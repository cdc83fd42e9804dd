"""Fits covariance models by Fisher scoring, to the restricted likelihood or to a binned variogram.

Each criterion returns its loss, with the gradient and expected curvature towards slightly changed models.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_solve

from krimi_engine.core.arrays import Floats, evenly_spaced
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import (
    ConditioningSets,
    CovarianceModel,
    Observations,
    Pairs,
    Structure,
    chunks,
    last_given_others,
)

STEP = 1e-6
MAX_EXACT = 300
_NEIGHBOURS = 16
_MAX_TERMS = 3000
# Keeps a rare category that the sampled terms miss from making the trend singular.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Score:
    """A search may stop once it expects to gain less than `negligible`."""

    loss: float
    gradient: Floats
    curvature: Floats
    negligible: float = 1e-5


# Called with a model, and with the models in which one parameter each has grown by STEP.
Criterion: TypeAlias = Callable[[CovarianceModel, Sequence[CovarianceModel]], Score]


def weighted_squares(distance_km: Floats, semivariance: Floats, pairs: Floats) -> Criterion:
    """Bins count by their pairs over their squared distance, as in gstat."""
    weights = pairs / np.maximum(distance_km, distance_km.max() / 100) ** 2
    # The scale only sets when the search stops.
    roots = np.sqrt(1e6 * weights / (weights @ semivariance**2))

    def score(model: CovarianceModel, changed: Sequence[CovarianceModel]) -> Score:
        curve = model.semivariance(distance_km)
        derivatives = np.array([other.semivariance(distance_km) - curve for other in changed]) * roots / STEP
        misfit = roots * (curve - semivariance)
        return Score(float(misfit @ misfit / 2), derivatives @ misfit, derivatives @ derivatives.T)

    return score


def restricted_likelihood(observations: Observations) -> Criterion:
    """Minus the restricted log-likelihood: exact for few observations, else Vecchia's approximation."""
    return _exact(observations) if len(observations) <= MAX_EXACT else _approximate(observations)


class _Terms:
    """A model's covariance on fixed pairs, kept term by term so that a changed model costs little."""

    def __init__(self, pairs: Pairs, model: CovarianceModel) -> None:
        self._pairs, self._model = pairs, model
        self._correlations = [structure.correlation(pairs.distance_km) for structure in model.structures]
        self.covariance = pairs.same_record * pairs.entries(model.nugget)
        for structure, correlation in zip(model.structures, self._correlations, strict=True):
            self.covariance += pairs.entries(structure.sill) * correlation

    def derivative(self, changed: CovarianceModel) -> Floats:
        """The covariance's derivative towards a model that differs in one term."""
        pairs = self._pairs
        for old, new, values in zip(
            self._model.structures, changed.structures, self._correlations, strict=True
        ):
            if new.correlation != old.correlation:
                return (new.correlation(pairs.distance_km) - values) * pairs.entries(old.sill / STEP)
            if (new.sill != old.sill).any():
                return values * pairs.entries((new.sill - old.sill) / STEP)
        return np.asarray(pairs.same_record * pairs.entries((changed.nugget - self._model.nugget) / STEP))


def _exact(observations: Observations) -> Criterion:
    pairs, values, design = Pairs(observations.sites), observations.values, observations.design

    def score(model: CovarianceModel, changed: Sequence[CovarianceModel]) -> Score:
        terms = _Terms(pairs, model)
        factor = np.linalg.cholesky(terms.covariance)
        precision = cho_solve((factor, True), np.eye(len(values)))
        weighted = precision @ design
        information = design.T @ weighted
        projection = precision - weighted @ np.linalg.solve(information, weighted.T)
        residuals = projection @ values
        determinants = 2 * np.log(np.diagonal(factor)).sum() + np.linalg.slogdet(information)[1]
        derivatives = [terms.derivative(other) for other in changed]
        gradient = np.array(
            [
                np.vdot(projection, derivative) - residuals @ derivative @ residuals
                for derivative in derivatives
            ]
        )
        products = [projection @ derivative for derivative in derivatives]
        curvature = np.array([[(first * second.T).sum() for first in products] for second in products])
        return Score(float(determinants + values @ residuals) / 2, gradient / 2, curvature / 2)

    return score


def _approximate(observations: Observations) -> Criterion:
    conditioning_sets = ConditioningSets(observations, _NEIGHBOURS, uniform_order=True)
    members = conditioning_sets.members
    if len(members) > _MAX_TERMS:
        # The early terms tell of long distances, and a sample of the others of short ones.
        early = _MAX_TERMS // 4
        later = evenly_spaced(len(members), _MAX_TERMS - early, start=early, truncate=True)
        members = np.vstack([members[:early], members[later]])
    local = conditioning_sets.padded[members]
    ridge = _RIDGE / (observations.values.var() or 1) * np.eye(observations.design.shape[1])
    batches = [Pairs(local.sites[part]) for part in chunks(len(members), 2 * members.shape[1] ** 2)]

    def score(model: CovarianceModel, changed: Sequence[CovarianceModel]) -> Score:
        parts = [_conditionals(_Terms(pairs, model), changed) for pairs in batches]
        rows, variance_derivatives, weight_derivatives, derivative_rows = map(
            np.concatenate, zip(*parts, strict=True)
        )
        design = (rows[:, None, :] @ local.design)[:, 0]
        information = design.T @ design + ridge
        solved = np.linalg.solve(information, design.T).T
        residuals = local.values - local.design @ (solved.T @ (rows * local.values).sum(axis=1))
        errors = (rows * residuals).sum(axis=1)
        loss = (errors @ errors + np.linalg.slogdet(information)[1]) / 2 - np.log(rows[:, -1]).sum()
        score_rows = errors[:, None] * residuals + (local.design @ solved[:, :, None])[:, :, 0]
        gradient = (1 - errors**2 - (design * solved).sum(axis=1)) @ variance_derivatives / 2
        gradient -= np.tensordot(score_rows[:, :-1], weight_derivatives, 2)
        curvature = variance_derivatives.T @ variance_derivatives / 2
        curvature += np.tensordot(weight_derivatives, derivative_rows, ([0, 1], [0, 1]))
        return Score(float(loss), gradient, curvature, negligible=0.02)

    return score


def _conditionals(terms: _Terms, changed: Sequence[CovarianceModel]) -> tuple[Floats, Floats, Floats, Floats]:
    """Whitening rows, and how each parameter moves the log variance and the scaled weights.

    With rows a = (−b, 1)/√d for weights b and variance d: ∂log d = a'∂C a, and ∂b/√d = C⁻¹(∂C a).
    """
    neighbour_covariance = terms.covariance[:, :-1, :-1]
    weights, variance = last_given_others(terms.covariance)
    rows = np.column_stack([-weights, np.ones(len(weights))]) / np.sqrt(variance)[:, None]
    derivative_rows = np.concatenate(
        [terms.derivative(other) @ rows[:, :, None] for other in changed], axis=2
    )
    return (
        rows,
        (rows[:, None, :] @ derivative_rows)[:, 0],
        np.linalg.solve(neighbour_covariance, derivative_rows[:, :-1]),
        derivative_rows[:, :-1],
    )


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
