"""Multiple imputation product by product, by exact draws or by the Gibbs sampler."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.method import PriceBlock
from krimi_engine.imputation.per_product.batches import Batch, even_parts, plan_batches
from krimi_engine.imputation.per_product.decomposition import Decomposition, is_stacked
from krimi_engine.imputation.per_product.exact import draw_variances
from krimi_engine.imputation.per_product.gibbs import Chains, run_chains
from krimi_engine.imputation.per_product.model import ProductModel
from krimi_engine.imputation.per_product.posterior import conditional_values
from krimi_engine.imputation.prices import drawn_prices, outlet_variance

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


def plan_draws(model: ProductModel) -> list[Piece]:
    """Stacked products get their variances here, all at once, in steps that are too small to share."""
    problem, pieces = model.problem, list[Piece]()
    for products in plan_batches(problem):
        parts = even_parts(len(products), problem.options.m * len(problem.regions))
        stacked = is_stacked(len(products), problem.region_counts[products].max())
        whole = _variances(model, products) if stacked and problem.options.sampler != "gibbs" else products
        pieces += [whole[part] for part in parts]
    # The longer pieces come first, so that the cores end together.
    return sorted(pieces, key=lambda piece: isinstance(piece, Variances))


def draw_batch(model: ProductModel, piece: Piece) -> tuple[PriceBlock, Convergence | None]:
    """m draws of the prices of some products, and the diagnostics of any Gibbs chains."""
    drawn = piece if isinstance(piece, Variances) else _variances(model, piece)
    problem, products, noise = model.problem, drawn.batch.products, drawn.noise
    rng = problem.rng(0, int(products[0]))
    spatial = (model.field, drawn.decomposition) if model.field and drawn.decomposition else None
    values, effects = conditional_values(problem, drawn.batch, spatial, drawn.ratio, noise, rng)
    mixed = outlet_variance(problem, products, effects)
    return PriceBlock(products, drawn_prices(problem, products, values, noise, rng, mixed)), drawn.convergence


def _variances(model: ProductModel, products: Integers) -> Variances:
    (batch, spatial), rng = model.batch(products), model.problem.rng(6, int(products[0]))
    decomposition = spatial[1] if spatial else None
    if model.problem.options.sampler != "gibbs":
        return Variances(batch, decomposition, *draw_variances(model, batch, decomposition, rng))
    chains = run_chains(model, batch, rng)
    ratio, noise = chains.thinned(model.problem.options.m)
    return Variances(batch, decomposition, ratio, noise, _convergence(model, products, chains))


def joined_convergence(batches: list[Convergence]) -> Convergence:
    table = pd.concat([batch.table for batch in batches], ignore_index=True)
    traces = {name: trace for batch in batches for name, trace in batch.traces.items()}
    return _with_worst_traces(table, traces)


def _convergence(model: ProductModel, products: Integers, chains: Chains) -> Convergence:
    problem = model.problem
    kinds = {"σ²": chains.noise} | ({} if model.field is None else {"τ²": chains.sill})
    names = [f"{kind} {key}" for kind in kinds for key in problem.basket.index[products]]
    traces = np.concatenate([trace * problem.spread[products, None, None] ** 2 for trace in kinds.values()])
    return _with_worst_traces(diagnose(names, traces), dict(zip(names, traces, strict=True)))


def _with_worst_traces(table: pd.DataFrame, traces: dict[str, Floats]) -> Convergence:
    worst = table.nlargest(_KEPT_TRACES, "rhat")["parameter"]
    return Convergence(table, {name: traces[name].copy() for name in worst})
