"""A column of prices, read alike for surveys, points and dwellings: comparable, and with outliers found."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import Findings, RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.amounts import CURRENCY, currency_code
from krimi_engine.io.tables.dates import choose_period, period_column, within_period
from krimi_engine.io.tables.numbers import not_a_number, or_skipped, read_numbers
from krimi_engine.io.tables.periods import in_time_order, periods_before
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest, for_each_value, row_count


def is_retail(text: str) -> bool:
    return re.search("retail|einzelhandel|verbraucher|consumer", text, re.IGNORECASE) is not None


def is_wholesale(text: str) -> bool:
    return (
        re.search("wholesale|gro(ß|ss)handel|producer|erzeuger|farm ?gate", text, re.IGNORECASE) is not None
    )


def keep_one_price_type(row_filter: RowFilter, wanted: str | None, findings: Findings) -> None:
    written = row_filter.rows.get("price_type", pd.Series("", index=row_filter.rows.index))
    types = for_each_value(written, str.casefold, "str")
    known = sorted(set(types.unique()) - {""})
    retail = [name for name in known if is_retail(name)]
    if wanted is not None:
        chosen = _among(wanted.casefold(), known, row_filter.file, Message("price type"))
    elif not known:
        return
    else:
        chosen = commonest(types[types.isin(retail or known)])
    findings.offer("price_type", known, chosen)
    if known == [chosen] and is_wholesale(chosen):
        message = Message("all prices are of the type '{chosen}', not retail prices.", chosen=chosen)
        row_filter.note("no-retail-prices", message, warning=True)
    detail = Message(
        "Only '{chosen}' is used, and not {others} ({setting}).",
        setting=Setting("price_type"),
        chosen=chosen,
        others=listing(name for name in known if name != chosen),
    )
    row_filter.leave_out(~types.isin([chosen, ""]), "price-type", Message("another price type"), detail)


def keep_one_period(row_filter: RowFilter, wanted: str | None, findings: Findings) -> pd.DataFrame:
    """Returns the rows of the earlier periods."""
    periods = row_filter.rows.get("period", pd.Series("", index=row_filter.rows.index))
    chosen = choose_period(periods, wanted, row_filter.file)
    if not chosen:
        return row_filter.rows.iloc[:0]
    row_filter.leave_out(periods == "", "no-date", Message("no date"), warning=True)
    counts = row_filter.rows["period"].value_counts()
    counts = counts[in_time_order(counts.index)]
    is_earlier = row_filter.rows["period"].isin(periods_before(counts.index, chosen))
    earlier, row_filter.rows = row_filter.rows[is_earlier], row_filter.rows[~is_earlier]
    findings.offer("period", list(counts.index[::-1]), chosen)
    detail = Message(
        "The index is that of the period {chosen}; the file has {count:,} periods from {first} to {last} "
        "({setting}).",
        setting=Setting("period"),
        chosen=chosen,
        count=len(counts),
        first=counts.index[0],
        last=counts.index[-1],
    )
    if (later := row_filter.rows["period"] != chosen).any():
        row_filter.leave_out(later, "period", Message("another period"), detail)
    elif len(earlier):
        row_filter.note("period", detail)
    recent = counts.iloc[:-7:-1]
    if wanted is None and counts[chosen] < recent.max() / 2:
        message = Message(
            "the latest period has only {count:,} quotes and may be incomplete. {fuller} has {more:,}.",
            count=int(counts[chosen]),
            fuller=recent.idxmax(),
            more=int(recent.max()),
        )
        row_filter.note("thin-period", message, warning=True)
    return earlier


def keep_one_currency(row_filter: RowFilter, wanted: str | None, findings: Findings) -> None:
    currencies = for_each_value(row_filter.rows["currency"], currency_code, "str")
    known = sorted(set(currencies.unique()) - {""})
    if wanted is not None:
        chosen = _among(currency_code(wanted), known, row_filter.file, Message("currency"))
    elif len(known) < 2:
        return
    elif "dollars" in row_filter.rows and (row_filter.rows["dollars"] > 0).any():
        findings.offer("currency", known, "")
        _in_dollars(row_filter, known)
        return
    else:
        chosen = commonest(currencies[currencies != ""])
    findings.offer("currency", known, chosen)
    detail = Message(
        "Only prices in {chosen} are used, and not those in {others} ({setting}).",
        setting=Setting("currency"),
        chosen=chosen,
        others=listing(name for name in known if name != chosen),
    )
    reason = Message("another currency")
    row_filter.leave_out(~currencies.isin([chosen, ""]), "currency", reason, detail, warning=True)


def _in_dollars(row_filter: RowFilter, known: list[str]) -> None:
    reason = Message("no price in US dollars")
    row_filter.leave_out(~(row_filter.rows["dollars"] > 0), "no-dollar-price", reason)
    row_filter.rows = row_filter.rows.assign(price=row_filter.rows["dollars"], currency="USD", converted=True)
    message = Message(
        "prices are in several currencies ({known}), so the file's US dollar prices are used ({setting}).",
        setting=Setting("currency"),
        known=listing(known),
    )
    row_filter.note("currency", message, warning=True)


def _among(wanted: str, known: list[str], file: str, what: Message) -> str:
    if wanted in known:
        return wanted
    message = Message(
        "{file} has no quotes with the {what} '{wanted}'. It has: {known}.",
        file=file,
        what=what,
        wanted=wanted,
        known=listing(known or ["–"], most=15),
    )
    raise InputError(message)


_ROBUST_DEVIATIONS = 6
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True)
class OutlierRule:
    """A factor under `min_factor` is never flagged, and one over `max_factor` always."""

    min_factor: float
    max_factor: float = inf


def outliers(prices: pd.Series, kinds: pd.Series, rule: OutlierRule) -> pd.DataFrame:
    """For each flagged price the median of its kind (`usual`) and the `factor`; the worst first."""
    logs = np.log(prices)
    by_kind = logs.groupby(kinds)
    centre = by_kind.transform("median")
    # Of two prices neither can be told to be the right one, so each is measured against the other.
    centre = centre.mask(by_kind.transform("size") == 2, 2 * centre - logs)
    distance = (logs - centre).abs()
    spread = _MAD_TO_DEVIATION * distance.groupby(kinds).transform("median")
    flagged = distance > (_ROBUST_DEVIATIONS * spread).clip(np.log(rule.min_factor), np.log(rule.max_factor))
    found = pd.DataFrame({"usual": np.exp(centre), "factor": np.exp(logs - centre)})
    return found.loc[distance[flagged].sort_values(ascending=False, kind="stable").index]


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
            raise or_skipped(fault.error(fault.rows))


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
        message = Message(
            "{file} has prices in several currencies: {found}. Convert them to one, or choose one "
            "({currency}).",
            file=table.name,
            found=listing(found),
            currency=Setting("currency"),
        )
        raise InputError(message)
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
    periods = period_column(table, columns, options, notes)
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
