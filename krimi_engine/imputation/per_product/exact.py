"""Independent draws of σ² and λ = τ²/σ² from their posterior, with no chain."""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.per_product.batches import Batch
from krimi_engine.imputation.per_product.decomposition import Decomposition
from krimi_engine.imputation.per_product.model import ProductModel
from krimi_engine.imputation.per_product.priors import SHAPE

_COARSE = np.linspace(-10, 10, 17)
_FINE = np.linspace(0, 1, 33)
# The fine grid spans the coarse points within this much log density of the top, and one more on each side.
_DEPTH = 9.0


def draw_variances(
    model: ProductModel, batch: Batch, decomposition: Decomposition | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """λ and σ² as (product, imputation), under σ² ~ IG(a, a·nugget) and τ² ~ IG(a, a·sill)."""
    size = (len(batch.products), model.problem.options.m)
    nugget, sill = model.nugget[batch.products, None], model.sill[batch.products, None]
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
