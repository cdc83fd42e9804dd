"""Every choice about how input files are read."""

import codecs
from dataclasses import dataclass
from typing import Any

from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, Setting, verbatim
from krimi_engine.core.options import OptionSet, Pairs, file_option, option

COLUMN_ROLES = {
    "prices": (
        "region", "product", "price", "name", "group", "coicop", "outlet_type", "lon", "lat", "date", "year",
        "month", "quantity", "unit", "currency", "price_type", "weight", "outlet", "quote_weight",
        "variety", "ignored",
    ),
    "basket": (
        "product", "weight", "name", "name_de", "group", "coicop", "region", "quantity", "expenditure",
        "national", "unit",
    ),
    "regions": ("region", "name"),
    "covariates": ("region", "date"),
}  # fmt: skip


# The reading options that only the built-in surveys have.
OF_EXAMPLES = ("surveyed", "deal")


def _as_they_are(*values: str) -> dict[str, Message]:
    return {value: verbatim(value) for value in values}


@dataclass(frozen=True)
class ReadOptions(OptionSet):
    """What is left unset is taken from the files.

    `decimal`, `date_order`, `encoding` and `crs` settle what a file leaves open, and change nothing where it
    is clear.
    """

    heading = "Reading"
    stored_as = "reading"

    columns: Pairs = option(
        (),
        Message("Columns"),
        "Name a column: price=Cena, or basket.weight=Waga for another file. An empty heading says that there "
        "is none.",
        spellings=("column",),
        metavar="ROLE=HEADING",
    )
    matches: Pairs = option(
        (),
        Message("Assigned regions"),
        "Assign a name in a table to a region of the map.",
        spellings=("match",),
        metavar="NAME=REGION",
        free_left=True,
    )
    where: Pairs = option(
        (),
        Message("Only rows with"),
        "Use only the rows of the prices in which a column has this value.",
        metavar="COLUMN=VALUE",
    )
    decimal: str | None = option(
        None,
        Message("Decimal mark"),
        "The decimal mark, where 1,234 leaves it open.",
        choices=_as_they_are(".", ","),
    )
    date_order: str | None = option(
        None,
        Message("Order of dates"),
        "The order, where 01/02/2024 leaves it open.",
        choices={"dmy": Message("Day first"), "mdy": Message("Month first")},
    )
    encoding: str | None = option(None, Message("Encoding"), "The code page of files that are not Unicode.")
    crs: str | None = option(
        None,
        Message("Coordinate system"),
        "The system of coordinates that come without one.",
        metavar="EPSG:N",
    )
    sheet: str | None = option(None, Message("Sheet"), "The workbook's sheet with the prices or totals.")
    layer: str | None = option(None, Message("Layer"), "The map file's layer with the regions.")
    period: str | None = option(
        None, Message("Period"), "The period of the prices. A survey takes the latest.", metavar="YYYY-MM"
    )
    covariate_period: str | None = option(
        None, Message("Period of the covariates"), "The period of the covariate table.", metavar="YYYY"
    )
    price_type: str | None = option(
        None, Message("Price type"), "Such as wholesale.", unset=Message("Retail")
    )
    currency: str | None = option(
        None, Message("Currency"), "The currency to keep.", unset=Message("The most frequent"), metavar="CODE"
    )
    coicop: str | None = option(
        None,
        Message("COICOP edition"),
        "The edition that names the divisions.",
        choices=_as_they_are("1999", "2018"),
    )
    skip_bad_rows: bool = option(
        False, Message("Leave out unreadable rows"), "Leave out and list unreadable rows instead of stopping."
    )
    drop_suspicious: bool = option(
        False, Message("Leave out suspicious prices"), "Leave out the prices that are flagged as suspicious."
    )

    surveyed: int | None = option(
        None,
        Message("Counties surveyed"),
        "For the example us-rents: how many counties' rents the model is given.",
        unset=Message("{value}", value=64),
        link="surveyed",
    )
    deal: int = option(
        0,
        Message("Deal"),
        "For the example us-rents: another number draws other counties.",
        bounds=(0, 10**9),
        link="deal",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("columns", "matches", "where"):
            object.__setattr__(self, name, tuple(sorted(dict(getattr(self, name)).items())))
        roles = [
            role if file == "prices" else f"{file}.{role}"
            for file in COLUMN_ROLES
            for role in COLUMN_ROLES[file]
        ]
        for role, _ in self.columns:
            check_choice(Setting("columns"), role, tuple(roles))
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def columns_of(self, file: str) -> dict[str, str]:
        """The headings chosen for one file, by role."""
        named = [(role.rpartition("."), heading) for role, heading in self.columns]
        return {role: heading for (owner, _, role), heading in named if (owner or "prices") == file}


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


# The start of the district keys on each built-in map.
BUILTIN_REGIONS = {"bavaria": "09", "germany": ""}


def regions_option(**details: Any) -> Any:
    text = f"Boundaries, or the built-in {' or '.join(BUILTIN_REGIONS)}."
    return file_option("regions", Message("Regions"), text, builtin=tuple(BUILTIN_REGIONS), **details)
