"""The flags that name a survey's files and say how to read them."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.io.options import ReadOptions

if TYPE_CHECKING:
    pass


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@dataclass(frozen=True)
class SurveyFlags:
    prices: Annotated[Path | None, _flag("FILE", "Price quotes. Without files: the Bavarian demo.")] = None
    regions: Annotated[str | None, _flag("FILE", "Boundaries, or the built-in bavaria or germany.")] = None
    basket: Annotated[Path | None, _flag("FILE", "Weights by product or group. Default: equal.")] = None
    covariate_table: Annotated[Path | None, _flag("FILE", "Further covariates, a row per region.")] = None
    add_product: Annotated[
        list[Path] | None, _flag("FILE", "A product.json from krige or hedonic, such as rent. Repeatable.")
    ] = None
    column: Annotated[
        list[str] | None, _flag("ROLE=HEADING", "Name a column: price=Cena, basket.weight=Waga. Repeatable.")
    ] = None
    match: Annotated[
        list[str] | None, _flag("NAME=REGION", "Assign a name to a region of the map. Repeatable.")
    ] = None
    decimal: Annotated[str | None, _flag(".|,", "The decimal mark, where 1,234 leaves it open.")] = None
    date_order: Annotated[str | None, _flag("dmy|mdy", "The order, where 01/02/2024 leaves it open.")] = None
    encoding: Annotated[str | None, _flag("NAME", "The code page of files that are not Unicode.")] = None
    crs: Annotated[str | None, _flag("EPSG:N", "The system of coordinates that come without one.")] = None
    sheet: Annotated[str | None, _flag("NAME", "The workbook's sheet with the prices.")] = None
    layer: Annotated[str | None, _flag("NAME", "The map file's layer with the regions.")] = None
    period: Annotated[str | None, _flag("YYYY-MM", "The period of the prices. Default: the latest.")] = None
    covariate_period: Annotated[str | None, _flag("YYYY", "The period of the covariate table.")] = None
    price_type: Annotated[str | None, _flag("NAME", "Such as wholesale. Default: retail.")] = None
    currency: Annotated[str | None, _flag("CODE", "The currency to keep. Default: the commonest.")] = None
    coicop: Annotated[str | None, _flag("1999|2018", "The edition that names the divisions.")] = None
    skip_bad_rows: Annotated[
        bool, _switch("--skip-bad-rows", "Leave out and list unreadable quotes instead of stopping.")
    ] = False
    drop_suspicious: Annotated[
        bool, _switch("--drop-suspicious", "Leave out the prices that are flagged as suspicious.")
    ] = False

    def options(self) -> ReadOptions:
        alike = {field.name for field in fields(self)} & {field.name for field in fields(ReadOptions)}
        return ReadOptions(
            columns=name_pairs("--column", self.column),
            matches=name_pairs("--match", self.match),
            **{name: getattr(self, name) for name in alike},
        )


def name_pairs(flag: str, given: list[str] | None) -> tuple[tuple[str, str], ...]:
    pairs = []
    for text in given or ():
        left, sign, right = text.rpartition("=") if flag == "--match" else text.partition("=")
        if not sign or not left.strip():
            raise InputError(
                Message("{flag} takes two names joined by '=', not '{text}'.", flag=flag, text=text)
            )
        pairs.append((left.strip(), right.strip()))
    return tuple(pairs)
