"""The notes on a run's spatial field and its range."""

from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.per_product.ranges import RangeEstimate
from krimi_engine.io.maps.regions import Regions
from krimi_engine.io.spatial_texts import jitter_notes
from krimi_engine.spatial.fields import Field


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


def range_note(estimate: RangeEstimate) -> Note:
    if not estimate.products:
        message = Message(
            "No product is quoted in three regions, so the range cannot be estimated. It was set to "
            "{range_km:,g} km, a third of the map.",
            range_km=estimate.range_km,
        )
        return Note("range-assumed", message, warning=True)
    edge = Message(" That is the end of the ranges tried, so the prices determine it only roughly.")
    message = Plural(
        "The range was estimated as {range_km:,g} km, from {count:,} product.{edge}",
        "The range was estimated as {range_km:,g} km, from {count:,} products together.{edge}",
        range_km=estimate.range_km,
        count=estimate.products,
        edge=edge if estimate.at_edge else "",
    )
    return Note("range-estimated", message)
