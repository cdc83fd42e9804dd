"""Which spatial field a run uses."""

from dataclasses import replace
from functools import partial

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_SURVEYED_REGIONS
from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.problem import Problem
from krimi_engine.imputation.stages import Remember, Stage, afresh
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.fields import Field, exact_field
from krimi_engine.spatial.geometry import adjacency

# Above this many regions, a dense matrix over all of them gives way to the Vecchia approximation.
MAX_EXACT_REGIONS = 1500


def correlation_at(problem: Problem, range_km: float) -> Correlation:
    return Correlation(problem.options.correlation, range_km, problem.options.smoothness)


def spatial_field(problem: Problem, range_km: float | None, remembered: Remember = afresh) -> Field:
    """The field at this range; the neighbourhood field has none."""
    regions = problem.regions
    if problem.options.correlation == NEIGHBOURS or range_km is None:
        from krimi_engine.spatial.markov_field import markov_field

        return markov_field(adjacency(regions.shapes), problem.surveyed)
    if len(regions) <= MAX_EXACT_REGIONS:
        return exact_field(regions.positions_km, problem.surveyed, correlation_at(problem, range_km))
    from krimi_engine.spatial.vecchia import vecchia_field

    work = partial(vecchia_field, regions.positions_km, problem.surveyed, correlation_at(problem, range_km))
    return remembered(Stage.FIELD, replace(problem.options, range_km=range_km), work)


def check_surveyed_count(problem: Problem) -> None:
    if len(problem.surveyed) > MAX_SURVEYED_REGIONS:
        raise InputError(
            Message(
                "{count:,} regions have quotes, and the spatial methods take at most {most:,}. Use larger "
                "regions, or the method mi or regression.",
                count=len(problem.surveyed),
                most=MAX_SURVEYED_REGIONS,
            )
        )
