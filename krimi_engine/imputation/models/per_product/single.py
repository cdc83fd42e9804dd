"""Single imputation product by product: least squares, or kriging with REML variances."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.per_product.batches import Batch, plan_batches
from krimi_engine.imputation.models.per_product.decomposition import Decomposition
from krimi_engine.imputation.models.per_product.posterior import conditional_values, prediction_variance
from krimi_engine.imputation.models.per_product.setup import ProductSetup
from krimi_engine.imputation.models.price_scale import drawn_prices, outlet_variance, unknown_design
from krimi_engine.parallel.workers import Cores, single_threaded_blas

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
