"""Cells as text, and the forms in which keys, names and headings are compared."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.messages import Message, Plural

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\u00ad\x00-\x08\x0e-\x1b\x7f]")
# What spreadsheets and our own exports put around text to keep it from being read as a number or formula.
_GUARDED = re.compile(r"""="(.*)"|'([=+\-@].*|\d+)""")
_CLEAN = re.compile(r"[A-Za-z0-9.,_-]*")
_ASCII_WORD = re.compile(r"[a-z0-9]+")
_WHOLE_NUMBER = re.compile(r"0*([0-9]+)(?:[.,]0+)?")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_STROKED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})


def cell_text(cell: object) -> str:
    """What a reader would see in the cell, trimmed; empty for a missing value."""
    if isinstance(cell, str):
        if _CLEAN.fullmatch(cell):
            return cell
        text = cell if cell.isascii() else unicodedata.normalize("NFC", cell)
        text = " ".join(_INVISIBLE.sub("", text).split())
        guarded = _GUARDED.fullmatch(text)
        return (guarded[1] or guarded[2] or "") if guarded else text
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() else "" if math.isnan(cell) else str(cell)
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def filled(cells: pd.DataFrame | pd.Series) -> Mask:
    values = cells.to_numpy(dtype=object, na_value="")
    return np.asarray(values != "")


def is_typed_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def for_each_value(cells: pd.Series, convert: Callable[[Any], object], dtype: object = object) -> pd.Series:
    """`cells.map(convert)`, with one call for each distinct value."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    converted = pd.Series([convert(value) for value in distinct.tolist()], dtype=dtype)
    return converted.take(codes).set_axis(cells.index)


def plain_key(key: str) -> str:
    """`9162`, `9162.0` and `09162` are one key, and so are `de212` and `DE212`."""
    number = _WHOLE_NUMBER.fullmatch(key)
    return number[1] if number else key.casefold()


def words(text: str, *, spell_umlauts: bool = True) -> list[str]:
    """The words in lower case, without accents and punctuation."""
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    text = text.casefold().translate(_STROKED)
    text = unicodedata.normalize("NFKD", text.translate(_SPELLED_OUT) if spell_umlauts else text)
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", text))


@lru_cache(maxsize=32768)
def squeezed(text: str) -> str:
    return "".join(words(text))


def shared_length(texts: Sequence[Sequence[str]]) -> int:
    """Of the start that all have in common."""
    return next((at for at, signs in enumerate(zip(*texts, strict=False)) if len({*signs}) > 1), 0)


def commonest(values: pd.Series) -> Any:
    """Ties go to the smallest value, so that the order of rows has no effect."""
    return values.mode().iloc[0]


def commonest_by(values: pd.Series, groups: pd.Series) -> pd.Series:
    """`commonest` for each group."""
    counts = pd.DataFrame({"group": groups, "value": values}).value_counts().reset_index()
    counts = counts.sort_values(["count", "value"], ascending=[False, True]).drop_duplicates("group")
    return counts.set_index("group")["value"].rename_axis(None).sort_index()


def row_count(count: int) -> Message:
    return Plural("{count:,} row", "{count:,} rows", count=count)
