"""Every choice about how input files are read."""

import codecs
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, Setting, verbatim
from krimi_engine.core.options import Amounts, OptionSet, Pairs, file_option, option

COLUMN_ROLES = {
    "prices": (
        "region", "product", "price", "name", "group", "coicop", "outlet_type", "lon", "lat", "date", "year",
        "month", "quantity", "unit", "currency", "price_type", "weight", "outlet", "quote_weight",
        "variety", "ignored", "expenditure", "household", "household_weight", "cluster",
    ),
    "basket": (
        "product", "weight", "name", "name_de", "group", "coicop", "region", "quantity", "expenditure",
        "national", "unit",
    ),
    "regions": ("region", "name"),
    "covariates": ("region", "date"),
}  # fmt: skip
LINK_ENDS = ("from", "to")
# The reading options that only the built-in surveys have.
OF_EXAMPLES = ("surveyed", "deal")
# No sheet can have this name.
ALL_SHEETS = "*"
_LAYOUT = ("encoding", "sheet", "heading_rows", "across", "price_columns")
SOURCES, BASKET = "Several sources", "Basket"
OF_SURVEYS = (
    "coicop", "across", "price_columns", "read_anew", "per_file", "overlap", "averages", "publisher",
    "licence", "renamed", "codes", "basket_weights",
)  # fmt: skip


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
        "Name a column: price=Cena, basket.weight=Waga, or petrol.price=Today for the file of that name. An "
        "empty heading says that there is none.",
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
        "Use only the rows of the prices in which a column has this value, or one of several. "
        "energy.code=A is for the file or input of that name, and heading=Mean chooses among the columns "
        "of a wide table.",
        metavar="COLUMN=VALUE",
    )
    decimal: str | None = option(
        None,
        Message("Decimal mark"),
        "The decimal mark, where 1,234 leaves it open.",
        choices=_as_they_are(".", ","),
        by_file=True,
    )
    date_order: str | None = option(
        None,
        Message("Order of dates"),
        "The order, where 01/02/2024 leaves it open.",
        choices={"dmy": Message("Day first"), "mdy": Message("Month first")},
        by_file=True,
    )
    encoding: str | None = option(
        None, Message("Encoding"), "The code page of files that are not Unicode.", by_file=True
    )
    crs: str | None = option(
        None,
        Message("Coordinate system"),
        "The system of coordinates that come without one.",
        metavar="EPSG:N",
        by_file=True,
    )
    sheet: str | None = option(
        None,
        Message("Sheet"),
        "The workbook's sheet with the prices or totals. `*` joins a survey's sheets of like headings.",
        by_file=True,
    )
    heading_rows: str | None = option(
        None,
        Message("Rows of headings"),
        "The row that heads the table, or several, as a spreadsheet numbers them. All above is a title.",
        metavar="N[:N]",
        by_file=True,
    )
    across: str | None = option(
        None,
        Message("A column for each"),
        "What the columns of prices in a wide table stand for.",
        choices={"region": Message("region"), "product": Message("product"), "period": Message("period")},
        by_file=True,
    )
    price_columns: str | None = option(
        None,
        Message("Columns of prices"),
        "Those columns, by their letters in a spreadsheet, such as `C,F:H`. A range may be open.",
        metavar="C:T",
        by_file=True,
    )
    read_anew: bool = option(
        False, Message("Read anew"), "Set aside the reading of the prices that the settings have stored."
    )
    layer: str | None = option(None, Message("Layer"), "The map file's layer with the regions.")
    period: str | None = option(
        None,
        Message("Period"),
        "The period of the prices. A survey takes the latest.",
        metavar="YYYY-MM",
        by_file=True,
    )
    covariate_period: str | None = option(
        None, Message("Period of the covariates"), "The period of the covariate table.", metavar="YYYY"
    )
    price_type: str | None = option(
        None, Message("Price type"), "Such as wholesale.", unset=Message("Retail"), by_file=True
    )
    currency: str | None = option(
        None,
        Message("Currency"),
        "The currency to keep.",
        unset=Message("The most frequent"),
        metavar="CODE",
        by_file=True,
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
    per_file: Pairs = option(
        (),
        Message("For one file"),
        "A reading option for the price file of that name, such as rents.sheet=2023. `--sheet rents=2023` "
        "says the same.",
        part=SOURCES,
        spellings=("for",),
        metavar="FILE.OPTION=VALUE",
    )
    overlap: str | None = option(
        None,
        Message("Where files overlap"),
        "Whose prices count where several files have the same product, region and period.",
        choices={
            "first": Message("The first file's"),
            "last": Message("The last file's"),
            "all": Message("All, as quotes of their own"),
        },
        unset=Message("Ask"),
        part=SOURCES,
    )
    averages: str | None = option(
        None,
        Message("Published averages"),
        "Whether a file's prices are averages of whole regions, with no sampling error and no outliers.",
        choices={"yes": Message("yes"), "no": Message("no")},
        unset=Message("From the file"),
        part=SOURCES,
        by_file=True,
    )
    publisher: str | None = option(
        None,
        Message("Publisher"),
        "Who published a file, for the credits; regions=… names the map's.",
        part=SOURCES,
        by_file=True,
    )
    licence: str | None = option(
        None, Message("Licence"), "A file's licence, for the credits.", part=SOURCES, by_file=True
    )
    renamed: Pairs = option(
        (),
        Message("Renamed products"),
        "Give a product another name, such as that of the basket.",
        part=BASKET,
        spellings=("rename",),
        metavar="PRODUCT=NAME",
        free_left=True,
    )
    codes: Pairs = option(
        (),
        Message("COICOP codes"),
        "A product's COICOP code, in place of what the files say.",
        part=BASKET,
        spellings=("code",),
        metavar="PRODUCT=CODE",
        free_left=True,
    )
    basket_weights: Amounts = option(
        (),
        Message("Weights of the basket"),
        "A group's weight in the whole basket, also where nobody priced it. They replace the weights of "
        "groups in a basket file.",
        part=BASKET,
        spellings=("basket-weight",),
        metavar="GROUP=WEIGHT",
        free_left=True,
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
        for name in ("columns", "matches", "per_file", "renamed", "codes", "basket_weights"):
            object.__setattr__(self, name, tuple(sorted(dict(getattr(self, name)).items())))
        object.__setattr__(self, "where", tuple(sorted({*self.where})))
        roles = [
            role if file == "prices" else f"{file}.{role}"
            for file in COLUMN_ROLES
            for role in COLUMN_ROLES[file]
        ]
        for owner, _, role in (
            name.rpartition(".") for name, _ in self.columns if name.removeprefix("matrix.") not in LINK_ENDS
        ):
            check_choice(Setting("columns"), f"{owner}.{role}" if owner in COLUMN_ROLES else role, roles)
        for key, value in self.per_file:
            name, declared = key.rpartition(".")[2], self.declared()
            check_choice(Setting("per_file"), name, [each for each in declared if declared[each].by_file])
            declared[name].checked(value)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for name, form, example in (
            ("heading_rows", r"\d{1,7}(:\d{1,7})?", "3:4"),
            ("price_columns", "(?i)(([A-Z]{0,3}:[A-Z]{0,3}|[A-Z]{1,3})(,|$))+", "C:T"),
        ):
            if (text := getattr(self, name)) is not None and not re.fullmatch(form, text):
                message = Message(
                    "{name} is {value}. Give {wanted}.",
                    name=Setting(name),
                    value=text,
                    wanted=Message("one, or a range such as {example}", example=example),
                )
                raise InputError(message)

    @property
    def files_named(self) -> set[str]:
        """The files, by stem, for which a column or an option is set."""
        return {name.rpartition(".")[0] for name, _ in (*self.columns, *self.per_file)} - {"", *COLUMN_ROLES}

    @property
    def layout(self) -> tuple[object, ...]:
        """What the user says of the things that a stored reading says too."""
        own = [pair for pair in self.per_file if pair[0].rpartition(".")[2] in _LAYOUT]
        roles = [
            pair
            for pair in self.columns
            if pair[0].rpartition(".")[0] not in COLUMN_ROLES.keys() - {"prices"}
        ]
        return (*(getattr(self, name) for name in _LAYOUT), self.where, *roles, *own)

    def with_settings(self, settings: Iterable[Setting]) -> "ReadOptions":
        """A pair, such as a column's role and heading, joins those that are there."""
        changes: dict[str, Any] = {}
        for setting in settings:
            name, value = setting.name, setting.value
            changes[name] = (
                (*changes.get(name, getattr(self, name)), value) if isinstance(value, tuple) else value
            )
        return replace(self, **changes)

    def without_files(self, stems: Collection[str]) -> "ReadOptions":
        """Without what is set for these files."""
        starts = tuple(f"{stem}." for stem in stems)
        kept: dict[str, Any] = {
            name: tuple(pair for pair in getattr(self, name) if not pair[0].startswith(starts))
            for name in ("columns", "where", "per_file")
        }
        return replace(self, **kept)

    def for_file(self, stem: str, stems: Collection[str]) -> "ReadOptions":
        """As they hold for one of the files `stems`. What is set for that file comes first."""

        def own(pairs: Pairs) -> list[tuple[str, str]]:
            return [(key[len(stem) + 1 :], value) for key, value in pairs if stem and owner(key) == stem]

        def owner(key: str) -> str:
            return max((one for one in stems if key.startswith(f"{one}.")), key=len, default="")

        def general(pairs: Pairs) -> list[tuple[str, str]]:
            return [pair for pair in pairs if owner(pair[0]) in ("", *COLUMN_ROLES.keys() - {"prices"})]

        changes: dict[str, Any] = dict(own(self.per_file))
        rows = tuple(
            pair
            for pair in self.where
            if stem in COLUMN_ROLES or not pair[0].startswith(("basket.", "covariates."))
        )
        columns, where = ((*general(pairs), *own(pairs)) for pairs in (self.columns, rows))
        return replace(self, columns=columns, where=where, per_file=(), **changes)

    def columns_of(self, file: str) -> dict[str, str]:
        """The headings chosen for one file, by role."""
        named = [(role.rpartition("."), heading) for role, heading in self.columns]
        return {role: heading for (owner, _, role), heading in named if (owner or "prices") == file}


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, ValueError):
        message = Message(
            "'{encoding}' is no known encoding. Give one such as cp1252, cp1250 or utf-16.", encoding=encoding
        )
        raise InputError(message) from None


AUTOMATIC = ReadOptions()
# The start of the district keys on each built-in map.
BUILTIN_REGIONS = {"bavaria": "09", "germany": ""}


def regions_option(**details: Any) -> Any:
    text = f"Boundaries, or the built-in {' or '.join(BUILTIN_REGIONS)}."
    return file_option("regions", Message("Regions"), text, builtin=tuple(BUILTIN_REGIONS), **details)
