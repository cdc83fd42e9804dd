"""Numbers as people write them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError, Question
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import cell_text, is_typed_number, row_count

_MISSING_WORDS = """
    - -- --- – — . .. ... … x / : ? * na n/a n.a. n.a nan null none nil missing k.a. ka n.v. n.d. nd fehlt
    #n/a #nv #na <na> \\n
"""
_MISSING = frozenset(["", *_MISSING_WORDS.split()])
# The last are the US Census Bureau's.
_MISSING_NUMBERS = (-999, -9999, -99999, -999999, *(-111111111 * digit for digit in (2, 3, 5, 6, 8, 9)))
_CURRENCY_CODES = """
    EUR USD GBP CHF JPY CNY INR LKR PKR BDT NPR IDR PHP THB VND KRW AUD NZD CAD MXN BRL ARS CLP COP PEN SEK
    NOK DKK ISK PLN CZK HUF RON BGN RSD TRY UAH RUB ZAR NGN KES UGX TZS ETB GHS EGP MAD XOF XAF AED AFN AMD
    AOA AZN BAM BIF BOB BWP BYN CDF CRC DJF DOP DZD GEL GMD GNF GTQ HKD HNL HRK HTG ILS IQD IRR JMD JOD KGS
    KHR KWD KZT LAK LBP LRD LSL LYD MDL MGA MKD MMK MNT MRU MUR MWK MYR MZN NAD NIO OMR PYG QAR RWF SAR SDG
    SGD SLE SLL SOS SSP SYP TJS TND TWD UYU UZS VES YER ZMW ZWL
"""
_CURRENCY_WORDS = """
    euros euro eur rs fr sfr kr zł zl kč ct cents cent rp rm ksh tsh ush sh ft lei лв руб грн сум тг din дин
    tk fcfa cfa birr br bs gs tl dh 円 元 원 đ บาท ر.س د.إ ج.م
"""
CURRENCY = "|".join(
    [
        r"(?:[A-Z]{1,3}|Mex)?[$₵]|[¢-¥֏৳฿៛₠-₿﷼￥]|S/\.?",
        rf"(?i:{'|'.join(map(re.escape, _CURRENCY_WORDS.split()))})\.?",
        *_CURRENCY_CODES.split(),
    ]
)
_CURRENCY_OF_SIGN = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "US$": "USD", "$": "USD", "£": "GBP"}
_WRITTEN = re.compile(
    rf"(?P<sign>[-+−–]?) ?(?P<before>{CURRENCY})? ?(?P<sign2>[-−]?)(?P<digits>[\d.,'’ ]*\d)"
    rf"(?:[.,][-–]{{0,2}})?(?P<exponent>[eE][-+]?\d{{1,3}})? ?(?:(?P<after>{CURRENCY})|[%‰])?"
    # What a price is for, and a statistical flag such as p for provisional.
    r"(?: ?(?:/|(?i:per|pro|je|por|par|za|за) ) ?(?P<per>(?:\d[\d.,]* ?)?[^\W\d]+[23]?\.?))?"
    r"(?P<flag> [bdefprsuv]{1,3}| [EPRFA-D]| ?[(\[][a-zA-Z]{1,3}[)\]]|\*{1,3}|[†‡])?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,'’ ])(?:\d{2}\1)*(?:\d{3}\1)*\d{3})")
# Full-width and Arabic separators.
_OTHER_MARKS = str.maketrans("．，٫٬", ".,.,")
_LEAST_REPEATS, _MOST_SIGNS, _MANY_NUMBERS = 4, 6, 20
_PLAIN = re.compile(r"\d+\.(?:\d{1,2}|\d{4,})")


class _Cell(NamedTuple):
    """`mark` is the decimal mark that the cell shows, `open_mark` one that may also group thousands."""

    value: float = math.nan
    mark: str = ""
    open_mark: str = ""
    currency: str = ""
    unreadable: bool = False
    whole: bool = False
    per: str = ""
    flag: str = ""


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is missing or `unreadable`. `currencies` are those in the cells."""

    values: pd.Series
    unreadable: pd.Series
    currencies: pd.Series
    # The pack in a cell such as `1,99 €/kg`.
    packs: pd.Series


@lru_cache(maxsize=32768)
def is_missing(text: str) -> bool:
    return text.casefold().replace(" ", "") in _MISSING or bool(re.fullmatch(r": ?[a-z]{1,3}|\*+", text))


def currency_code(text: str) -> str:
    return _CURRENCY_OF_SIGN.get(text.upper(), text.upper().rstrip("."))


def _parse(cell: Any) -> _Cell:
    if type(cell) is float or is_typed_number(cell):
        return _Cell(unreadable=True) if math.isinf(cell) else _Cell(float(cell))
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return _Cell(float(cell), ".")
    return _parse_text(cell_text(cell))


@lru_cache(maxsize=32768)
def _parse_text(text: str) -> _Cell:
    if is_missing(text):
        return _Cell()
    written = _WRITTEN.fullmatch(text.translate(_OTHER_MARKS))
    if not written:
        return _Cell(unreadable=True)
    digits = written["digits"].strip()
    whole, fraction, mark, open_mark = digits, "", "", ""
    if grouped := _GROUPED.fullmatch(digits):
        if digits.count(grouped[1]) == 1 and grouped[1] in ".,":
            mark, open_mark = (grouped[1], "") if written["exponent"] else ("", grouped[1])
            whole, fraction = digits.split(grouped[1])
        else:
            mark = {".": ",", ",": "."}.get(grouped[1], "")
    elif not digits.isdecimal():
        mark = max(".,", key=digits.rfind)
        whole, _, fraction = digits.rpartition(mark)
        sound = whole == "" or whole.isdecimal() or (mark not in whole and _GROUPED.fullmatch(whole))
        if not (sound and fraction.isdecimal()):
            return _Cell(unreadable=True)
    value = float(f"{''.join(filter(str.isdecimal, whole)) or 0}.{fraction or 0}{written['exponent'] or ''}")
    if math.isinf(value):
        return _Cell(unreadable=True)
    negative = (written["sign"] or written["sign2"]) not in ("", "+")
    currency = currency_code(written["before"] or written["after"] or "")
    if currency in ("CT", "CENT", "CENTS"):
        value, currency = value / 100, ""
    per, flag = written["per"] or "", (written["flag"] or "").strip()
    return _Cell(
        -value if negative else value, mark, open_mark, currency, False, digits.isdecimal(), per, flag
    )


def rough_numbers(cells: pd.Series) -> pd.Series:
    """Without asking about the decimal mark; good for telling what a column holds."""
    return pd.Series(_values(cells)[0], cells.index)


def _values(cells: pd.Series) -> tuple[Floats, int]:
    """With the count of those that are unreadable."""
    if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isinf(values), np.nan, values), int(np.isinf(values).sum())
    codes, distinct = pd.factorize(cells.array, use_na_sentinel=False)
    values, unreadable = np.empty(len(distinct)), np.zeros(len(distinct), dtype=bool)
    for at, cell in enumerate(distinct.tolist()):
        if type(cell) is float and not math.isinf(cell):
            values[at] = cell
        else:
            parsed = _parse(cell)
            values[at], unreadable[at] = parsed.value, parsed.unreadable
    return values[codes], int(unreadable[codes].sum())


def _parse_all(cells: pd.Series) -> pd.DataFrame:
    if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
        values = cells.astype(float)
        infinite = np.isinf(values)
        return pd.DataFrame({**_Cell()._asdict(), "value": values.mask(infinite), "unreadable": infinite})
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    parsed = pd.DataFrame([_parse(cell) for cell in distinct.tolist()], columns=_Cell._fields)
    return parsed.take(codes).set_axis(cells.index)


def is_numeric(table: Table, heading: str, share: float = 1.0) -> bool:
    """Whether a column has numbers, and they make up at least `share` of what is not missing."""
    numbers, unreadable = table.once("counts", heading, _counts)
    return numbers > 0 and numbers >= share * (numbers + unreadable)


def _counts(cells: pd.Series) -> tuple[int, int]:
    values, unreadable = _values(cells)
    return int((~np.isnan(values)).sum()), unreadable


def read_numbers(table: Table, heading: str, options: ReadOptions, notes: Notes) -> Numbers:
    parsed = _parse_all(table.cells[heading])
    values = parsed["value"]
    if parsed["unreadable"].any() and values.notna().any():
        parsed["unreadable"] &= ~_signs(table, heading, parsed["unreadable"], notes)
    marks, grouped = set(parsed["mark"].unique()) - {""}, values[parsed["open_mark"] != ""]
    if (
        marks
        and len(grouped) > 100 * (parsed["mark"] != "").sum()
        and (grouped[grouped > 10] * 100 % 1 == 0).sum() > len(grouped) / 2
    ):
        # Among hundreds of round amounts such as `120,000`, a lone `120,00` has lost a digit.
        parsed["mark"], marks = "", set()
    for mark in sorted(set(parsed["open_mark"].unique()) - {""}):
        concerned = parsed["open_mark"] == mark
        decimal = next(iter(marks)) if len(marks) == 1 else None
        if decimal is None:
            decimal = options.decimal or (None if marks else _settle(table, heading, mark, parsed))
            example = concerned.to_numpy().argmax()
            if decimal is None:
                raise _ambiguous(table, heading, example)
            if decimal != "." or mark != "." or table.separator != ",":
                notes.append(_settled(table, heading, example, decimal == mark))
        if decimal != mark:
            values = values.mask(concerned, (values * 1000).round(6))
    # Beside pounds, `85 p` is no provisional figure.
    pence = (parsed["flag"] == "p") & parsed["whole"] & (parsed["currency"] != "").any()
    if (flagged := parsed["flag"] != "").any():
        message = Message(
            "{file}: in the column '{column}', {count} carry a flag ({flags}). Their numbers are "
            "used as they are.",
            file=table.name,
            column=heading,
            count=row_count(int(flagged.sum())),
            flags=listing(sorted(set(parsed["flag"][flagged]))),
        )
        notes.add("flagged-numbers", message)
    if len(marks) > 1:
        message = Message(
            "{file}: the column '{column}' mixes decimal points and commas; each number was read by its own.",
            file=table.name,
            column=heading,
        )
        notes.add("decimal-mark", message)
    values = values.mask(values.isin(_MISSING_NUMBERS) | pence)
    return Numbers(values, parsed["unreadable"] | pence, parsed["currency"], parsed["per"])


def _signs(table: Table, heading: str, unreadable: pd.Series, notes: Notes) -> Mask:
    """Signs for a withheld figure have no digit, and are short or recur, unlike typing errors."""
    counts = table.text(heading)[unreadable.to_numpy()].value_counts()
    signs = [
        text
        for text, count in counts.items()
        if not re.search(r"\d", text)
        and (count >= _LEAST_REPEATS or re.fullmatch(r"\W*([A-Z]{1,4}|\(\w\))?\W*", text))
    ]
    if not signs or len(signs) > _MOST_SIGNS:
        return np.zeros(len(unreadable), dtype=bool)
    message = Message(
        "{file}: in the column '{column}', these are taken for signs of a missing figure: {signs}.",
        file=table.name,
        column=heading,
        signs=listing(signs),
    )
    notes.add("missing-signs", message)
    return np.asarray(table.text(heading).isin(signs))


def number_column(table: Table, heading: str, options: ReadOptions, notes: Notes) -> pd.Series:
    """Numbers, with NaN for what is missing. Anything else stops the reading."""
    numbers = read_numbers(table, heading, options, notes)
    if numbers.unreadable.any():
        raise not_a_number(table, heading, numbers.unreadable)
    return numbers.values


def _settle(table: Table, heading: str, mark: str, parsed: pd.DataFrame) -> str | None:
    """The decimal mark by the rest of the file, where the column's own numbers leave it open."""
    other = "," if mark == "." else "."
    if mark == "." and table.separator == ",":
        return mark
    if rank(heading, "lon") is not None or rank(heading, "lat") is not None:
        return mark
    if (parsed["open_mark"] == other).any():
        return "." if table.separator == "," else None
    wholes, grouped = (
        parsed["value"][parsed["whole"] & (parsed["value"] > 0)],
        parsed["value"][parsed["open_mark"] == mark],
    )
    # Of many prices with decimals some would have fewer than three, and money is seldom that exact above 10.
    if (
        grouped.nunique() >= _MANY_NUMBERS
        and (wholes >= 100).all()
        and (
            len(wholes) > 1
            or mark == table.separator
            or ((grouped > 10) & (parsed["currency"] != "")).sum() > len(grouped) / 3
        )
        and not (parsed["mark"] == mark).any()
    ):
        return other
    shown = _marks_elsewhere(table, heading)
    if shown == {mark}:
        return mark
    if shown == {other} and (other == "," or table.separator == ","):
        return other
    # If every number has three places after a point, the other reading would only scale them all.
    alike = not parsed["whole"].any()
    return mark if mark == "." and alike and not shown and table.separator != ";" else None


def _marks_elsewhere(table: Table, heading: str) -> set[str]:
    marks = set()
    for other in table.headings:
        # Codes, dates and coordinates have points whatever the country.
        exempt = ("coicop", "group", "date", "month", "product", "region", "lon", "lat")
        parsed = _parse_all(table.cells[other].iloc[:2000])
        if other != heading and not parsed["unreadable"].any():
            found = set(parsed["mark"].unique())
            marks |= found - {"."} if any(rank(other, role) is not None for role in exempt) else found
    return marks - {""}


def _ambiguous(table: Table, heading: str, place: int) -> InputError:
    text = cell_text(table.cells[heading].iloc[place])
    comma, point = Setting("decimal", ","), Setting("decimal", ".")
    message = Message(
        "{file}, row {row}: '{text}' in the column '{column}' may have a decimal mark or a thousands "
        "separator, and nothing in the file settles which. Set the decimal mark ({comma} or {point}).",
        comma=comma,
        point=point,
        file=table.name,
        row=int(table.cells.index[place]),
        text=text,
        column=table.heading_in_file(heading, place),
    )
    answers = ((Message("Comma: 1.234,5"), comma), (Message("Point: 1,234.5"), point))
    return InputError(message, question=Question(Message("What is the decimal mark?"), answers))


def _settled(table: Table, heading: str, place: int, is_decimal: bool) -> Note:
    message = Message(
        "{file}: '{text}' and the like in the column '{column}' were read as having {kind}.",
        file=table.name,
        text=cell_text(table.cells[heading].iloc[place]),
        column=heading,
        kind=Message("a decimal mark") if is_decimal else Message("a thousands separator"),
    )
    return Note("decimal-mark", message)


def not_a_number(table: Table, heading: str, wrong: pd.Series) -> InputError:
    return bad_cells(
        table, heading, wrong, Message("is not a number"),
        Message("Correct it or leave the cell empty."),
    )  # fmt: skip


def bad_cells(
    table: Table,
    heading: str,
    wrong: pd.Series,
    fault: Message,
    remedy: Message,
    question: Question | None = None,
) -> InputError:
    """Names the first cell for which `wrong` is true, and the rows of the others."""
    cells = table.cells[heading][wrong.to_numpy()]
    more = Message(" The same holds in rows {rows}.", rows=listing(others := cells.index.unique()[1:]))
    message = Message(
        "{file}, row {row}: '{text}' in the column '{column}' {fault}.{more} {remedy}",
        file=table.name,
        row=int(cells.index[0]),
        text=cell_text(cells.iloc[0])[:60],
        column=table.heading_in_file(heading, int(wrong.to_numpy().argmax())),
        fault=fault,
        more=more if len(others) else "",
        remedy=remedy,
    )
    return InputError(message, question=question)


def or_skipped(error: InputError) -> InputError:
    skip = Setting("skip_bad_rows", True)
    return InputError(Message("{error} Or have such rows left out ({skip}).", error=error.message, skip=skip))
