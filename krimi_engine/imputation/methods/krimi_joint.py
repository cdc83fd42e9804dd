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
from krimi_engine.imputation.joint.covariance import CovarianceParameters
from krimi_engine.imputation.joint.levels import group_levels
from krimi_engine.imputation.joint.model import JointModel, joint_model
from krimi_engine.imputation.joint.shop_errors import usual_shop_errors
from krimi_engine.imputation.joint.state import State
from krimi_engine.imputation.method import SPATIAL_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.prices import drawn_prices, outlet_variance
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers

_BATCH_VALUES = 1 << 18


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    model, states, report.convergence = report.remembered(lambda: _fit(problem, workers))
    model = replace(model, problem=replace(model.problem, options=problem.options))
    report.notes += _model_notes(model)
    remedy = Message("Run more iterations ({iterations}).", iterations=Setting("iterations"))
    report.notes.append(report.convergence.note(remedy))
    _report_range(model, states, report)
    rng, m = problem.rng(2), problem.options.m
    states = [states[at] for at in np.arange(m) * len(states) // m]
    shop_errors = None
    if model.shops and problem.shops:
        shop_errors = usual_shop_errors(problem.shops, problem.groups, (m, len(problem.regions)), rng)
    levels = [
        group_levels(
            model.kernels.simulate_everywhere(state.levels, state.level_covariance, rng), state.group_loadings
        )
        for state in states
    ]
    tasks = []
    for number, panel in enumerate(model.panels):
        count = len(panel.products)
        batches = ceil(count * len(states) * len(problem.regions) / _BATCH_VALUES)
        tasks += [(number, rows) for rows in np.array_split(np.arange(count), min(batches, count))]
    return workers.map(_predict, (model, states, levels, shop_errors), tasks)


def _fit(problem: Problem, workers: Workers) -> tuple[JointModel, list[State], Convergence]:
    model = joint_model(problem)
    return model, *sample(model, workers)


def _model_notes(model: JointModel) -> list[Note]:
    problem, notes = model.problem, []
    if model.range_estimate is not None:
        message = Message(
            "With {count:,} surveyed regions, all fields share that range and it is not drawn.",
            count=len(problem.surveyed),
        )
        notes += [range_note(model.range_estimate), Note("range-shared", message)]
    notes += [note for field in model.kernels.fields for note in field_notes(field, problem.regions)]
    if (problem.trend.used != problem.trend.used[0]).any():
        message = Message(
            "Groups have different trends. Joint KriMI offers the terms of all of them to every field, and "
            "lets the prices decide their weight."
        )
        notes.append(Note("trends-united", message))
    return notes


def _report_range(model: JointModel, states: list[State], report: Report) -> None:
    if len(model.kernels.ranges_km) == 1:
        report.range_km = model.kernels.ranges_km[0]
    elif model.kernels.ranges_km:
        structures = np.concatenate([state.product_covariance.structure for state in states])
        log_ranges = np.log(model.kernels.ranges_km)[structures // len(model.kernels.trend_shares)]
        report.range_km = float(f"{np.exp(log_ranges.mean()):.3g}")
        message = Message(
            "Each field draws its own range from {count} values between {shortest:,g} and {longest:,g} km; "
            "their geometric mean is {range_km:,g} km.",
            count=len(model.kernels.ranges_km),
            shortest=model.kernels.ranges_km[0],
            longest=model.kernels.ranges_km[-1],
            range_km=report.range_km,
        )
        report.notes.append(Note("range-drawn", message))


def _predict(
    shared: tuple[JointModel, list[State], list[Floats], Floats | None], batch: tuple[int, Integers]
) -> PriceBlock:
    """`batch` is the number of a panel, and some of its rows."""
    model, states, levels, shop_errors = shared
    problem, panel, rows = model.problem, model.panels.members[batch[0]], batch[1]
    products = panel.products[rows]
    rng = problem.rng(3, int(products[0]))
    fields = np.concatenate([panel.table(state.product_effects)[rows] for state in states])
    covariance = CovarianceParameters.joined([state.product_covariance[products] for state in states])
    values = panel.kernels.simulate_everywhere(fields, covariance, rng).reshape(
        len(states), len(products), -1
    )
    for table, state, level in zip(values, states, levels, strict=True):
        table += state.loadings[products, None] * level[problem.groups[products]]
    noise = np.array([state.noise[products] for state in states]).T
    between_shops = outlet_variance(problem, products, model.outlet_effects[products, None])
    values = np.ascontiguousarray(values.transpose(1, 0, 2))
    if model.shops and problem.shops and shop_errors is not None:
        variance = np.outer(model.shops.deviation[products] ** 2, [state.shop_scale for state in states])
        counts = problem.usual_counts[products, None]
        values += np.sqrt(variance / counts)[:, :, None] * shop_errors[problem.groups[products]]
        noise += (1 - problem.shops.overlap_in_group) * variance
        between_shops = between_shops + problem.shops.overlap_in_group * variance * (1 - 1 / counts)
    return PriceBlock(products, drawn_prices(problem, products, values, noise, rng, between_shops))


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
