"""The flags of `krimi hedonic`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from krimi_engine.io.options import ReadOptions


@dataclass(frozen=True)
class HedonicFlags:
    sales: Annotated[Path, Option(metavar="FILE", help="A row per sale.")]
    formula: Annotated[
        str, Option(metavar="TEXT", help='Such as "price ~ s(date) + s(lon, lat) + log(area) + C(beds)".')
    ]
    at: Annotated[Path | None, Option(metavar="FILE", help="Dwellings to value: predictions.csv.")] = None
    regions: Annotated[
        str | None, Option(metavar="FILE", help="Boundaries, or bavaria or germany: regions.csv.")
    ] = None
    rents: Annotated[Path | None, Option(metavar="FILE", help="Rents, for price-rent-ratio.csv.")] = None
    rent_period: Annotated[Literal["week", "month", "year"], Option(help="What a rent pays for.")] = "month"
    family: Annotated[Literal["gamma", "normal"], Option(help="The distribution of prices.")] = "gamma"
    link: Annotated[Literal["log", "identity"], Option(help="With log, the terms multiply.")] = "log"
    smoothing: Annotated[Literal["reml", "gcv"], Option(help="How smoothness is chosen.")] = "reml"
    compare: Annotated[
        list[str] | None, Option(metavar="FORMULA", help="A rival for comparison.csv. Repeatable.")
    ] = None
    compare_families: Annotated[
        bool, Option("--compare-families", help="Compare both families under both links.")
    ] = False
    test_map_change: Annotated[
        bool, Option("--test-map-change", help="Test whether the price map changes over time.")
    ] = False
    plots: Annotated[bool, Option("--plots", help="Draw effects.png and residuals.png.")] = False
    dwelling: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE", help="A feature of the reference dwelling. Default: typical. Repeatable."
        ),
    ] = None
    years_ahead: Annotated[float, Option(metavar="X", min=0, max=20, help="How far trends run on.")] = 1.0
    date_order: Annotated[str | None, Option(metavar="dmy|mdy", help="Settles 01/02/2024.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="Settles 1,234.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of files that are not Unicode.")] = None
    crs: Annotated[str | None, Option(metavar="EPSG:N", help="Of coordinates that are not degrees.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet with the sales.")] = None
    layer: Annotated[str | None, Option(metavar="NAME", help="The map file's layer with the regions.")] = None

    def reading(self) -> ReadOptions:
        names = ("date_order", "decimal", "encoding", "crs", "sheet", "layer")
        return ReadOptions(**{name: getattr(self, name) for name in names})
