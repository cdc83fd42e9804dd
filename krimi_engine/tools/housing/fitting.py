"""The penalised fit: distributions and links, the choice of smoothing, and the iteration.

Only X'WX and two sums enter, so the cost does not depend on the number of sales.

This is the iteration of mgcv's `bam`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.special import gammainc, gammaincc, gammaln, ndtri

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message, joined

# `HedonicOptions` lists their values.
Distribution: TypeAlias = str
Link: TypeAlias = str
Criterion: TypeAlias = str
# Gives a criterion's Hessian, which only an accepted step needs.
Curvature: TypeAlias = Callable[[], Floats]

# A forecast centuries ahead must stay a number.
_LARGEST_LOG = 300.0


def bounded_exp(values: Floats) -> Floats:
    return np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG))


@dataclass(frozen=True)
class Family:
    distribution: Distribution = "gamma"
    link: Link = "log"

    @property
    def label(self) -> Message:
        names = {"gamma": Message("gamma"), "normal": Message("normal")}
        links = {"log": Message("log link"), "identity": Message("identity link")}
        return joined([names[self.distribution], links[self.link]])

    @property
    def has_unit_weights(self) -> bool:
        """Then X'WX never changes, and an iteration costs two products of X with a vector."""
        return (self.distribution == "gamma") == (self.link == "log")

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean) if self.link == "log" else mean

    def mean(self, predictor: Floats) -> Floats:
        return bounded_exp(predictor) if self.link == "log" else predictor

    def weights(self, mean: Floats) -> Floats:
        """Fisher's weights, 1 / (V(μ) g'(μ)²)."""
        return mean ** (2 * (self.link == "log") - 2 * (self.distribution == "gamma"))

    def working_residuals(self, observed: Floats, mean: Floats) -> Floats:
        return observed / mean - 1 if self.link == "log" else observed - mean

    def deviances(self, observed: Floats, mean: Floats) -> Floats:
        """Each observation's part of the deviance; infinite where the mean is impossible."""
        if self.distribution == "normal":
            return (observed - mean) ** 2
        if mean.min() <= 0:
            return np.full(len(mean), np.inf)
        ratio = observed / mean
        return np.maximum(2 * (ratio - 1 - np.log(ratio)), 0.0)

    def quantile_residuals(self, observed: Floats, mean: Floats, scale: float) -> Floats:
        """Standard normal if the family is right. Deviance residuals are not: the gamma's lie too low."""
        if self.distribution == "normal":
            return np.divide(observed - mean, np.sqrt(scale))
        scaled = observed / (mean * scale)
        below, above = gammainc(1 / scale, scaled), gammaincc(1 / scale, scaled)
        return np.asarray(np.sign(below - above) * -ndtri(np.minimum(below, above).clip(min=1e-300)))

    def log_likelihood(self, observed: Floats, mean: Floats) -> float:
        """With the scale at deviance / n, as in R's `glm`."""
        count = len(observed)
        scale = max(float(self.deviances(observed, mean).mean()), 1e-30)
        if self.distribution == "normal":
            return float(-count / 2 * (np.log(2 * np.pi * scale) + 1))
        ratio = observed / (mean * scale)
        return float(np.sum(np.log(ratio) / scale - ratio - np.log(observed)) - count * gammaln(1 / scale))


GAMMA_LOG = Family("gamma", "log")
FAMILIES = (
    GAMMA_LOG,
    Family("gamma", "identity"),
    Family("normal", "log"),
    Family("normal", "identity"),
)


_LOG_BOUNDS = (-18.0, 25.0)
_LONGEST_STEP = 3.0
_STEPS = 100
_SMOOTHING_HALVINGS = 20
_FLAT = 1e-6
_DIFFERENCE = 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Floats
    inverse: Floats
    log_determinant: float
    squares: float
    penalised_squares: float


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The problem in terms of the residuals r at `start`, which keeps small sums of squares exact.

    `gram` is X'WX, `score` X'Wr and `squares` r'Wr. Each row of `penalties` is a diagonal.
    """

    gram: Floats
    score: Floats
    squares: float
    start: Floats
    penalties: Floats
    count: int
    # Below this a sum of squares is rounding error, as when all prices are the same.
    least_squares: float

    def solve(self, logs: Floats) -> Solution:
        ridge = np.exp(logs) @ self.penalties
        factor = np.linalg.cholesky(self.gram + np.diag(ridge))
        lower = dpotri(factor, lower=True)[0]
        inverse = lower + np.tril(lower, -1).T
        step = inverse @ (self.score - ridge * self.start)
        coefficients = self.start + step
        squares = max(float(self.squares - step @ (2 * self.score - self.gram @ step)), self.least_squares)
        log_determinant = 2 * float(np.log(np.diagonal(factor)).sum())
        return Solution(coefficients, inverse, log_determinant, squares, squares + ridge @ coefficients**2)

    def reml(self, logs: Floats) -> tuple[float, Floats, Curvature]:
        """Minus the restricted log likelihood with the scale profiled out, and its derivatives."""
        solution = self.solve(logs)
        parts = np.exp(logs)[:, None] * self.penalties
        ridge, inverse, squares = parts.sum(axis=0), solution.inverse, solution.penalised_squares
        penalised = ridge > 0
        freedom = self.count - int((~penalised).sum())
        value = freedom * np.log(squares) + solution.log_determinant - np.log(ridge[penalised]).sum()
        shares, pulls = parts[:, penalised] / ridge[penalised], parts * solution.coefficients
        sizes = pulls @ solution.coefficients / squares
        gradient = (freedom * sizes + parts @ np.diagonal(inverse) - shares.sum(axis=1)) / 2

        def curvature() -> Floats:
            of_squares = freedom * (2 * pulls @ inverse @ pulls.T / squares + np.outer(sizes, sizes))
            of_determinants = shares @ shares.T - parts @ inverse**2 @ parts.T
            return np.asarray(np.diag(gradient) + (of_determinants - of_squares) / 2)

        return float(value) / 2, gradient, curvature

    def gcv(self, logs: Floats) -> tuple[float, Floats, Curvature]:
        """n/2 times the log of RSS / (n - edf)², which is on the scale of `reml`, and its derivatives."""
        value, gradient = self._gcv(logs)

        def curvature() -> Floats:
            nudged = [self._gcv(logs + _DIFFERENCE * unit)[1] for unit in np.eye(len(logs))]
            return np.asarray((nudged - gradient) / _DIFFERENCE)

        return value, gradient, curvature

    def _gcv(self, logs: Floats) -> tuple[float, Floats]:
        solution = self.solve(logs)
        parts = np.exp(logs)[:, None] * self.penalties
        ridge, inverse, coefficients = parts.sum(axis=0), solution.inverse, solution.coefficients
        freedom = self.count - len(ridge) + ridge @ np.diagonal(inverse)
        squares_slopes = 2 * coefficients * (inverse @ (ridge * coefficients))
        freedom_slopes = np.diagonal(inverse) - inverse**2 @ ridge
        slopes = squares_slopes / solution.squares - 2 * freedom_slopes / freedom
        half = self.count / 2
        return half * float(np.log(solution.squares / freedom**2)), half * parts @ slopes


def choose_smoothing(model: WorkingModel, criterion: Criterion, logs: Floats) -> Floats:
    """Newton's method on the log smoothing parameters.

    Steps are short because the criterion is flat for a straight line, where a general optimiser gets stuck.
    """
    objective = model.reml if criterion == "reml" else model.gcv
    value, gradient, curvature = objective(logs)
    for _ in range(_STEPS):
        blocked = np.where(gradient > 0, logs <= _LOG_BOUNDS[0], logs >= _LOG_BOUNDS[1])
        free = np.flatnonzero(~blocked & (np.abs(gradient) > _FLAT))
        if not len(free):
            break
        hessian = curvature()[np.ix_(free, free)]
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        lengths = -(directions.T @ gradient[free]) / np.maximum(np.abs(curvatures), 1e-12)
        step = np.zeros(len(logs))
        step[free] = directions @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
        if -gradient @ step < _FLAT:
            break
        for _ in range(_SMOOTHING_HALVINGS):
            trial = np.clip(logs + step, *_LOG_BOUNDS)
            trial_value, trial_gradient, curvature = objective(trial)
            if trial_value < value:
                break
            step /= 2
        else:
            break
        logs, value, gradient = trial, trial_value, trial_gradient
    return logs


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
