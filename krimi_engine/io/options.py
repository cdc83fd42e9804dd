"""Every choice about how input files are read."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message

COLUMN_ROLES = {
    "prices": (
        "region", "product", "price", "name", "group", "coicop", "outlet_type", "lon", "lat", "date", "year",
        "month", "quantity", "unit", "currency", "price_type", "weight",
    ),
    "basket": (
        "product", "weight", "name", "name_de", "group", "coicop", "region", "quantity", "expenditure",
    ),
    "regions": ("region", "name"),
    "covariates": ("region", "date"),
}  # fmt: skip
_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy"), "coicop": ("1999", "2018")}
_PAIRS = ("columns", "matches")
_SWITCHES = ("skip_bad_rows", "drop_suspicious")


@dataclass(frozen=True)
class ReadOptions:
    """What is left unset is taken from the files. `from_record(asdict(options))` survives JSON."""

    # Pairs of a role and its heading: `price` for the price file, `basket.weight` for the others.
    # An empty heading says that the file has no such column.
    columns: tuple[tuple[str, str], ...] = ()
    # Pairs of a region as a table names it and its key or name on the map.
    matches: tuple[tuple[str, str], ...] = ()
    # These four settle what a file leaves open, and change nothing where it is clear.
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    crs: str | None = None
    sheet: str | None = None
    layer: str | None = None
    period: str | None = None
    covariate_period: str | None = None
    price_type: str | None = None
    currency: str | None = None
    coicop: str | None = None
    skip_bad_rows: bool = False
    drop_suspicious: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _PAIRS:
                object.__setattr__(self, field.name, _pairs(field.name, value))
            elif field.name in _SWITCHES:
                check_choice(field.name, value, (False, True))
            elif value is not None:
                object.__setattr__(self, field.name, str(value))
                if field.name in _CHOICES:
                    check_choice(field.name, str(value), _CHOICES[field.name])
        roles = [
            role if file == "prices" else f"{file}.{role}"
            for file in COLUMN_ROLES
            for role in COLUMN_ROLES[file]
        ]
        for role, _ in self.columns:
            check_choice("column", role, tuple(roles))
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "ReadOptions":
        for name in record:
            check_choice("reading", name, tuple(field.name for field in fields(cls)))
        return cls(**record)

    def columns_of(self, file: str) -> dict[str, str]:
        """The headings chosen for one file, by role."""
        named = [(role.rpartition("."), heading) for role, heading in self.columns]
        return {role: heading for (owner, _, role), heading in named if (owner or "prices") == file}


def _pairs(name: str, given: Any) -> tuple[tuple[str, str], ...]:
    try:
        return tuple(sorted((str(left), str(right)) for left, right in dict(given or ()).items()))
    except (TypeError, ValueError):
        raise InputError(Message("{name} must be pairs of names.", name=name)) from None


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, ValueError):
        raise InputError(
            Message(
                "'{encoding}' is no known encoding. Give one such as cp1252, cp1250 or utf-16.",
                encoding=encoding,
            )
        ) from None


AUTOMATIC = ReadOptions()
