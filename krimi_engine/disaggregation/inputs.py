"""The input of a breakdown, read from the user's files."""

from dataclasses import dataclass, replace

import pandas as pd

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.disaggregation.links import read_links
from krimi_engine.io.files import Input
from krimi_engine.io.maps.keyed_figures import KeyedFigures, read_keyed_figures
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.maps.regions import Regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.sources import Source
from krimi_engine.io.tables.table import read_table

MATRIX_KINDS = {
    "flow": Message("Flows, such as trade or commuters"),
    "cost": Message("Costs, such as travel times"),
}


@dataclass(frozen=True, eq=False)
class BreakdownInput:
    regions: Regions
    # The parents' totals or means, indexed by key.
    figures: pd.Series
    # (district, district): how strongly the row's district leans on the column's.
    links: Floats | None = None
    # (district,): true figures to score against, NaN where unknown.
    truth: Floats | None = None
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()


def read_input(
    regions: Regions,
    parent: str,
    totals: Input,
    *,
    truth: Input | None = None,
    matrix: Input | None = None,
    matrix_kind: str = "flow",
    options: ReadOptions = AUTOMATIC,
) -> BreakdownInput:
    check_choice("matrix-kind", matrix_kind, tuple(MATRIX_KINDS))
    read = read_keyed_figures(totals, "totals", parent_regions(regions, parent), ("parent", "total"), options)
    _check_complete(read)
    given = BreakdownInput(regions, read.values, notes=read.notes, sources=(*regions.sources, read.source))
    if truth is not None:
        known = read_keyed_figures(truth, "truth", regions, ("region", "value"), options)
        notes, sources = (*given.notes, *known.notes), (*given.sources, known.source)
        given = replace(given, truth=known.values.to_numpy(), notes=notes, sources=sources)
    if matrix is not None:
        table = read_table(matrix, "matrix", options)
        links, remarks = read_links(table, regions, matrix_kind == "cost", options)
        notes, sources = (*given.notes, *remarks), (*given.sources, table.source)
        given = replace(given, links=links, notes=notes, sources=sources)
    return given


def _check_complete(read: KeyedFigures) -> None:
    if read.values.isna().any():
        strays = next((note.message for note in read.notes if note.code == "figures-not-on-map"), None)
        raise InputError(
            Message(
                "{file} has no figure for the parent regions {parents}. Add a row for each, or remove their "
                "districts from the map.{strays}",
                file=read.source.name,
                parents=listing(read.values.index[read.values.isna()]),
                strays=Message(" {note}", note=strays) if strays else "",
            )
        )
