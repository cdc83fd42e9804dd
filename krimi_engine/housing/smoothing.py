"""Smoothing parameters of a penalised least-squares problem, by REML or GCV.

Only X'WX and two sums enter, so the cost does not depend on the number of sales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from krimi_engine.core.arrays import Floats
from krimi_engine.housing.families import Criterion

_LOG_BOUNDS = (-18.0, 25.0)
_LONGEST_STEP = 3.0
_STEPS = 100
_HALVINGS = 20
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
        inverse = cho_solve((factor, True), np.eye(len(ridge)), check_finite=False)
        step = inverse @ (self.score - ridge * self.start)
        coefficients = self.start + step
        squares = max(float(self.squares - step @ (2 * self.score - self.gram @ step)), self.least_squares)
        log_determinant = 2 * float(np.log(np.diagonal(factor)).sum())
        return Solution(coefficients, inverse, log_determinant, squares, squares + ridge @ coefficients**2)

    def reml(self, logs: Floats) -> tuple[float, Floats]:
        """Minus the restricted log likelihood with the scale profiled out, and its gradient."""
        solution = self.solve(logs)
        parts = np.exp(logs)[:, None] * self.penalties
        ridge = parts.sum(axis=0)
        penalised = ridge > 0
        freedom = self.count - int((~penalised).sum())
        value = freedom * np.log(solution.penalised_squares) + solution.log_determinant
        slopes = freedom * solution.coefficients**2 / solution.penalised_squares + np.diagonal(
            solution.inverse
        )
        slopes[penalised] -= 1 / ridge[penalised]
        return float(value - np.log(ridge[penalised]).sum()) / 2, parts @ slopes / 2

    def gcv(self, logs: Floats) -> tuple[float, Floats]:
        """n/2 times the log of RSS / (n - edf)², which is on the scale of `reml`, and its gradient."""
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
    value, gradient = objective(logs)
    for _ in range(_STEPS):
        blocked = np.where(gradient > 0, logs <= _LOG_BOUNDS[0], logs >= _LOG_BOUNDS[1])
        free = np.flatnonzero(~blocked & (np.abs(gradient) > _FLAT))
        if not len(free):
            break
        nudged = [objective(logs + _DIFFERENCE * unit)[1] for unit in np.eye(len(logs))[free]]
        hessian = (np.array(nudged) - gradient)[:, free] / _DIFFERENCE
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        lengths = -(directions.T @ gradient[free]) / np.maximum(np.abs(curvatures), 1e-12)
        step = np.zeros(len(logs))
        step[free] = directions @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
        if -gradient @ step < _FLAT:
            break
        for _ in range(_HALVINGS):
            trial = np.clip(logs + step, *_LOG_BOUNDS)
            trial_value, trial_gradient = objective(trial)
            if trial_value < value:
                break
            step /= 2
        else:
            break
        logs, value, gradient = trial, trial_value, trial_gradient
    return logs
