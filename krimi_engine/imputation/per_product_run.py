"""Runs the product-by-product models, and reports what they decided."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.field_notes import field_notes, range_note
from krimi_engine.imputation.fields import spatial_field
from krimi_engine.imputation.method import PriceBlock, Report
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.per_product.batches import estimable, plan_batches
from krimi_engine.imputation.per_product.model import ProductModel, spatial_model
from krimi_engine.imputation.per_product.multiple import draw_batch, joined_convergence, plan_draws
from krimi_engine.imputation.per_product.priors import slope_prior
from krimi_engine.imputation.per_product.ranges import estimate_range
from krimi_engine.imputation.per_product.single import predict_batch, prediction_errors
from krimi_engine.imputation.problem import Problem
from krimi_engine.imputation.stages import Stage
from krimi_engine.parallel.workers import Workers, local_cores
from krimi_engine.spatial.fields import Field
from krimi_engine.survey.products import product_listing


def fit_spatial_model(
    problem: Problem,
    workers: Workers,
    report: Report,
    make_field: Callable[[Problem, float | None], Field] | None = None,
) -> ProductModel:
    """The model at the range that was set, or else at the estimated one."""
    slopes = slope_prior(problem)
    report.range_km = problem.options.range_km
    if report.range_km is None and problem.options.correlation != NEIGHBOURS:
        estimate = report.remembered(
            Stage.RANGE, problem.options, lambda: estimate_range(problem, slopes, workers)
        )
        report.range_km = estimate.range_km
        report.notes.append(range_note(estimate))
    field = (make_field or partial(spatial_field, remembered=report.remembered))(problem, report.range_km)
    report.notes += field_notes(field, problem.regions)
    return spatial_model(problem, slopes, field)


def impute_once(model: ProductModel, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    problem = model.problem
    flat = estimable(problem)
    shrunk = ~flat & (problem.trend.used.any(axis=1) | problem.outlets.used.any(axis=1))
    if shrunk.any():
        message = Message(
            "Products with too few different regions for their trend have its coefficients shrunk towards "
            "their group's ({count:,}): {names}.",
            count=int(shrunk.sum()),
            names=product_listing(problem.basket[shrunk]),
        )
        report.notes.append(Note("trend-shrunk", message))
    model = replace(model, flat=flat)
    report.prediction_error = partial(prediction_errors, model, local_cores(workers))
    return workers.map(predict_batch, model, plan_batches(problem, draws=1))


def impute_multiply(model: ProductModel, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    diagnostics: list[Convergence] = []
    for block, convergence in workers.map(draw_batch, model, plan_draws(model)):
        yield block
        if convergence is not None:
            diagnostics.append(convergence)
    if diagnostics:
        report.convergence = joined_convergence(diagnostics)
        remedy = Message(
            "Run more iterations ({iterations}), or use exact draws ({exact}).",
            iterations=Setting("iterations"),
            exact=Setting("sampler", "exact"),
        )
        report.notes.append(report.convergence.note(remedy))
