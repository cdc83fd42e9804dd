"""KriMI by P-splines: correlation functions as a basis on space-filling knots (thesis 4.2, 7.4.3)."""

from collections.abc import Iterator
from functools import partial

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.fields import correlation_at, spatial_field
from krimi_engine.imputation.method import SAMPLER_OPTIONS, SPATIAL_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.per_product_run import fit_spatial_model, impute_multiply
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers
from krimi_engine.spatial.fields import Field, knot_field, space_filling_order

# A quarter of the regions, within these bounds (Ruppert, Wand and Carroll, 2003).
_DEFAULT_KNOTS = (20, 150)


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    return impute_multiply(
        fit_spatial_model(problem, workers, report, partial(_spline_field, report)), workers, report
    )


def _spline_field(report: Report, problem: Problem, range_km: float | None) -> Field:
    field: Field
    if range_km is None:
        field = spatial_field(problem, None)
        message = Message(
            "The neighbourhood field is itself a penalised spline with one knot in every region."
        )
    else:
        positions = problem.regions.positions_km
        least, most = _DEFAULT_KNOTS
        count = min(problem.options.knots or min(max(len(positions) // 4, least), most), len(positions))
        knots = space_filling_order(positions, count)
        field = knot_field(positions, problem.surveyed, correlation_at(problem, range_km), knots)
        message = Message("The spline has {count:,} knots, spread evenly over the map.", count=count)
    report.notes.append(Note("knots", message))
    return field


METHOD = Method(
    title=Message("KriMI P-spline"),
    description=Message(
        "Draws each product's prices many times from regional characteristics and a smooth surface."
    ),
    impute=impute,
    uses=SPATIAL_OPTIONS | SAMPLER_OPTIONS | {"knots"},
)
