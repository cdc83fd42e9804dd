"""The input of a breakdown, read from the user's files."""

from dataclasses import dataclass, replace

import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError, gathering_notes
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.disaggregation.links import read_links
from krimi_engine.io.applicable import SURVEY_ONLY, check_applicable
from krimi_engine.io.files import Input
from krimi_engine.io.maps.keyed_figures import figures_by_key
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.prices import of_period
from krimi_engine.io.regions import Regions
from krimi_engine.io.sources import Source
from krimi_engine.io.tables.headings import find_columns
from krimi_engine.io.tables.table import Table, read_table
from krimi_engine.io.text import squeezed

_MEANINGLESS = (*SURVEY_ONLY, "price_type", "currency", "drop_suspicious")
_PERIOD_ROLES = ("date", "year", "month")


@dataclass(frozen=True, eq=False)
class DisaggregationInput:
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
) -> DisaggregationInput:
    chosen = options.columns_of("prices")
    roles = ("region", "price", *(_PERIOD_ROLES if options.period else ()))
    true_figures = links = None
    with gathering_notes() as notes:
        check_applicable(options, Message("regional totals"), _MEANINGLESS, roles, notes)
        parents, table = parent_regions(regions, parent), read_table(totals, "totals", options)
        figures = _figures(table, parents, ("parent", "total"), chosen, options, notes)
        _check_complete(figures, table.name, notes)
        sources = [*regions.sources, table.source]
        if truth is not None:
            table = read_table(truth, "truth", options)
            present = set(map(squeezed, table.headings))
            shared = {role: heading for role, heading in chosen.items() if squeezed(heading) in present}
            true_figures = _figures(table, regions, ("region", "value"), shared, options, notes).to_numpy()
            sources.append(table.source)
        if matrix is not None:
            table = read_table(matrix, "matrix", options)
            links = read_links(table, regions, matrix_kind == "cost", options, notes)
            sources.append(table.source)
        return DisaggregationInput(regions, figures, links, true_figures, tuple(notes), tuple(sources))


def _figures(
    table: Table,
    regions: Regions,
    headings: tuple[str, str],
    chosen: dict[str, str],
    options: ReadOptions,
    notes: Notes,
) -> pd.Series:
    notes.extend(table.notes)
    if options.period is not None:
        dated = find_columns(
            table, _PERIOD_ROLES, {role: chosen[role] for role in _PERIOD_ROLES if role in chosen}
        )
        # True figures without a date are taken to be of the totals' period.
        if dated or table.source.role == "totals":
            table = of_period(table, dated, options, notes)
            table = replace(table, cells=table.cells.drop(columns=list(dated.values())))
    return figures_by_key(table, regions, headings, chosen, options, notes)


def _check_complete(figures: pd.Series, file: str, notes: Notes) -> None:
    if figures.isna().any():
        strays = next((note.message for note in notes if note.code == "figures-not-on-map"), None)
        raise InputError(
            Message(
                "{file} has no figure for the parent regions {parents}. Add a row for each, or remove their "
                "districts from the map.{strays}",
                file=file,
                parents=listing(figures.index[figures.isna()]),
                strays=Message(" {note}", note=strays) if strays else "",
            )
        )
