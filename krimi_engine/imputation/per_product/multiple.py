"""Multiple imputation product by product, by exact draws or by the Gibbs sampler."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.method import PriceBlock
from krimi_engine.imputation.per_product.exact import draw_variances
from krimi_engine.imputation.per_product.gibbs import Chains, run_chains
from krimi_engine.imputation.per_product.model import ProductModel
from krimi_engine.imputation.per_product.posterior import conditional_values
from krimi_engine.imputation.prices import drawn_prices, outlet_variance

_KEPT_TRACES = 6


def draw_batch(model: ProductModel, products: Integers) -> tuple[PriceBlock, Convergence | None]:
    """m draws of the prices of some products, and the diagnostics of any Gibbs chains."""
    problem = model.problem
    rng = problem.rng(0, int(products[0]))
    batch, spatial = model.batch(products)
    convergence = None
    if problem.options.sampler == "gibbs":
        chains = run_chains(model, batch, rng)
        ratio, noise = chains.thinned(problem.options.m)
        convergence = _convergence(model, products, chains)
    else:
        ratio, noise = draw_variances(model, batch, spatial[1] if spatial else None, rng)
    values, effects = conditional_values(problem, batch, spatial, ratio, noise, rng)
    mixed = outlet_variance(problem, products, effects)
    return PriceBlock(products, drawn_prices(problem, products, values, noise, rng, mixed)), convergence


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
