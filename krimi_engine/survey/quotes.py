"""From the cells of a price table to quotes that can be compared."""

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.io.findings import Findings, RowFilter
from krimi_engine.io.maps.coordinates import coordinate_columns
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.dates import period_column
from krimi_engine.io.tables.numbers import bad_cells, is_numeric, not_a_number, read_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest_by, for_each_value, plain_key
from krimi_engine.survey import wfp
from krimi_engine.survey.packs import impossible_size, pack_columns
from krimi_engine.survey.selection import keep_one_period, keep_one_price_type

_TEXT_ROLES = ("region", "product", "product_id", "name", "group", "coicop", "outlet_type", "price_type")
_NO = ("", "0", "no", "false", "nein", "falsch")


def read_quotes(table: Table, columns: dict[str, str], options: ReadOptions, findings: Findings) -> RowFilter:
    """The quotes of one period and price type, with their regions still as the file names them."""
    prices = read_numbers(table, columns["price"], options)
    rows = pd.DataFrame({role: table.text(columns[role]).array for role in _TEXT_ROLES if role in columns})
    rows = rows.assign(
        row=table.cells.index, price=prices.values.to_numpy(), currency=prices.currencies.array
    )
    if "region" not in rows:
        rows["region"] = ""
    if "currency" in columns:
        rows["currency"] = rows["currency"].mask(
            rows["currency"] == "", table.text(columns["currency"]).to_numpy()
        )
    if "weight" in columns and is_numeric(table, columns["weight"]):
        rows["weight"] = read_numbers(table, columns["weight"], options).values.to_numpy()
    if {"unit", "quantity"} & columns.keys():
        rows = rows.join(pack_columns(table, columns, options))
    if (periods := period_column(table, columns, options)) is not None:
        rows["period"] = periods.array
    notes = prices.notes
    if "lon" in columns:
        lonlat, remarks = coordinate_columns(table, columns["lon"], columns["lat"], options)
        rows, notes = rows.assign(lon=lonlat[:, 0], lat=lonlat[:, 1]), [*notes, *remarks]
    row_filter = RowFilter(table.name, wfp.add_columns(rows, table, options) if wfp.is_wfp(table) else rows)
    row_filter.notes += notes
    _check_cells(row_filter, table, columns, pd.Series(prices.unreadable.to_numpy()), options)
    if wfp.is_wfp(table):
        wfp.keep_market_prices(row_filter)
    _leave_out_incomplete(row_filter)
    keep_one_price_type(row_filter, options.price_type, findings)
    keep_one_period(row_filter, options.period, findings)
    for role in ("product", "group", "outlet_type"):
        _unify_spellings(row_filter, role)
    return row_filter


def is_simulated(table: Table, columns: dict[str, str]) -> bool:
    return "simulated" in columns and not table.text(columns["simulated"]).str.lower().isin(_NO).all()


def _check_cells(
    row_filter: RowFilter, table: Table, columns: dict[str, str], unreadable: pd.Series, options: ReadOptions
) -> None:
    rows = row_filter.rows
    negative = rows["price"] < 0
    no_size = (rows["price"] > 0) & (rows.get("size", 1.0) <= 0)
    if options.skip_bad_rows:
        reason = Message("price or pack size unreadable")
        row_filter.leave_out(unreadable | negative | no_size, "bad-rows", reason, warning=True)
        return
    if unreadable.any():
        error = not_a_number(table, columns["price"], unreadable)
    elif negative.any():
        fault = Message("is negative")
        remedy = Message("Give a price above zero, or none.")
        error = bad_cells(table, columns["price"], negative, fault, remedy)
    elif no_size.any():
        error = impossible_size(table, columns, no_size)
    else:
        return
    raise InputError(Message("{error} Or have such rows left out (--skip-bad-rows).", error=error.message))


def _leave_out_incomplete(row_filter: RowFilter) -> None:
    reason = Message("price missing: empty, 0, or a sign such as -, x or -9999")
    row_filter.leave_out(~(row_filter.rows["price"] > 0), "missing-prices", reason)
    row_filter.leave_out(row_filter.rows["product"] == "", "no-product", Message("no product"), warning=True)
    nowhere = row_filter.rows["region"] == ""
    if "lon" in row_filter.rows:
        nowhere &= row_filter.rows["lon"].isna()
    reason = Message("neither region nor coordinates")
    row_filter.leave_out(nowhere, "no-region", reason, warning=True)


def _unify_spellings(row_filter: RowFilter, role: str) -> None:
    """`Milk` and `milk` are one product, and so are `0111` and `111`."""
    if role not in row_filter.rows:
        return
    written = row_filter.rows[role]
    plain = for_each_value(written, str.casefold if role == "group" else plain_key, "str")
    if plain.nunique() == written.nunique():
        return
    usual = plain.map(commonest_by(written, plain))
    changes = sorted(set((written + " → " + usual)[written != usual]))
    row_filter.rows = row_filter.rows.assign(**{role: usual})
    message = Message(
        "spellings that differ only in capitals or leading zeros were taken as one: {changes}.",
        changes=listing(changes),
    )
    row_filter.note("spellings", message)
