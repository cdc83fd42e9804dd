"""A column of prices, read alike for surveys, points, dwellings and totals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.core.spelling import Setting
from krimi_engine.io.comparable import keep_one_currency, keep_one_price_type
from krimi_engine.io.findings import Findings, RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.dates import period_column, within_period
from krimi_engine.io.tables.numbers import CURRENCY, currency_code, not_a_number, read_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import row_count


@dataclass(frozen=True, eq=False)
class Fault:
    """The rows that have it, and the error that names them."""

    rows: pd.Series
    error: Callable[[pd.Series], InputError]


def price_rows(table: Table, columns: Mapping[str, str], options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """`row`, `price`, `unreadable` and `currency` for each row. A cell's own currency counts first."""
    prices = read_numbers(table, columns["price"], options, notes)
    currencies = prices.currencies
    if "currency" in columns:
        currencies = currencies.mask(currencies == "", table.text(columns["currency"]).to_numpy())
    elif named := re.search(rf"(?<!\w)({CURRENCY})(?!\w)", columns["price"].replace("_", " ")):
        # A heading's word may be something else than a currency; a code or a sign is not.
        currencies = currencies.mask(currencies == "", named[1] * (len(named[1]) == 1 or named[1].isupper()))
    return pd.DataFrame(
        {
            "row": table.cells.index,
            "price": prices.values.to_numpy(),
            "unreadable": prices.unreadable.to_numpy(),
            "currency": currencies.array,
            **({"per": prices.packs.array} if (prices.packs != "").any() else {}),
        }
    )


def unreadable_prices(row_filter: RowFilter, table: Table, heading: str) -> Fault:
    return Fault(row_filter.rows["unreadable"], lambda wrong: not_a_number(table, heading, wrong))


def settle_faults(row_filter: RowFilter, faults: Sequence[Fault], reason: Message, *, skip: bool) -> None:
    """With `skip` the faulty rows are left out. Otherwise the first fault stops the reading."""
    if skip:
        faulty = np.logical_or.reduce([fault.rows for fault in faults])
        row_filter.leave_out(pd.Series(faulty, row_filter.rows.index), "bad-rows", reason, warning=True)
        return
    for fault in faults:
        if fault.rows.any():
            raise InputError(
                Message(
                    "{error} Or have such rows left out ({skip}).",
                    error=fault.error(fault.rows).message,
                    skip=Setting("skip_bad_rows", True),
                )
            )


def read_prices(
    table: Table,
    columns: Mapping[str, str],
    options: ReadOptions,
    notes: Notes,
    *,
    refuse_mixed_currencies: bool = False,
) -> tuple[Table, pd.Series]:
    """The rows that are readable and in one currency, and their prices.

    With `refuse_mixed_currencies` none is chosen unasked, and several are an error.
    """
    row_filter = _readable(table, columns, options, notes)
    if (
        "per" in row_filter.rows
        and (packs := set(row_filter.rows["per"].str.casefold()) - {""})
        and len(packs) > 1
    ):
        message = Message(
            "{file} has prices for several units: {found}. Convert them to one.",
            file=table.name,
            found=listing(sorted(packs)),
        )
        raise InputError(message)
    found = sorted(set(map(currency_code, row_filter.rows["currency"].unique())) - {""})
    if refuse_mixed_currencies and options.currency is None and len(found) > 1:
        raise InputError(
            Message(
                "{file} has prices in several currencies: {found}. Convert them to one, or choose one "
                "({currency}).",
                file=table.name,
                found=listing(found),
                currency=Setting("currency"),
            )
        )
    keep_one_currency(row_filter, options.currency, Findings())
    table = _remaining(table, row_filter)
    return table, row_filter.rows["price"].set_axis(table.cells.index)


def readable_rows(table: Table, heading: str, options: ReadOptions, notes: Notes) -> Table:
    """Without the rows whose cell is no number, if the options allow to leave them out."""
    about_rows = Notes()
    row_filter = _readable(table, {"price": heading}, options, about_rows)
    notes.extend(note for note in about_rows if note.code == "bad-rows")
    return _remaining(table, row_filter)


def of_price_type(table: Table, columns: Mapping[str, str], options: ReadOptions, notes: Notes) -> Table:
    """The rows of the price type that the options name, if they name one."""
    if options.price_type is None:
        return table
    types = table.text(columns["price_type"]).array if "price_type" in columns else ""
    row_filter = _labelled(table, notes, price_type=types)
    keep_one_price_type(row_filter, options.price_type, Findings())
    return _remaining(table, row_filter)


def of_period(table: Table, columns: Mapping[str, str], options: ReadOptions, notes: Notes) -> Table:
    """The rows within the period that the options name."""
    periods = period_column(table, columns, options)
    row_filter = _labelled(table, notes, period="" if periods is None else periods.array)
    labels = row_filter.rows["period"]
    within = within_period(labels, options.period or "", table.name, lambda: labels)
    detail = Message("Only the period {chosen} is used.", chosen=options.period)
    row_filter.leave_out(~within, "period", Message("another period"), detail)
    return _remaining(table, row_filter)


def _readable(table: Table, columns: Mapping[str, str], options: ReadOptions, notes: Notes) -> RowFilter:
    row_filter = RowFilter(table.name, price_rows(table, columns, options, notes), notes, row_count)
    faults = [unreadable_prices(row_filter, table, columns["price"])]
    settle_faults(row_filter, faults, Message("not a number"), skip=options.skip_bad_rows)
    return row_filter


def _labelled(table: Table, notes: Notes, **labels: object) -> RowFilter:
    return RowFilter(table.name, pd.DataFrame({"row": table.cells.index, **labels}), notes, row_count)


def _remaining(table: Table, row_filter: RowFilter) -> Table:
    return table.where(np.isin(np.arange(len(table.cells)), row_filter.rows.index))
