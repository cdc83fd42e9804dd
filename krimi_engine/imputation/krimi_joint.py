"""Joint KriMI: all products imputed together, so that the index's interval holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krimi_engine.arrays import Floats, Integers
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.joint import sampler
from krimi_engine.imputation.joint.kernels import SHARES, Shapes
from krimi_engine.imputation.joint.model import JointModel, joint_model
from krimi_engine.imputation.joint.sampler import Chain, Draw
from krimi_engine.imputation.method import SPATIAL_OPTIONS, Block, Method, Report
from krimi_engine.imputation.prices import drawn_prices, outlet_variance
from krimi_engine.imputation.problem import Problem
from krimi_engine.messages import Message, Note
from krimi_engine.workers import Workers, stop_if_abandoned

# Each chain starts from its own multiple of the first guess of the levels.
_STARTS = (0.5, 1.5)
SWEEPS = 120
_LEAST_THINNING = 2
_BATCH_VALUES = 1 << 18
_WATCHED_REGIONS = 6


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[Block]:
    model = joint_model(problem, report)
    runs = list(workers.map(_run_chain, model, range(len(_STARTS))))
    draws = [draw for pair in zip(*(run.draws for run in runs), strict=True) for draw in pair]
    draws = draws[: problem.options.m]
    _report(model, runs, draws, report)
    rng, rows = problem.rng(2), slice(len(problem), None)
    levels = np.array([model.kernels.extend(draw.fields[rows], draw.shapes[rows], rng) for draw in draws])
    batches = -(-len(problem) * len(draws) * len(problem.regions) // _BATCH_VALUES)
    plan = np.array_split(np.arange(len(problem)), min(batches, len(problem)))
    return workers.map(_predict, (model, draws, levels[:, :1] + levels[:, 1:]), plan)


@dataclass(frozen=True, eq=False)
class _Run:
    draws: list[Draw]
    traces: dict[str, Floats]


def _run_chain(model: JointModel, number: int) -> _Run:
    options = model.problem.options
    wanted = -(-options.m // len(_STARTS))
    sweeps = max(options.iterations or SWEEPS, _LEAST_THINNING * wanted)
    kept = set(np.linspace(sweeps - 1, -1, wanted, endpoint=False).round().astype(int).tolist())
    chain = Chain(model, _STARTS[number], model.problem.rng(1, number))
    draws, watched = [], []
    for sweep in range(-(options.iterations or SWEEPS) // 2, sweeps):
        stop_if_abandoned()
        chain.sweep()
        if sweep >= 0:
            watched.append(_watch(model, chain))
        if sweep in kept:
            draws.append(chain.draw())
    return _Run(draws, {name: np.array([values[name] for values in watched]) for name in watched[0]})


def _watch(model: JointModel, chain: Chain) -> dict[str, float]:
    """What the imputations depend on, in percent of a price. f and the loadings alone can trade scales."""
    problem, count, shapes = model.problem, len(model.problem), chain.shapes
    spread = 100 * problem.relative_spread / count
    effects = chain.group_sums(spread * chain.loadings)
    effects = np.append(effects.sum(), effects)
    level = effects @ chain.levels + spread @ chain.own
    level -= level.mean()
    watched = {
        "spread of regional levels": np.sqrt(effects**2 @ shapes.variance[count:]),
        "structured share of the shared level": SHARES[shapes.share[count]],
        "spread of prices around them": spread
        @ np.sqrt(shapes.variance[:count] + chain.noise / problem.usual_counts),
    }
    # The regions with the fewest quotes are the slowest to settle.
    for place in np.argsort(problem.seen.sum(axis=0), kind="stable")[:_WATCHED_REGIONS]:
        watched[f"level of {problem.regions.keys[problem.surveyed[place]]}"] = level[place]
    return watched


def _report(model: JointModel, runs: list[_Run], draws: list[Draw], report: Report) -> None:
    traces = {name: np.array([run.traces[name] for run in runs]) for name in runs[0].traces}
    report.convergence = Convergence(diagnose(list(traces), np.array(list(traces.values()))), traces)
    remedy = Message("Run more iterations.", "Rechnen Sie mehr Iterationen.")
    report.notes.append(report.convergence.note(remedy))
    if len(model.ranges_km) == 1:
        report.range_km = model.ranges_km[0]
    elif model.ranges_km:
        fields = np.concatenate([draw.shapes.structure for draw in draws]) // len(model.kernels.trend_shares)
        report.range_km = float(f"{np.exp(np.log(model.ranges_km)[fields].mean()):.3g}")
        message = Message(
            "Each field draws its own range from {count} values between {shortest:,g} and {longest:,g} km; "
            "their geometric mean is {range_km:,g} km.",
            "Jedes Feld zieht seine eigene Reichweite aus {count} Werten zwischen {shortest:,g} und "
            "{longest:,g} km; ihr geometrisches Mittel ist {range_km:,g} km.",
            count=len(model.ranges_km),
            shortest=model.ranges_km[0],
            longest=model.ranges_km[-1],
            range_km=report.range_km,
        )
        report.notes.append(Note("range-drawn", message))


def _predict(shared: tuple[JointModel, list[Draw], Floats], products: Integers) -> Block:
    model, draws, levels = shared
    problem = model.problem
    rng = problem.rng(3, int(products[0]))
    fields = np.concatenate([draw.fields[products] for draw in draws])
    values = model.kernels.extend(fields, Shapes.joined([draw.shapes[products] for draw in draws]), rng)
    values = values.reshape(len(draws), len(products), -1)
    for table, draw, level in zip(values, draws, levels, strict=True):
        table += draw.loadings[products, None] * level[problem.groups[products]]
        counts = rng.multinomial(table.size, draw.outlier_chances)[1:]
        odd = rng.choice(table.size, counts.sum(), replace=False)
        table.flat[odd] += np.repeat(np.sqrt(sampler.OUTLIER_VARIANCES[1:]), counts) * rng.standard_normal(
            len(odd)
        )
    noise = np.array([draw.noise[products] for draw in draws]).T
    noise += outlet_variance(problem, products, model.outlet_effects[products, None])
    values = np.ascontiguousarray(values.transpose(1, 0, 2))
    return Block(products, drawn_prices(problem, products, values, noise, rng))


METHOD = Method(
    title=Message("Joint KriMI", "Gemeinsames KriMI"),
    description=Message(
        "Draws all prices together many times, knowing that a dear region is dear in most products.",
        "Zieht alle Preise vielfach gemeinsam und beachtet, dass eine teure Region bei den meisten Produkten "
        "teuer ist.",
    ),
    impute=impute,
    uses=SPATIAL_OPTIONS | {"m", "seed", "iterations"},
    independent_products=False,
)
