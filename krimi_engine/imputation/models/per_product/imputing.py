"""Imputation product by product: once by REML, or m times by exact draws or the Gibbs sampler."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.convergence import Convergence, diagnose
from krimi_engine.imputation.models.per_product.batches import SHAPE, Batch, even_parts, plan_batches
from krimi_engine.imputation.models.per_product.posterior import (
    Decomposition,
    conditional_values,
    is_stacked,
    prediction_variance,
)
from krimi_engine.imputation.models.per_product.setup import ProductSetup
from krimi_engine.imputation.models.problem import drawn_prices, outlet_variance, unknown_design
from krimi_engine.parallel.workers import Cores, single_threaded_blas, stop_if_abandoned

_LOG_RATIOS = np.linspace(-14, 14, 29)
_ZOOMS = 9
# With fewer degrees of freedom than this, REML has nothing to go on and the group's variances stand in.
_MIN_DF = 2


def reml(batch: Batch, decomposition: Decomposition) -> Floats:
    """The λ that minimises log|V| + log|X'V⁻¹X| + (n − p) log Q, with σ² profiled out (thesis 3.4.5)."""
    rows = np.arange(len(batch.products))
    grid, step = np.tile(_LOG_RATIOS, (len(rows), 1)), _LOG_RATIOS[1] - _LOG_RATIOS[0]
    for _ in range(_ZOOMS + 1):
        log_determinant, squares = decomposition.evaluate(np.exp(grid))
        deviance = log_determinant + batch.df[:, None] * np.log(squares + 1e-18)
        # Where the data cannot tell σ² from τ², the slight tilt decides, and not rounding error.
        best = grid[rows, (deviance + 1e-7 * grid**2).argmin(axis=1)]
        step /= 3
        grid = best[:, None] + step * np.array([-2, -1, 0, 1, 2])
    return np.asarray(np.exp(best))


@dataclass(frozen=True, eq=False)
class _Prediction:
    batch: Batch
    ratio: Floats
    # σ², and what the mix of outlet types adds to it, as (product, 1).
    noise: Floats
    mixed: Floats
    prices: Floats


def _predict(setup: ProductSetup, products: Integers) -> _Prediction:
    problem = setup.problem
    batch, spatial = setup.batch(products)
    known = batch.df >= _MIN_DF
    ratio = setup.sill[products] / setup.nugget[products]
    if spatial is None:
        squares = batch.squares + np.square(batch.whitened_response).sum(axis=1)
    else:
        ratio = np.where(known, reml(batch, spatial[1]), ratio)
        squares = spatial[1].evaluate(ratio[:, None])[1][:, 0]
    noise = np.where(known, squares / np.maximum(batch.df, 1), setup.nugget[products])[:, None]
    values, effects = conditional_values(problem, batch, spatial, ratio[:, None], noise, None)
    mixed = outlet_variance(problem, products, effects)
    # Only the spread inside regions lifts a mean of quotes above the exponential of their mean log.
    inside = mixed if problem.noise is None else mixed + problem.noise[products, None]
    return _Prediction(batch, ratio, noise, mixed, drawn_prices(problem, products, values, inside, None))


def predict_batch(setup: ProductSetup, products: Integers) -> Floats:
    """The conditional mean prices of some products."""
    return _predict(setup, products).prices


def prediction_errors(setup: ProductSetup, cores: Cores) -> Floats:
    """(product, region), in price units. On a large map they cost far more than the prices."""
    errors = np.empty((len(setup.problem), len(setup.problem.regions)))
    batches = plan_batches(setup.problem, draws=len(setup.problem.surveyed) if setup.field else 1)
    with single_threaded_blas():
        for products, found in zip(batches, cores.map(_errors, setup, batches), strict=True):
            errors[products] = found
    return errors


def _errors(setup: ProductSetup, products: Integers) -> Floats:
    problem, found = setup.problem, _predict(setup, products)
    variance = found.noise * prediction_variance(problem, found.batch, setup.field, found.ratio)
    variance += (found.noise + found.mixed) / problem.usual_counts[products, None]
    variance += problem.trend.unknown[products] @ unknown_design(problem).T ** 2
    error = np.sqrt(variance) * problem.spread[products, None]
    return np.asarray(error * found.prices[:, 0] if problem.options.scale == "log" else error)


_COARSE = np.linspace(-10, 10, 17)
_FINE = np.linspace(0, 1, 33)
# The fine grid spans the coarse points within this much log density of the top, and one more on each side.
_DEPTH = 9.0


def draw_variances(
    setup: ProductSetup, batch: Batch, decomposition: Decomposition | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """λ and σ² as (product, imputation), under σ² ~ IG(a, a·nugget) and τ² ~ IG(a, a·sill)."""
    size = (len(batch.products), setup.problem.options.m)
    nugget, sill = setup.nugget[batch.products, None], setup.sill[batch.products, None]
    if decomposition is None:
        squares = batch.squares + np.square(batch.whitened_response).sum(axis=1)
        shape = SHAPE + batch.df[:, None] / 2
        return np.zeros(size), (SHAPE * nugget + squares[:, None] / 2) / rng.gamma(shape, size=size)
    shape = 2 * SHAPE + batch.df[:, None] / 2

    def rate_and_density(log_ratio: Floats) -> tuple[Floats, Floats]:
        """B(λ), and log p(log λ | y) = −a log λ − ½ log|V| − A log B(λ)."""
        ratio = np.exp(log_ratio)
        log_determinant, squares = decomposition.evaluate(ratio)
        rate = SHAPE * (nugget + sill / ratio) + squares / 2
        return rate, -SHAPE * log_ratio - log_determinant / 2 - shape * np.log(rate)

    coarse = np.log(sill / nugget) + _COARSE
    density = rate_and_density(coarse)[1]
    likely = density > density.max(axis=1, keepdims=True) - _DEPTH
    step = _COARSE[1] - _COARSE[0]
    low = np.where(likely, coarse, np.inf).min(axis=1, keepdims=True) - step
    high = np.where(likely, coarse, -np.inf).max(axis=1, keepdims=True) + step
    grid = low + (high - low) * _FINE
    rate, density = rate_and_density(grid)
    mass = np.exp(density - density.max(axis=1, keepdims=True)).cumsum(axis=1)
    points = ((rng.random(size) * mass[:, -1:])[:, :, None] <= mass[:, None]).argmax(axis=2)
    ratio = np.exp(np.take_along_axis(grid, points, axis=1))
    return ratio, np.take_along_axis(rate, points, axis=1) / rng.gamma(shape, size=size)


CHAINS = 2
SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class Chains:
    """σ² and τ² as (product, chain, sweep), in units of y. `sill` is 0 without a field."""

    noise: Floats
    sill: Floats

    def thinned(self, m: int) -> tuple[Floats, Floats]:
        """λ and σ² at m evenly spaced sweeps."""
        noise, sill = (trace.reshape(len(trace), -1) for trace in (self.noise, self.sill))
        sweeps = np.linspace(noise.shape[1] - 1, 0, m, endpoint=False).round().astype(int)
        return sill[:, sweeps] / noise[:, sweeps], noise[:, sweeps]


def run_chains(setup: ProductSetup, batch: Batch, rng: np.random.Generator) -> Chains:
    """β is drawn with γ integrated out: drawn in turn, the intercept and the mean of γ would hardly move.

    The work is done in the eigenbasis of the field, where γ has independent coordinates. It shares no
    algebra with the exact draws, so that each can test the other.
    """
    products, slots, coefficients = batch.design.shape
    covariance = (
        np.zeros((len(setup.problem.surveyed),) * 2)
        if setup.field is None
        else setup.field.surveyed_covariance
    )
    eigenvalues, vectors = np.linalg.eigh(batch.covariance(covariance))
    # The rank of R: padding, coinciding regions and a basis of few knots all lower it.
    nonzero = (eigenvalues > 1e-9 * eigenvalues[:, -1:])[:, None]
    eigenvalues = eigenvalues[:, None] * nonzero
    design, response = vectors.mT @ batch.design, np.matvec(vectors.mT, batch.response)[:, None]
    squared_rows = (design[:, :, :, None] * design[:, :, None]).reshape(products, slots, -1)
    prior = (batch.prior_root @ batch.prior_root.mT)[:, None]
    nugget, sill = setup.nugget[batch.products, None], setup.sill[batch.products, None]
    # The misprinted shapes are a + n and a + n/2. The flat intercept adds nothing to the first.
    noise_shape = SHAPE + (batch.df[:, None] + coefficients) / 2
    sill_shape = SHAPE + nonzero.sum(axis=2) / 2
    size = (products, CHAINS)
    start_factors = np.geomspace(0.2, 5, CHAINS)
    noise, tau2 = nugget * start_factors, sill / start_factors
    kept = max(setup.problem.options.iterations or SWEEPS, setup.problem.options.m)
    chains = Chains(np.empty((*size, kept)), np.empty((*size, kept)))
    for sweep in range(-kept // 5, kept):
        stop_if_abandoned()
        sigma = np.sqrt(noise)[:, :, None]
        unexplained = 1 / (1 + (tau2 / noise)[:, :, None] * eigenvalues)
        # Perturbing the data and the prior, then solving, draws from the normal conditional. Noise is drawn
        # in the regions' own basis, so that the signs of the eigenvectors do not matter.
        shocks = rng.standard_normal((products, 2 * CHAINS, slots)) @ vectors
        prior_shock = rng.standard_normal((*size, coefficients)) @ batch.prior_root.mT
        score = (unexplained * response + sigma * np.sqrt(unexplained) * shocks[:, :CHAINS]) @ design
        precision = (unexplained @ squared_rows).reshape(*size, coefficients, coefficients) + prior
        beta = np.linalg.solve(precision, (score + sigma * prior_shock)[..., None])[..., 0]
        residual = response - beta @ design.mT
        gamma = (1 - unexplained) * residual + sigma * np.sqrt(1 - unexplained) * shocks[:, CHAINS:]
        squares = np.square(residual - gamma).sum(axis=2) + np.square(beta @ batch.prior_root).sum(axis=2)
        noise = (SHAPE * nugget + (batch.squares[:, None] + squares) / 2) / rng.gamma(noise_shape, size=size)
        quadratic_form = (gamma**2 / np.where(nonzero, eigenvalues, np.inf)).sum(axis=2)
        tau2 = (SHAPE * sill + quadratic_form / 2) / rng.gamma(sill_shape, size=size)
        if sweep >= 0:
            chains.noise[:, :, sweep], chains.sill[:, :, sweep] = noise, tau2
    return chains


_KEPT_TRACES = 6


@dataclass(frozen=True, eq=False)
class Variances:
    """Draws of λ and σ² as (product, imputation), with the algebra that the draws of prices reuse."""

    batch: Batch
    decomposition: Decomposition | None
    ratio: Floats
    noise: Floats
    convergence: Convergence | None = None

    def __getitem__(self, products: slice) -> "Variances":
        decomposition = self.decomposition and self.decomposition[products]
        return Variances(self.batch[products], decomposition, self.ratio[products], self.noise[products])


# Drawn variances, or products whose variances are yet to be drawn.
Piece = Variances | Integers


def plan_draws(setup: ProductSetup) -> list[Piece]:
    """Stacked products get their variances here, all at once, in steps that are too small to share."""
    problem, pieces = setup.problem, list[Piece]()
    for products in plan_batches(problem):
        parts = even_parts(len(products), problem.options.m * len(problem.regions))
        stacked = is_stacked(len(products), problem.region_counts[products].max())
        whole = _variances(setup, products) if stacked and problem.options.sampler != "gibbs" else products
        pieces += [whole[part] for part in parts]
    # The longer pieces come first, so that the cores end together.
    return sorted(pieces, key=lambda piece: isinstance(piece, Variances))


def draw_batch(setup: ProductSetup, piece: Piece) -> tuple[Integers, Floats, Convergence | None]:
    """Some products, m draws of their prices, and the diagnostics of any Gibbs chains."""
    drawn = piece if isinstance(piece, Variances) else _variances(setup, piece)
    problem, products, noise = setup.problem, drawn.batch.products, drawn.noise
    rng = problem.rng(0, int(products[0]))
    spatial = (setup.field, drawn.decomposition) if setup.field and drawn.decomposition else None
    values, effects = conditional_values(problem, drawn.batch, spatial, drawn.ratio, noise, rng)
    mixed = outlet_variance(problem, products, effects)
    return products, drawn_prices(problem, products, values, noise, rng, mixed), drawn.convergence


def _variances(setup: ProductSetup, products: Integers) -> Variances:
    (batch, spatial), rng = setup.batch(products), setup.problem.rng(6, int(products[0]))
    decomposition = spatial[1] if spatial else None
    if setup.problem.options.sampler != "gibbs":
        return Variances(batch, decomposition, *draw_variances(setup, batch, decomposition, rng))
    chains = run_chains(setup, batch, rng)
    ratio, noise = chains.thinned(setup.problem.options.m)
    return Variances(batch, decomposition, ratio, noise, _convergence(setup, products, chains))


def joined_convergence(batches: list[Convergence]) -> Convergence:
    table = pd.concat([batch.table for batch in batches], ignore_index=True)
    traces = {name: trace for batch in batches for name, trace in batch.traces.items()}
    return _with_worst_traces(table, traces)


def _convergence(setup: ProductSetup, products: Integers, chains: Chains) -> Convergence:
    problem = setup.problem
    kinds = {"σ²": chains.noise} | ({} if setup.field is None else {"τ²": chains.sill})
    names = [f"{kind} {key}" for kind in kinds for key in problem.basket.index[products]]
    traces = np.concatenate([trace * problem.spread[products, None, None] ** 2 for trace in kinds.values()])
    return _with_worst_traces(diagnose(names, traces), dict(zip(names, traces, strict=True)))


def _with_worst_traces(table: pd.DataFrame, traces: dict[str, Floats]) -> Convergence:
    worst = table.nlargest(_KEPT_TRACES, "rhat")["parameter"]
    return Convergence(table, {name: traces[name].copy() for name in worst})
