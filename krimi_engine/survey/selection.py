"""Keeps quotes that can be compared: one price type, one period, one currency."""

import re

import pandas as pd

from krimi_engine.errors import InputError
from krimi_engine.messages import Message, listing
from krimi_engine.survey.dates import choose_period
from krimi_engine.survey.findings import Findings, Sieve
from krimi_engine.survey.numbers import currency_code
from krimi_engine.survey.text import commonest, for_each_value


def is_retail(text: str) -> bool:
    return re.search("retail|einzelhandel|verbraucher|consumer", text, re.IGNORECASE) is not None


def is_wholesale(text: str) -> bool:
    return (
        re.search("wholesale|gro(ß|ss)handel|producer|erzeuger|farm ?gate", text, re.IGNORECASE) is not None
    )


def keep_one_price_type(sieve: Sieve, wanted: str | None, findings: Findings) -> None:
    written = sieve.rows.get("price_type", pd.Series("", index=sieve.rows.index))
    types = for_each_value(written, str.casefold, "str")
    known = sorted(set(types.unique()) - {""})
    retail = [name for name in known if is_retail(name)]
    if wanted is not None:
        chosen = _among(wanted.casefold(), known, sieve.file, Message("price type"))
    elif not known:
        return
    else:
        chosen = commonest(types[types.isin(retail or known)])
    findings.offer("price_type", known, chosen)
    if known == [chosen] and is_wholesale(chosen):
        message = Message("all prices are of the type '{chosen}', not retail prices.", chosen=chosen)
        sieve.note("no-retail-prices", message, warning=True)
    detail = Message(
        "Only '{chosen}' is used, and not {others} (--price-type).",
        chosen=chosen,
        others=listing(name for name in known if name != chosen),
    )
    sieve.leave_out(~types.isin([chosen, ""]), "price-type", Message("another price type"), detail)


def keep_one_period(sieve: Sieve, wanted: str | None, findings: Findings) -> None:
    periods = sieve.rows.get("period", pd.Series("", index=sieve.rows.index))
    chosen = choose_period(periods, wanted, sieve.file)
    if not chosen:
        return
    sieve.leave_out(periods == "", "no-date", Message("no date"), warning=True)
    counts = sieve.rows["period"].value_counts().sort_index()
    findings.offer("period", list(counts.index[::-1]), chosen)
    detail = Message(
        "Only the period {chosen} is used; the file has {count:,} periods from {first} to {last} (--period).",
        chosen=chosen,
        count=len(counts),
        first=counts.index[0],
        last=counts.index[-1],
    )
    sieve.leave_out(sieve.rows["period"] != chosen, "period", Message("another period"), detail)
    recent = counts.iloc[:-7:-1]
    if wanted is None and counts[chosen] < recent.max() / 2:
        message = Message(
            "the latest period has only {count:,} quotes and may be incomplete. {fuller} has {more:,}.",
            count=int(counts[chosen]),
            fuller=recent.idxmax(),
            more=int(recent.max()),
        )
        sieve.note("thin-period", message, warning=True)


def keep_one_currency(sieve: Sieve, wanted: str | None, findings: Findings) -> None:
    currencies = for_each_value(sieve.rows["currency"], currency_code, "str")
    known = sorted(set(currencies.unique()) - {""})
    if wanted is not None:
        chosen = _among(currency_code(wanted), known, sieve.file, Message("currency"))
    elif len(known) < 2:
        return
    elif "dollars" in sieve.rows and (sieve.rows["dollars"] > 0).any():
        findings.offer("currency", known, "")
        _in_dollars(sieve, known)
        return
    else:
        chosen = commonest(currencies[currencies != ""])
    findings.offer("currency", known, chosen)
    detail = Message(
        "Only prices in {chosen} are used, and not those in {others} (--currency).",
        chosen=chosen,
        others=listing(name for name in known if name != chosen),
    )
    reason = Message("another currency")
    sieve.leave_out(~currencies.isin([chosen, ""]), "currency", reason, detail, warning=True)


def _in_dollars(sieve: Sieve, known: list[str]) -> None:
    reason = Message("no price in US dollars")
    sieve.leave_out(~(sieve.rows["dollars"] > 0), "no-dollar-price", reason)
    sieve.rows = sieve.rows.assign(price=sieve.rows["dollars"])
    message = Message(
        "prices are in several currencies ({known}), so the file's US dollar prices are used (--currency).",
        known=listing(known),
    )
    sieve.note("currency", message, warning=True)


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
