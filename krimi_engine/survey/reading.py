"""From files or data frames to a checked survey with its summary."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError, gathering_notes
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.files import Input
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.prices import keep_one_currency
from krimi_engine.io.regions import Regions
from krimi_engine.io.simulated import is_simulated
from krimi_engine.io.tables.headings import note_columns
from krimi_engine.io.tables.periods import period_name
from krimi_engine.io.tables.sdmx import observations
from krimi_engine.io.tables.table import read_table
from krimi_engine.io.text import cell_text, commonest
from krimi_engine.survey.basket import weighted_products
from krimi_engine.survey.basket_file import read_basket
from krimi_engine.survey.coicop import edition_of
from krimi_engine.survey.columns.reading import price_columns
from krimi_engine.survey.covariates import with_covariates
from krimi_engine.survey.history import admit_late_products, currency_of, earlier_quotes, take_back_late
from krimi_engine.survey.model import Survey
from krimi_engine.survey.offers import offers_after
from krimi_engine.survey.placement import cells_for_places, place_quotes
from krimi_engine.survey.products import bring_to_one_unit, described_in_quotes, divisions_in, group_names
from krimi_engine.survey.quotes import WFP_CREDIT, flag_suspicious, is_wfp, read_quotes, wfp_columns_used


def reading_summary(
    survey: Survey, rows: pd.DataFrame, written: pd.Series, unplaced: int
) -> tuple[Message, ...]:
    """`rows` are the survey's quotes with all that was read of them, and `written` their cells in the
    file.
    """
    period = Message("not stated")
    if survey.period:
        period = Plural(
            "{period}, with {count:,} earlier period",
            "{period}, with {count:,} earlier periods",
            period=period_name(survey.period),
            count=len(survey.periods) - 1,
        )
    packs = (
        (rows["size"].map("{:g} ".format) + rows["unit"])[rows["unit"] != ""].value_counts().index
        if "unit" in rows
        else []
    )
    return (
        Message("Period: {period}", period=period),
        Message(
            "Products: {count:,} ({names})", count=len(survey.basket), names=listing(survey.basket["name"], 3)
        ),
        Message(
            "Regions: {surveyed:,} of the map's {all:,} have quotes; {unplaced:,} quotes are not on the map",
            surveyed=survey.quotes["region"].nunique(),
            all=len(survey.regions),
            unplaced=unplaced,
        ),
        Message(
            "Units: {units}. Currency: {currency}",
            units=listing(packs) if len(packs) else Message("not stated"),
            currency=survey.currency or Message("not stated"),
        ),
        _traced_cell(survey, rows, written),
    )


def _traced_cell(survey: Survey, rows: pd.DataFrame, written: pd.Series) -> Message:
    """A cell with a few quotes, so that their averaging shows."""
    sizes = rows.groupby(["product", "region"]).size()
    product, region = (sizes - 3).abs().idxmin()
    cell = rows[(rows["product"] == product) & (rows["region"] == region)]
    sources = [
        Message("{text} in row {row}", text=cell_text(written.iloc[at]), row=str(row))
        for at, row in cell["row"].items()
    ]
    return Message(
        "For example, {product} in {region}: {sources}, which gives a mean price of {price:,.6g}",
        product=survey.basket.loc[product, "name"],
        region=survey.regions.names[survey.regions.keys.index(region)],
        sources=listing(sources, 4, "; "),
        price=float(np.average(cell["price"], weights=cell.get("quote_weight"))),
    )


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


def read_or_offer(
    prices: Input,
    regions: Input | Regions | None,
    basket: Input | None,
    covariates: Input | None,
    *,
    options: ReadOptions,
) -> Survey:
    """As `read_survey`, but a refusal brings the readings along that would work."""
    findings = Findings()
    try:
        return read_survey(prices, regions, basket, covariates, options=options, findings=findings).survey
    except InputError as refusal:
        # The map is read once, unless covariates have been joined to it.
        area = (findings.regions or regions) if regions is not None and covariates is None else regions

        def read(tried: ReadOptions, seen: Findings) -> Survey:
            return read_survey(prices, area, basket, covariates, options=tried, findings=seen).survey

        refusal.offers = offers_after(refusal, findings, options, read)
        for offer in refusal.offers:
            refusal.add_note(
                str(
                    Message(
                        "With {settings}: {outcome}", settings=listing(offer.settings), outcome=offer.outcome
                    )
                )
            )
        raise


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
    finder = None if area is None else RegionFinder(area, options.matches)
    table, columns = price_columns(observations(read, notes), finder, options, findings, notes)
    note_columns(table, columns, notes, wfp_columns_used(table))
    row_filter, earlier = read_quotes(table, columns, options, findings, notes)
    period = str(row_filter.rows["period"].iloc[0]) if "period" in row_filter.rows else ""
    earlier = admit_late_products(row_filter, earlier)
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
    history = take_back_late(row_filter, history, period)
    survey = Survey(
        area,
        _in_order(row_filter.rows),
        products,
        group_names=group_names(products, edition),
        quantities=quantities,
        national=national,
        period=period,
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
        credits=(*([WFP_CREDIT] if is_wfp(table) else []), *area.credits),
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
