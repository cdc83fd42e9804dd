"""`krimi krige`: from prices with coordinates to regional means and predictions."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from krimi_engine.cli.console import print_notes
from krimi_engine.cli.flag_sets import with_flag_sets
from krimi_engine.cli.product_flags import ProductFlags
from krimi_engine.cli.survey_flags import name_pairs
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.options import ReadOptions

if TYPE_CHECKING:
    from krimi_engine.io.maps.regions import Regions
    from krimi_engine.points.means import Aggregates
    from krimi_engine.points.model import Points
    from krimi_engine.points.options import KrigingOptions


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class KrigingFlags:
    attributes: Annotated[
        str | None, _flag("LIST|FORMULA|none", "Attributes for regression kriging. Default: all that suit.")
    ] = None
    reference: Annotated[
        list[str] | None, _flag("NAME=VALUE", "An attribute of the reference dwelling. Repeatable.")
    ] = None
    drift: Annotated[int, _flag("0-3", "The degree of a polynomial trend in the coordinates.")] = 0
    second: Annotated[str | None, _flag("COLUMN", "A second variable to cokrige with.")] = None
    scale: Annotated[str, _flag("auto|level|log", "Krige the prices or their logarithms.")] = "auto"
    correlation: Annotated[
        str, _flag("NAME", "auto, exponential, gaussian, spherical, powered-exponential or matern.")
    ] = "auto"
    smoothness: Annotated[float | None, _flag("X", "Of the matern or powered-exponential function.")] = None
    structures: Annotated[int | None, _flag("1|2", "The number of nested structures.")] = None
    fit: Annotated[str, _flag("reml|wls", "By likelihood, or by least squares on the binned variogram.")] = (
        "reml"
    )
    robust: Annotated[bool, typer.Option("--robust", help="Bin with the Cressie-Hawkins estimator.")] = False
    cutoff_km: Annotated[float | None, _flag("X", "The upper edge of the last bin.")] = None
    range_km: Annotated[float | None, _flag("X", "Hold the range instead of estimating it.")] = None
    nugget: Annotated[float | None, _flag("X", "Hold the nugget.")] = None
    sill: Annotated[float | None, _flag("X", "Hold the partial sill.")] = None
    neighbours: Annotated[
        int | None, _flag("N", "Krige from the N nearest points. Default: all, or 40 beyond 2,500 points.")
    ] = None

    def options(self) -> "KrigingOptions":
        from krimi_engine.points.options import KrigingOptions

        return KrigingOptions(**{**asdict(self), "reference": name_pairs("--reference", self.reference)})


@dataclass(frozen=True)
class PointFileFlags:
    where: Annotated[
        list[str] | None, _flag("COLUMN=VALUE", "Use only these rows, such as one product. Repeatable.")
    ] = None
    column: Annotated[list[str] | None, _flag("ROLE=HEADING", "Name a column: price=Miete. Repeatable.")] = (
        None
    )
    decimal: Annotated[str | None, _flag(".|,", "The decimal mark, where 1,234 leaves it open.")] = None
    date_order: Annotated[str | None, _flag("dmy|mdy", "The order, where 01/02/2024 leaves it open.")] = None
    encoding: Annotated[str | None, _flag("NAME", "The code page of files that are not Unicode.")] = None
    crs: Annotated[str | None, _flag("EPSG:N", "The system of coordinates that come without one.")] = None
    sheet: Annotated[str | None, _flag("NAME", "The workbook's sheet with the points.")] = None
    layer: Annotated[str | None, _flag("NAME", "The map file's layer with the regions.")] = None
    period: Annotated[str | None, _flag("YYYY[-MM]", "Krige only this period.")] = None
    drop_suspicious: Annotated[
        bool, typer.Option("--drop-suspicious", help="Leave out the prices that are flagged as suspicious.")
    ] = False

    def options(self) -> ReadOptions:
        alike = {name: value for name, value in asdict(self).items() if name not in ("where", "column")}
        return ReadOptions(columns=name_pairs("--column", self.column), **alike)


@with_flag_sets
def command(
    points: Annotated[
        str,
        _flag("FILE", "Prices with lon, lat and attributes; or the examples lucas-county, bavarian-rents."),
    ],
    out: Annotated[Path, _flag("DIR", "The folder for the results.")],
    *,
    regions: Annotated[str | None, _flag("FILE", "Boundaries, or the built-in bavaria or germany.")] = None,
    at: Annotated[Path | None, _flag("FILE", "Places to predict: lon, lat and attributes.")] = None,
    model: KrigingFlags,
    second_points: Annotated[Path | None, _flag("FILE", "Other located prices to cokrige with.")] = None,
    periods: Annotated[
        str | None, _flag("BASE,CURRENT", "The two periods to compare. Default: the latest two.")
    ] = None,
    product: ProductFlags,
    reading: PointFileFlags,
) -> None:
    """Krige prices with coordinates: means of regions, predictions at places, and price changes."""
    from krimi_engine.io.maps.reading import read_regions
    from krimi_engine.io.records import write_csv, write_run_record
    from krimi_engine.io.staging import staged_output
    from krimi_engine.points.analysis import PointAnalysis
    from krimi_engine.points.areas import whole_area
    from krimi_engine.points.blocks import as_product
    from krimi_engine.points.periods import in_period
    from krimi_engine.points.prediction import predict_at
    from krimi_engine.points.reading import read_targets
    from krimi_engine.survey.modelled import PRODUCT_FILE, write_product

    product.check(regions)
    options, how = model.options(), reading.options()
    everything = _points(points, reading)
    chosen = in_period(everything, how.period) if how.period else everything
    if second_points:
        chosen, options = _with_second(chosen, options, second_points, how)
    area = read_regions(regions, how) if regions else whole_area(chosen)
    targets = read_targets(at, chosen, how) if at else None
    analysis = PointAnalysis(chosen, area, options, by_label=not regions and "region" in chosen.table)

    tables, notes, sources = analysis.tables(), analysis.notes, [*chosen.sources, *area.sources]
    if changes := _changes(everything, None if analysis.by_label else area, periods, notes):
        tables |= {"changes.csv": changes.table, "change-weights.csv": changes.weights}
        notes += changes.notes
    if targets is not None:
        tables["predictions.csv"], remarks = predict_at(analysis.surface, chosen, options, targets)
        notes += [*targets.notes, *remarks]
        sources += targets.sources
    notes = list({str(note): note for note in notes}.values())
    scores = analysis.cross_validation.scores
    with staged_output(out, sources) as folder:
        for name, table in tables.items():
            write_csv(table.assign(simulated="yes") if chosen.simulated else table, folder / name)
        if product.product:
            facts = product.product, product.product_group, product.product_share, product.replace_group
            write_product(as_product(analysis.blocks, *facts, product.seed), folder / PRODUCT_FILE)
        settings = {**asdict(analysis.surface.options), "periods": periods, "where": reading.where}
        settings |= {**asdict(product), "reading": asdict(how)}
        record = {"model": analysis.surface.model_record(), "cross_validation": scores}
        write_run_record(folder / "run.json", "krige", settings, sources, notes, **record)
        written = sorted(file.name for file in folder.iterdir())
    print_notes(notes)
    print(analysis.cross_validation.verdict)
    print(f"Wrote {', '.join(written)} to {out}")


def _points(given: str, reading: PointFileFlags) -> "Points":
    from krimi_engine.datasets.located_prices import EXAMPLES
    from krimi_engine.points.reading import read_points
    from krimi_engine.points.surface import check_enough

    if given in EXAMPLES and not Path(given).is_file() and not reading.where:
        return EXAMPLES[given]()
    points = read_points(given, reading.options(), name_pairs("--where", reading.where))
    check_enough(points.priced)
    return points


def _with_second(
    points: "Points", options: "KrigingOptions", file: Path, how: ReadOptions
) -> tuple["Points", "KrigingOptions"]:
    """There `--second` names the file's column, which is its price unless told otherwise."""
    from krimi_engine.points.reading import read_points, with_second_points

    columns = (("price", options.second),) if options.second else ()
    second = read_points(file, replace(how, columns=columns), role="second-points")
    return with_second_points(points, second, second.name), replace(options, second=second.name)


def _changes(
    points: "Points", regions: "Regions | None", asked: str | None, notes: list[Note]
) -> "Aggregates | None":
    from krimi_engine.points.changes import compare_periods, periods_of

    if asked is not None:
        pair = [period.strip() for period in asked.split(",")]
        if len(pair) != 2:
            raise InputError(
                Message(
                    "--periods takes two periods with a comma, such as 2023,2024, not '{asked}'.", asked=asked
                )
            )
        return compare_periods(points, regions, *pair)
    latest = periods_of(points)[-2:]
    try:
        return compare_periods(points, regions, *latest) if len(latest) == 2 else None
    except InputError as error:
        # Nobody asked for this comparison, so it must not stop the rest.
        notes.append(Note("periods-not-compared", error.message))
        return None
