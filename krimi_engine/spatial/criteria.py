"""How well a covariance model fits: the restricted likelihood, or weighted squares on a binned variogram.

Each criterion returns its loss, with the gradient and expected curvature towards slightly changed models.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_solve

from krimi_engine.core.arrays import Floats
from krimi_engine.core.subsampling import evenly_spaced
from krimi_engine.spatial.covariance import CovarianceModel, Observations, Pairs
from krimi_engine.spatial.neighbourhoods import ConditioningSets, chunks, last_given_others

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
