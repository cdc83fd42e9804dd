"""Which spatial field a model uses, and the notes on it."""

from dataclasses import replace
from functools import partial

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_SURVEYED_REGIONS
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.imputation.options import NEIGHBOURS, Remember, Stage, afresh
from krimi_engine.io.regions import Regions
from krimi_engine.io.spatial_texts import jitter_notes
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
        from krimi_engine.spatial.sparse_fields import markov_field

        return markov_field(adjacency(regions.shapes), problem.surveyed)
    if len(regions) <= MAX_EXACT_REGIONS:
        return exact_field(regions.positions_km, problem.surveyed, correlation_at(problem, range_km))
    from krimi_engine.spatial.sparse_fields import vecchia_field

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


def field_notes(field: Field, regions: Regions) -> list[Note]:
    adjustments, notes = field.adjustments, []
    if adjustments.islands:
        message = Message(
            "No border links {names} to the largest part of the map. Each island gets a level of its own, "
            "and falls back to the trend where nothing on it was surveyed.",
            names=listing(regions.names[region] for region in adjustments.islands),
        )
        notes.append(Note("islands", message))
    if adjustments.vecchia_neighbours is not None:
        message = Message(
            "With {size:,} regions, the spatial field uses the nearest-neighbour (Vecchia) approximation: it "
            "is exact among the surveyed regions, and every other region depends on {near} neighbours.",
            size=len(regions),
            near=adjustments.vecchia_neighbours,
        )
        notes.append(Note("vecchia", message))
    return notes + jitter_notes(adjustments.jitter)
