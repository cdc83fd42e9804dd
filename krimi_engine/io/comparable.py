"""Keeps prices that can be compared: one price type, one period, one currency."""

import re

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.spelling import Setting
from krimi_engine.io.findings import Findings, RowFilter
from krimi_engine.io.tables.dates import choose_period
from krimi_engine.io.tables.numbers import currency_code
from krimi_engine.io.tables.periods import in_time_order, periods_before
from krimi_engine.io.text import commonest, for_each_value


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
    raise InputError(
        Message(
            "{file} has no quotes with the {what} '{wanted}'. It has: {known}.",
            file=file,
            what=what,
            wanted=wanted,
            known=listing(known or ["–"], most=15),
        )
    )
