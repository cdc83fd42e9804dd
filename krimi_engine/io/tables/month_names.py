"""The names of months, in every language that Babel knows."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from functools import cache

from babel import Locale, localedata

from krimi_engine.io.text import words

# Tried first, since loading all languages takes a second or two.
_COMMON = ("en", "de", "fr", "es", "it", "pt", "nl")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_UNOFFICIAL = {"sept": 9, "mrz": 3, "marz": 3, "jaenner": 1, "jaen": 1, "feber": 2, "setiembre": 9}


@cache
def _names(language: str) -> dict[str, int]:
    names: dict[str, int] = {}
    for widths in Locale.parse(language).months.values():
        for width in ("wide", "abbreviated"):
            with suppress(KeyError):
                names |= {month_word(name): number for number, name in widths[width].items()}
    return names


def month_word(text: str) -> str:
    """The form in which names are compared."""
    return "".join(word for word in words(text) if word not in ("de", "of", "d"))


@cache
def _common_names() -> dict[str, int]:
    names = {name: number for language in _COMMON for name, number in _names(language).items()}
    return names | _UNOFFICIAL | {name: number for number, name in enumerate(_ROMAN, 1)}


def month_numbers(names: Collection[str], *, thorough: bool = True) -> dict[str, int] | None:
    """None unless one language has them all, and every such language agrees: `listopad` is November in Polish
    and October in Croatian.
    """
    if all(name in _common_names() for name in names):
        return {name: _common_names()[name] for name in names}
    if not thorough or len(names) > 36:
        return None
    readings = defaultdict(list)
    for language in filter(str.isalpha, localedata.locale_identifiers()):
        if all(name in _names(language) for name in names):
            readings[tuple(_names(language)[name] for name in names)].append(language)
    return dict(zip(names, next(iter(readings)), strict=True)) if len(readings) == 1 else None
