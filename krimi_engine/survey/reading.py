"""From files or data frames to a checked survey."""

from dataclasses import dataclass, replace

import pandas as pd

from krimi_engine.core.errors import gathering_notes
from krimi_engine.core.notes import Notes
from krimi_engine.io.comparable import keep_one_currency
from krimi_engine.io.files import Input
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.simulated import is_simulated
from krimi_engine.io.tables.headings import note_columns
from krimi_engine.io.tables.table import read_table
from krimi_engine.io.text import commonest
from krimi_engine.survey import wfp
from krimi_engine.survey.basket import weighted_products
from krimi_engine.survey.basket_file import read_basket
from krimi_engine.survey.coicop import edition_of
from krimi_engine.survey.columns.reading import price_columns
from krimi_engine.survey.covariates import with_covariates
from krimi_engine.survey.history import currency_of, earlier_quotes
from krimi_engine.survey.model import Survey
from krimi_engine.survey.packs import bring_to_one_unit
from krimi_engine.survey.placement import cells_for_places, place_quotes
from krimi_engine.survey.products import described_in_quotes, divisions_in, group_names
from krimi_engine.survey.quotes import read_quotes
from krimi_engine.survey.summary import reading_summary
from krimi_engine.survey.suspicious import flag_suspicious


@dataclass(frozen=True)
class Reading:
    survey: Survey
    findings: Findings


def read_survey(
    prices: Input,
    regions: Input | Regions | None = None,
    basket: Input | None = None,
    covariates: Input | None = None,
    *,
    options: ReadOptions = AUTOMATIC,
    findings: Findings | None = None,
) -> Reading:
    """A caller that brings its own `findings` keeps them after an error."""
    findings = findings or Findings()
    with gathering_notes() as notes:
        return Reading(_survey(prices, regions, basket, covariates, options, findings, notes), findings)


def _survey(
    prices: Input,
    regions: Input | Regions | None,
    basket: Input | None,
    covariates: Input | None,
    options: ReadOptions,
    findings: Findings,
    notes: Notes,
) -> Survey:
    for role, given in (("prices", prices), ("basket", basket), ("covariates", covariates)):
        if given is not None or role == "prices":
            findings.tables[role] = read_table(given, role, options)
    read = findings.tables["prices"]
    notes.extend(read.notes)
    findings.offer("sheet", read.sheets, options.sheet or "")
    area = findings.regions = None if regions is None else read_regions(regions, options, findings)
    finder = None if area is None else RegionFinder(area)
    table, columns = price_columns(read, finder, options, findings, notes)
    note_columns(table, columns, notes, wfp.columns_used(table))
    row_filter, earlier = read_quotes(table, columns, options, findings, notes)
    if finder is None:
        finder = RegionFinder(cells_for_places(row_filter, table.source))
    else:
        place_quotes(row_filter, finder, options, findings)
    area = findings.regions = finder.regions
    if covariates is not None:
        area = with_covariates(area, findings.tables["covariates"], options, findings)
    keep_one_currency(row_filter, options.currency, findings)
    bring_to_one_unit(row_filter)
    flag_suspicious(row_filter, findings, drop=options.drop_suspicious)

    quoted = described_in_quotes(row_filter)
    weights = None
    if basket is not None:
        weights = read_basket(findings.tables["basket"], quoted, finder, options, findings, notes)
    products, national = weighted_products(row_filter, quoted, weights)
    coicop_headings = " ".join(found.get("coicop", "") for found in findings.columns.values())
    edition = edition_of(divisions_in(products), coicop_headings, options.coicop, notes)
    quantities = weights.quantities if weights else None
    if quantities is not None:
        quantities = quantities[quantities["product"].isin(products.index)].reset_index(drop=True)
    history = earlier_quotes(earlier, row_filter, finder, options, has_map=regions is not None)
    survey = Survey(
        area,
        _in_order(row_filter.rows),
        products,
        group_names=group_names(products, edition),
        quantities=quantities,
        national=national,
        period=str(row_filter.rows["period"].iloc[0]) if "period" in row_filter.rows else "",
        history=None if history is None else _in_order(history, "period", "basis"),
        currency=currency_of(row_filter.rows),
        price_type=commonest(row_filter.rows["price_type"]).casefold()
        if "price_type" in row_filter.rows
        else "",
        simulated=is_simulated(table),
        read_options=options,
        left_out=row_filter.left_out(),
        notes=tuple(sorted(notes, key=lambda note: note.code != "mostly-off-map")),
        sources=(table.source, *area.sources, *([findings.tables["basket"].source] if weights else [])),
        credits=(*([wfp.CREDIT] if wfp.is_wfp(table) else []), *area.credits),
    )
    unplaced = int(survey.left_out["code"].isin(["unmatched-regions", "outside-map"]).sum())
    return replace(
        survey, summary=reading_summary(survey, row_filter.rows, table.cells[columns["price"]], unplaced)
    )


def _in_order(rows: pd.DataFrame, *first: str) -> pd.DataFrame:
    """Sorted by content, so that the order of a file's rows has no effect."""
    content = [*first, "region", "product", "price"]
    content += [role for role in ("outlet_type", "outlet") if role in rows and (rows[role] != "").any()]
    if "quote_weight" in rows:
        content.append("quote_weight")
    if "lon" in rows and rows["lon"].notna().any():
        content += ["lon", "lat"]
    return rows[[*content, "row"]].sort_values([*content, "row"], ignore_index=True)
