"""Multiple imputation product by product, by exact draws or by the Gibbs sampler."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.method import PriceBlock, Report
from krimi_engine.imputation.per_product.batches import plan_batches
from krimi_engine.imputation.per_product.exact import draw_variances
from krimi_engine.imputation.per_product.gibbs import Chains, run_chains
from krimi_engine.imputation.per_product.model import ProductModel
from krimi_engine.imputation.per_product.posterior import conditional_values
from krimi_engine.imputation.prices import drawn_prices, outlet_variance
from krimi_engine.parallel.workers import Workers

_KEPT_TRACES = 6


def impute_multiply(model: ProductModel, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    checks: list[Convergence] = []
    plan = plan_batches(model.problem, draws=model.problem.options.m)
    for block, convergence in workers.map(_impute_batch, model, plan):
        yield block
        if convergence is not None:
            checks.append(convergence)
    if checks:
        table = pd.concat([check.table for check in checks], ignore_index=True)
        traces = {name: trace for check in checks for name, trace in check.traces.items()}
        report.convergence = _with_worst_traces(table, traces)
        remedy = Message("Run more iterations, or use exact draws.")
        report.notes.append(report.convergence.note(remedy))


def _impute_batch(model: ProductModel, products: Integers) -> tuple[PriceBlock, Convergence | None]:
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
    noise = noise + outlet_variance(problem, products, effects)
    return PriceBlock(products, drawn_prices(problem, products, values, noise, rng)), convergence


def _convergence(model: ProductModel, products: Integers, chains: Chains) -> Convergence:
    problem = model.problem
    kinds = {"σ²": chains.noise} | ({} if model.field is None else {"τ²": chains.sill})
    names = [f"{kind} {key}" for kind in kinds for key in problem.basket.index[products]]
    traces = np.concatenate([trace * problem.spread[products, None, None] ** 2 for trace in kinds.values()])
    return _with_worst_traces(diagnose(names, traces), dict(zip(names, traces, strict=True)))


def _with_worst_traces(table: pd.DataFrame, traces: dict[str, Floats]) -> Convergence:
    worst = table.nlargest(_KEPT_TRACES, "rhat")["parameter"]
    return Convergence(table, {name: traces[name].copy() for name in worst})
