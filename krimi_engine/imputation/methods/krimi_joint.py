"""Joint KriMI: all products imputed together, so that the index's interval holds."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.field_notes import field_notes, range_note
from krimi_engine.imputation.joint.chains import sample
from krimi_engine.imputation.joint.covariance import SHARES, CovarianceParameters
from krimi_engine.imputation.joint.kernels import Kernels
from krimi_engine.imputation.joint.model import JointModel, joint_model
from krimi_engine.imputation.joint.shops import usual_shop_errors
from krimi_engine.imputation.joint.state import SHOP_SCALE, State, state_in
from krimi_engine.imputation.method import SPATIAL_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.prices import Scatter, drawn_prices, outlet_variance
from krimi_engine.imputation.problem import Problem
from krimi_engine.imputation.stages import Remember, Stage
from krimi_engine.parallel.workers import Workers

_BATCH_VALUES = 1 << 18

_RESTARTED = Note(
    "chain-restarted",
    Message(
        "One of the sampler's two chains had missed that some products move together, and was started again. "
        "The verdict on the chains is that of its second run."
    ),
)


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    model, rows, report.convergence = report.remembered(
        Stage.FIT, problem.options, lambda: _fit(problem, workers, report.remembered)
    )
    model = replace(model, problem=replace(model.problem, options=problem.options))
    report.notes += _model_notes(model)
    remedy = Message("Run more iterations ({iterations}).", iterations=Setting("iterations"))
    report.notes.append(report.convergence.note(remedy))
    report.notes += [_RESTARTED] if report.convergence.restarted else []
    _report_range(model.kernels[0], state_in(model, rows).structure[:, : len(problem)], report)
    rng, m, layout = problem.rng(2), problem.options.m, model.data.layout
    states = state_in(model, rows[np.arange(m) * len(rows) // m])
    shop_errors = None
    if model.shop_deviation is not None and problem.shops:
        shop_errors = usual_shop_errors(problem.shops, problem.groups, (m, len(problem.regions)), rng)
    levels = np.empty((len(layout.size) - len(problem), m, len(problem.regions)))
    for panel in np.unique(layout.panel[len(problem) :]):
        fields = np.flatnonzero(layout.panel[len(problem) :] == panel)
        levels[fields] = _everywhere(model, states, len(problem) + fields, rng)
    levels = (states.group_loadings.T[:, :, None] * levels[0] + levels[1:]).astype(np.float32)
    batches = []
    for panel in np.unique(layout.panel[: len(problem)]):
        products = np.flatnonzero(layout.panel[: len(problem)] == panel)
        count = ceil(len(products) * m * len(problem.regions) / _BATCH_VALUES)
        batches += np.array_split(products, min(count, len(products)))
    return workers.map(_predict, (model, states, levels, shop_errors), batches)


def _fit(problem: Problem, workers: Workers, remembered: Remember) -> tuple[JointModel, Floats, Convergence]:
    model = joint_model(problem, workers, remembered)
    return model, *sample(model, workers)


def _model_notes(model: JointModel) -> list[Note]:
    problem, notes = model.problem, []
    if model.range_estimate is not None:
        message = Message(
            "With {count:,} surveyed regions, all fields share that range and it is not drawn.",
            count=len(problem.surveyed),
        )
        notes += [range_note(model.range_estimate), Note("range-shared", message)]
    notes += [note for field in model.kernels[0].fields for note in field_notes(field, problem.regions)]
    if (problem.trend.used != problem.trend.used[0]).any():
        message = Message(
            "Groups have different trends. Joint KriMI offers the terms of all of them to every field, and "
            "lets the prices decide their weight."
        )
        notes.append(Note("trends-united", message))
    return notes


def _report_range(kernels: Kernels, structures: Integers, report: Report) -> None:
    if len(kernels.ranges_km) == 1:
        report.range_km = kernels.ranges_km[0]
    elif kernels.ranges_km:
        log_ranges = np.log(kernels.ranges_km)[structures // len(kernels.trend_shares)]
        report.range_km = float(f"{np.exp(log_ranges.mean()):.3g}")
        message = Message(
            "Each field draws its own range from {count} values between {shortest:,g} and {longest:,g} km; "
            "their geometric mean is {range_km:,g} km.",
            count=len(kernels.ranges_km),
            shortest=kernels.ranges_km[0],
            longest=kernels.ranges_km[-1],
            range_km=report.range_km,
        )
        report.notes.append(Note("range-drawn", message))


def _everywhere(model: JointModel, states: State, fields: Integers, rng: np.random.Generator) -> Floats:
    """(field, state, region), for fields of one panel. Products get their independent part later."""
    layout = model.data.layout
    positions = layout.start[fields, None] + np.arange(layout.size[fields[0]])
    values = states.fields[:, positions].transpose(1, 0, 2).reshape(-1, positions.shape[1])
    covariance = CovarianceParameters(
        states.structure[:, fields].T.ravel(),
        states.share[:, fields].T.ravel(),
        states.variance[:, fields].T.ravel(),
    )
    kernels, are_levels = model.kernels[layout.panel[fields[0]]], bool(fields[0] >= len(model.problem))
    drawn = kernels.simulate_everywhere(values, covariance, rng, independent_part=are_levels)
    return drawn.reshape(len(fields), len(states.fields), -1)


def _scaled(of_groups: Floats, groups: Integers, factors: Floats) -> Floats:
    """(product, imputation, region): each product's group's table, times (product, imputation) factors."""
    tables = of_groups[groups]
    tables *= factors[:, :, None].astype(tables.dtype)
    return tables


def _predict(shared: tuple[JointModel, State, Floats, Floats | None], products: Integers) -> PriceBlock:
    model, states, levels, shop_errors = shared
    problem = model.problem
    rng, noise = problem.rng(3, int(products[0])), states.noise[:, products].T
    values = _everywhere(model, states, products, rng)
    values += _scaled(levels, problem.groups[products], states.loadings[:, products].T)
    between_shops = outlet_variance(problem, products, model.outlet_effects[products, None])
    if model.shop_deviation is not None and problem.shops and shop_errors is not None:
        variance = np.outer(model.shop_deviation[products] ** 2, states.scalars[:, SHOP_SCALE])
        counts = problem.usual_counts[products, None]
        values += _scaled(shop_errors, problem.groups[products], np.sqrt(variance / counts))
        noise += (1 - problem.shops.overlap_in_group) * variance
        between_shops = between_shops + problem.shops.overlap_in_group * variance * (1 - 1 / counts)
    independent = (states.variance[:, products] * (1 - SHARES[states.share[:, products]])).T
    scatter = Scatter(independent, model.kernels[model.data.layout.panel[products[0]]].known)
    return PriceBlock(products, drawn_prices(problem, products, values, noise, rng, between_shops, scatter))


METHOD = Method(
    title=Message("Joint KriMI"),
    description=Message(
        "Draws all prices together many times, knowing that an expensive region is expensive in most "
        "products."
    ),
    impute=impute,
    uses=SPATIAL_OPTIONS | {"m", "seed", "iterations", "history"},
    independent_products=False,
)
