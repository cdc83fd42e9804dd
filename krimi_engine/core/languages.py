"""The readers' languages. Each is a folder of `locale/` with a format record and a gettext catalogue."""

import tomllib
from dataclasses import dataclass
from functools import cache
from gettext import GNUTranslations, NullTranslations
from io import BytesIO
from typing import TypeAlias

from krimi_engine.core import resources

# A code such as "en" or "de".
Language: TypeAlias = str

SOURCE_LANGUAGE = "en"
CATALOGUE_FILE = "krimi.po"
FORMATS_FILE = "formats.toml"


@dataclass(frozen=True)
class Formats:
    """What a language calls itself, and how it writes numbers, dates (for `strftime`) and CSV."""

    name: str
    decimal: str
    thousands: str
    date: str
    csv_separator: str

    def localised(self, english_numbers: str) -> str:
        return english_numbers.translate({ord("."): self.decimal, ord(","): self.thousands})


@cache
def languages() -> dict[Language, Formats]:
    """Every language by its code, English first."""
    found = {
        file.parent.name: Formats(**tomllib.loads(file.read_text("utf-8")))
        for file in sorted(resources.LOCALE.glob(f"*/{FORMATS_FILE}"))
    }
    return {SOURCE_LANGUAGE: found[SOURCE_LANGUAGE], **found}


@cache
def catalogue(language: Language) -> NullTranslations:
    """Compiled on first use, so that no binary copy can lag behind the translators' file."""
    if language == SOURCE_LANGUAGE:
        return NullTranslations()
    from babel.messages import mofile, pofile

    compiled = BytesIO()
    with (resources.LOCALE / language / CATALOGUE_FILE).open("rb") as file:
        mofile.write_mo(compiled, pofile.read_po(file))
    compiled.seek(0)
    return GNUTranslations(compiled)


def format_number(value: float, spec: str, language: Language) -> str:
    """Format as `format` does, with the language's decimal and thousands separators."""
    return languages()[language].localised(format(value, spec))
