"""The spatial autoregressive Chow-Lin model on plain arrays (Polasek, Llano and Sellner 2010).

    z = ρWz + Xβ + ε,   ε ~ N(0, σ²I),   and only Cz is observed.

Given ρ the model is conjugate, so a grid on ρ gives independent draws where the paper runs a Markov chain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu
from scipy.special import logsumexp, softmax

from krimi_engine.core.arrays import Floats
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.spatial.linalg import condition, gain_matrix
from krimi_engine.tools.totals.options import RHO_LIMIT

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


_CELLS = 32
# A cell this far below the best log score has no weight to speak of.
_NEGLIGIBLE = 10
# Half the 95 % point of χ² with one degree of freedom.
_LIKELIHOOD_DROP = 1.92


@dataclass(frozen=True, eq=False)
class ChowLinModel:
    """W with rows that sum to 1 (dense or sparse), X with the intercept first, C, and the observed Cz."""

    weights: Any
    design: Floats
    aggregation: Floats
    targets: Floats


class ReducedForm:
    """The model at one ρ: z = R⁻¹(Xβ + ε) with R = I − ρW (eq. 4 to 6)."""

    def __init__(self, model: ChowLinModel, rho: float) -> None:
        self.model = model
        self.solve: Callable[[Floats], Floats]
        if sparse.issparse(model.weights):
            factors = splu(sparse.csc_array(sparse.eye_array(len(model.design)) - rho * model.weights))
            self.solve = factors.solve
            self.aggregated = factors.solve(model.aggregation.T, "T").T
        else:
            spread = -rho * model.weights
            spread[np.diag_indices_from(spread)] += 1
            # The transpose is in the order that LAPACK wants, which saves a copy.
            transposed = linalg.lu_factor(spread.T, overwrite_a=True, check_finite=False)
            self.solve = partial(linalg.lu_solve, transposed, trans=1, check_finite=False)
            self.aggregated = linalg.lu_solve(transposed, model.aggregation.T, check_finite=False).T
        self.parent_design: Floats = self.aggregated @ model.design
        self.parent_covariance: Floats = self.aggregated @ self.aggregated.T

    def regress(self, bayesian: bool) -> Regression:
        return regress(self.model.targets, self.parent_design, self.parent_covariance, bayesian)

    @cached_property
    def gain(self) -> Floats:
        return gain_matrix(self.solve(self.aggregated.T), self.model.aggregation)

    def with_gain(self, values: Floats) -> Floats:
        return condition(values, self.gain, self.model.aggregation, self.model.targets)


@dataclass(frozen=True, eq=False)
class ChowLinFit:
    """Values of ρ with their probabilities; one value for maximum likelihood or a given ρ."""

    model: ChowLinModel
    bayesian: bool
    rhos: Floats
    probabilities: Floats
    rho_interval: tuple[float, float]
    # The log marginal likelihood up to a constant, or the maximum of the log likelihood.
    score: float

    @property
    def rho(self) -> float:
        return float(self.probabilities @ self.rhos)

    def parts(self, progress: Progress = silent) -> Iterator[tuple[ReducedForm, Regression]]:
        for done, rho in enumerate(self.rhos, 1):
            form = ReducedForm(self.model, rho)
            yield form, form.regress(self.bayesian)
            progress(done / len(self.rhos))


@dataclass(frozen=True, eq=False)
class DistrictPrediction:
    """Both point forecasts (eq. 7 and 9), with draws as (draw, district) and (draw, term)."""

    without_gain: Floats
    with_gain: Floats
    coefficients: Floats
    draws: Floats
    coefficient_draws: Floats


def fit(
    model: ChowLinModel, bayesian: bool, rho: float | None = None, progress: Progress = silent
) -> ChowLinFit:
    """The posterior of ρ under a uniform prior, or its maximum likelihood estimate."""

    def score(rho: float) -> float:
        # The flat prior is on the mean level β₀/(1 − ρ). On β₀ itself it would pull ρ away from 1.
        return ReducedForm(model, rho).regress(bayesian).score - bayesian * float(np.log(1 - rho))

    if rho is not None:
        return ChowLinFit(model, bayesian, np.array([rho]), np.ones(1), (rho, rho), score(rho))
    rhos, scores = _scored_cells(score, progress)
    half = (rhos[1] - rhos[0]) / 2
    if bayesian:
        probabilities = softmax(scores)
        edges = np.append(rhos - half, rhos[-1] + half)
        lower, upper = np.interp([0.025, 0.975], np.append(0, probabilities.cumsum()), edges)
        kept = scores > scores.max() - _NEGLIGIBLE
        evidence = float(logsumexp(scores) + np.log(half / RHO_LIMIT))
        return ChowLinFit(
            model, True, rhos[kept], softmax(scores[kept]), (float(lower), float(upper)), evidence
        )
    bounds = np.clip(rhos[scores.argmax()] + np.array([-2, 2]) * half, -RHO_LIMIT, RHO_LIMIT)
    best = optimize.minimize_scalar(lambda rho: -score(rho), bounds=bounds, options={"xatol": 1e-8})
    likely = np.append(rhos[scores >= -best.fun - _LIKELIHOOD_DROP], best.x)
    lower, upper = np.clip([likely.min() - half, likely.max() + half], -RHO_LIMIT, RHO_LIMIT)
    return ChowLinFit(model, False, np.array([best.x]), np.ones(1), (float(lower), float(upper)), -best.fun)


def _scored_cells(score: Callable[[float], float], progress: Progress) -> tuple[Floats, Floats]:
    """Midpoints of equal cells, narrowed until a good part of them lies under the likelihood."""
    start, end = -RHO_LIMIT, RHO_LIMIT
    for attempt in range(3):
        edges = np.linspace(start, end, _CELLS + 1)
        rhos, scores = (edges[:-1] + edges[1:]) / 2, np.empty(_CELLS)
        advance = stage(progress, 1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
        for cell, rho in enumerate(rhos):
            scores[cell] = score(rho)
            advance((cell + 1) / _CELLS)
        relevant = np.flatnonzero(scores > scores.max() - _NEGLIGIBLE)
        if relevant[-1] - relevant[0] >= _CELLS // 3:
            break
        start, end = edges[max(relevant[0] - 1, 0)], edges[min(relevant[-1] + 2, _CELLS)]
    return rhos, scores


def predict(
    fitted: ChowLinFit, gain: bool, count: int, rng: np.random.Generator, progress: Progress = silent
) -> DistrictPrediction:
    """Point forecasts averaged over ρ, and `count` draws that carry the uncertainty of β and σ² too."""
    design = fitted.model.design
    districts, terms = design.shape
    without_gain, with_gain, coefficients = np.zeros(districts), np.zeros(districts), np.zeros(terms)
    draws, coefficient_draws = np.empty((count, districts)), np.empty((count, terms))
    cells = rng.choice(len(fitted.rhos), count, p=fitted.probabilities)
    for cell, (form, regression) in enumerate(fitted.parts(progress)):
        probability = fitted.probabilities[cell]
        trend = form.solve(design @ regression.coefficients)
        without_gain += probability * trend
        with_gain += probability * form.with_gain(trend)
        coefficients += probability * regression.coefficients
        rows = np.flatnonzero(cells == cell)
        if len(rows):
            coefficient_draws[rows], sigma = regression.draw(len(rows), rng)
            shocks = coefficient_draws[rows] @ design.T + sigma * rng.standard_normal((len(rows), districts))
            free = form.solve(shocks.T).T
            draws[rows] = form.with_gain(free) if gain else free
    return DistrictPrediction(without_gain, with_gain, coefficients, draws, coefficient_draws)
