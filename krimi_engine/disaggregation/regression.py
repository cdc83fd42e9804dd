"""The regression of the parents' values on their aggregated indicators, at one value of ρ."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from krimi_engine.core.arrays import Floats

# Slopes of standardised indicators are N(0, κ²σ²), and κ is half-Cauchy: a grid on log κ integrates it out.
_KAPPAS = np.exp(np.linspace(-4, 16, 51))
_LOG_PRIOR = np.log(_KAPPAS / (1 + _KAPPAS**2))
# Residuals smaller than this share of the values are rounding error.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Regression:
    """β and σ² given ρ, as a mixture of normal-inverse-gamma parts: one for each κ, or one without a prior.

    `score` is the log marginal likelihood with the prior, and the profile log likelihood without it.
    """

    score: float
    df: int
    # (part,)
    probabilities: Floats
    squares: Floats
    # (part, axis): mean and spread over σ of the slopes along the rows of `axes`.
    means: Floats
    spreads: Floats
    axes: Floats
    # Given the slopes b, the intercept is `level - tilt @ b`, with spread `level_spread` times σ.
    level: float
    tilt: Floats
    level_spread: float

    @property
    def coefficients(self) -> Floats:
        slopes = self.probabilities @ self.means @ self.axes
        return np.concatenate([[self.level - self.tilt @ slopes], slopes])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients as (draw, term), and σ as (draw, 1)."""
        parts = rng.choice(len(self.probabilities), count, p=self.probabilities)
        sigma = np.sqrt(self.squares[parts] / rng.chisquare(self.df, count))[:, None]
        noise = sigma * rng.standard_normal((count, 1 + len(self.tilt)))
        slopes = (self.means[parts] + self.spreads[parts] * noise[:, 1:]) @ self.axes
        intercept = self.level - slopes @ self.tilt + self.level_spread * noise[:, 0]
        return np.column_stack([intercept, slopes]), sigma


def regress(values: Floats, design: Floats, covariance: Floats, bayesian: bool) -> Regression:
    """Generalised least squares for values ~ N(design β, σ² covariance). The intercept comes first."""
    factor = np.linalg.cholesky(covariance)
    white = solve_triangular(factor, np.column_stack([values, design]), lower=True, check_finite=False)
    constant, others = white[:, 1], np.delete(white, 1, axis=1)
    length = np.linalg.norm(constant)
    along = constant @ others / length**2
    centred = others - np.outer(constant, along)
    # With more slopes than parents, empty rows keep the directions in which only the prior speaks.
    centred = np.pad(centred, [(0, max(design.shape[1] - len(values), 0)), (0, 0)])
    basis, singular, axes = np.linalg.svd(centred[:, 1:], full_matrices=False)
    explained = basis.T @ centred[:, 0]
    floor = (_ROUNDING * np.linalg.norm(white[:, 0])) ** 2 or _ROUNDING**2
    rest = max(float(((centred[:, 0] - basis @ explained) ** 2).sum()), floor)
    log_root = np.log(np.diagonal(factor)).sum()

    count = len(values)
    ridge = 1 / _KAPPAS[:, None] ** 2 if bayesian else np.zeros((1, 1))
    precision = singular**2 + ridge
    squares = rest + (explained**2 * ridge / precision).sum(axis=1)
    if bayesian:
        df = count - 1
        scores = _LOG_PRIOR - np.log(precision / ridge).sum(axis=1) / 2 - df / 2 * np.log(squares)
        scores -= log_root + np.log(length)
    else:
        df = count - design.shape[1]
        scores = -log_root - count / 2 * (np.log(2 * np.pi * squares / count) + 1)
    score = float(logsumexp(scores))
    return Regression(
        score=score,
        df=df,
        probabilities=np.exp(scores - score),
        squares=squares,
        means=singular * explained / precision,
        spreads=precision**-0.5,
        axes=axes,
        level=along[0],
        tilt=along[1:],
        level_spread=float(1 / length),
    )
