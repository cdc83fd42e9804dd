"""Penalised iteratively reweighted least squares, choosing the smoothing anew in each working model.

This is the iteration of mgcv's `bam`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.housing.families import Criterion, Family
from krimi_engine.housing.smoothing import WorkingModel, choose_smoothing

_ITERATIONS = 200
_HALVINGS = 30
_TOLERANCE = 1e-10
_REDUNDANT = 1e-10
_GRAM_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """Coefficients apply to columns minus `centres`. Those not `kept` are redundant, and fixed at zero.

    `covariance` is the Bayesian one. `edf` and the wider `test_edf` are per column, `ridge` is the penalty.
    """

    centres: Floats
    kept: Mask
    coefficients: Floats
    covariance: Floats
    gram: Floats
    ridge: Floats
    edf: Floats
    test_edf: Floats
    scale: float
    predictor: Floats
    deviance: float
    converged: bool

    @property
    def residual_df(self) -> float:
        return len(self.predictor) - float(self.edf.sum())


def fit_penalised(
    matrix: Floats, penalties: Floats, observed: Floats, family: Family, criterion: Criterion
) -> PenalisedFit:
    """The first column is the intercept. The others are centred in place, since the matrix can be huge."""
    centres = matrix.mean(axis=0)
    centres[0] = 0
    matrix -= centres
    gram: Floats = matrix.T @ matrix
    kept = _independent(gram, penalties.sum(axis=0) > 0, centres)
    square = np.ix_(kept, kept)

    def spread(values: Floats) -> Floats:
        full = np.zeros(len(kept))
        full[kept] = values
        return full

    coefficients: Floats = np.zeros(int(kept.sum()))
    coefficients[0] = family.predictor(observed.mean(keepdims=True))[0]
    predictor = np.full(len(observed), coefficients[0])
    typical_weight = float(family.weights(family.mean(predictor[:1]))[0])
    penalties = _balanced(penalties[:, kept], np.diagonal(gram)[kept] * typical_weight)
    least_squares = 1e-24 * len(observed) * typical_weight * (1 + coefficients[0] ** 2)
    logs: Floats = np.zeros(len(penalties))
    converged = False
    for iteration in range(_ITERATIONS):
        mean = family.mean(predictor)
        weights, residuals = family.weights(mean), family.working_residuals(observed, mean)
        if on_logs := iteration == 0 and family.link == "log":
            # A first fit to the log prices is safe from the few that are many times the mean.
            residuals = np.log(observed) - predictor
        if not family.has_unit_weights:
            gram = _weighted_gram(matrix, weights)
        score, squares = ((weights * residuals) @ matrix)[kept], float(weights @ residuals**2)
        working = WorkingModel(
            gram[square], score, squares, coefficients, penalties, len(observed), least_squares
        )
        logs = choose_smoothing(working, criterion, logs)
        solution, ridge = working.solve(logs), np.exp(logs) @ penalties
        step = solution.coefficients - coefficients
        shift = matrix @ spread(step)
        converged = iteration > 0 and weights @ shift**2 <= _TOLERANCE * squares + least_squares
        before = family.deviances(observed, mean).sum() + ridge @ coefficients**2
        for _ in range(_HALVINGS):
            after = family.deviances(observed, family.mean(predictor + shift)).sum()
            if converged or on_logs or after + ridge @ (coefficients + step) ** 2 <= before:
                break
            step, shift = step / 2, shift / 2
        else:
            break
        coefficients, predictor = coefficients + step, predictor + shift
        if converged:
            break

    influence = np.eye(len(ridge)) - solution.inverse * ridge
    edf = np.diagonal(influence)
    scale = solution.squares / (len(observed) - float(edf.sum()))
    covariance = np.zeros_like(gram)
    covariance[square] = solution.inverse * scale
    return PenalisedFit(
        centres=centres,
        kept=kept,
        coefficients=spread(coefficients),
        covariance=covariance,
        gram=gram,
        ridge=spread(ridge),
        edf=spread(edf),
        test_edf=spread(2 * edf - np.einsum("ij,ji->i", influence, influence)),
        scale=scale,
        predictor=predictor,
        deviance=float(family.deviances(observed, family.mean(predictor)).sum()),
        converged=bool(converged),
    )


def _weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    gram = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), _GRAM_ROWS):
        rows = slice(start, start + _GRAM_ROWS)
        weighted = matrix[rows] * np.sqrt(weights[rows, None])
        gram += weighted.T @ weighted
    return gram


def _balanced(penalties: Floats, information: Floats) -> Floats:
    """Scale each penalty so that at a smoothing parameter of 1 it halves its median column."""
    return np.array([row * np.median(information[row > 0] / row[row > 0]) for row in penalties]).reshape(
        penalties.shape
    )


def _independent(gram: Floats, penalised: Mask, centres: Floats) -> Mask:
    """Drop each unpenalised column that the earlier ones explain; the penalty identifies all others."""
    sizes = np.diagonal(gram)
    varies = sizes > 1e-20 * gram[0, 0] * centres**2
    candidates = np.flatnonzero(~penalised & varies)
    factor = np.zeros((len(candidates),) * 2)
    chosen: list[int] = []
    for column in candidates:
        count = len(chosen)
        known = solve_triangular(factor[:count, :count], gram[chosen, column], lower=True, check_finite=False)
        rest = sizes[column] - known @ known
        if rest > _REDUNDANT * sizes[column]:
            factor[count, : count + 1] = [*known, np.sqrt(rest)]
            chosen.append(int(column))
    kept = penalised.copy()
    kept[chosen] = True
    return kept
