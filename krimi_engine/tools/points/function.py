"""`krimi_engine.krige` and its result."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from krimi_engine.core.commands import with_keywords
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.io.files import Input
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.further import main_options
from krimi_engine.study.settings import InputFile
from krimi_engine.survey.options import ProductOptions
from krimi_engine.tools.points.analysis import PointAnalysis
from krimi_engine.tools.points.changes import compare_periods, periods_of
from krimi_engine.tools.points.example import EXAMPLES
from krimi_engine.tools.points.means import Aggregates, as_product, whole_area
from krimi_engine.tools.points.model import Points, in_period
from krimi_engine.tools.points.options import AUTO, KRIGE, KrigingOptions, PointSelection
from krimi_engine.tools.points.prediction import predict_at
from krimi_engine.tools.points.reading import (
    read_dwelling_places,
    read_points,
    read_targets,
    with_second_points,
)
from krimi_engine.tools.points.surface import check_enough
from krimi_engine.tools.result import ToolResult

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KrigingResult(ToolResult):
    """A price surface, and its means over regions.

    Attributes
    ----------
    product
        The regional prices for `load(..., add_product=[...])`, if the option `product` was given.
    """

    command = "krige"

    analysis: PointAnalysis

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.maps import plain_map

        blocks = self.analysis.blocks
        estimates = blocks.table["estimate"].to_numpy()
        return plain_map(blocks.regions, estimates, Message("Kriged mean price"), self.simulated)

    def headline(self) -> str:
        return str(self.analysis.cross_validation.verdict)

    def _resolved_options(self) -> dict[str, object]:
        # Format 1 has it here, and not only among the reading options.
        where = next(part.where for part in self.asked if isinstance(part, ReadOptions))
        return super()._resolved_options() | self.analysis.surface.options.record() | {"where": where}

    def _facts(self) -> dict[str, object]:
        analysis = self.analysis
        return {
            "model": analysis.surface.model_record(),
            "cross_validation": analysis.cross_validation.scores,
        }


@with_keywords(KRIGE.keywords)
def krige(
    points: Input, regions: Input | None = None, *, progress: Progress = silent, **options: Any
) -> KrigingResult:
    """Krige prices with coordinates: means of regions, predictions at places, and price changes.

    Parameters
    ----------
    points : path, pandas.DataFrame, "lucas-county" or "bavarian-rents"
        Prices with `lon`, `lat` and any attributes.
    regions : path, geopandas.GeoDataFrame, "bavaria" or "germany", optional
        The regions whose means are wanted. Default: the area around the points.
    {options}
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    KrigingResult

    Raises
    ------
    InputError
        If an input or an option cannot be used.

    Examples
    --------
    >>> import krimi_engine
    >>> result = krimi_engine.krige("bavarian-rents", "bavaria", correlation="exponential", product="rent")
    >>> len(result.tables()["regions"]), result.product.product
    (96, 'rent')
    """
    selection, product = PointSelection.from_values(options), ProductOptions.from_values(options)
    asked, reading = KrigingOptions.from_values(options), ReadOptions.from_values(options)
    product.check_map(regions)
    is_example = isinstance(points, str) and points in EXAMPLES and not Path(points).is_file()
    further = [name for name in ("at", "dwellings", "second_points") if options[name] is not None]
    main = main_options(reading, [name.replace("_", "-") for name in further])
    everything = EXAMPLES[str(points)]() if is_example else read_points(points, main)
    if is_example and main.where:
        raise InputError(Message("The examples are used whole. Leave out {where}.", where=Setting("where")))
    check_enough(everything.priced)
    chosen, model = in_period(everything, reading.period) if reading.period else everything, asked
    if options["second_points"] is not None:
        chosen, model = _with_second(chosen, asked, options["second_points"], reading)
    area = whole_area(chosen) if regions is None else read_regions(regions, reading)
    targets = None if options["at"] is None else read_targets(options["at"], chosen, reading)
    dwellings = None if options["dwellings"] is None else read_dwelling_places(options["dwellings"], reading)
    if model.over == AUTO:
        model = replace(model, over="listings" if product.product else "area")
    progress(0.1)

    analysis = PointAnalysis(
        chosen, area, model, by_label=regions is None and "region" in chosen.table, dwellings=dwellings
    )
    tables, notes, sources = analysis.tables(), analysis.notes, [*chosen.sources, *area.sources]
    if dwellings is not None:
        notes += dwellings.notes
        sources += dwellings.sources
    progress(0.8)
    if changes := _changes(everything, None if analysis.by_label else area, selection.periods, notes):
        tables |= {"changes": changes.table, "change-weights": changes.weights}
        notes += changes.notes
    if targets is not None:
        tables["predictions"], remarks = predict_at(analysis.surface, chosen, model, targets)
        notes += [*targets.notes, *remarks]
        sources += targets.sources
    priced = None
    if product.product:
        facts = product.product, product.product_group, product.product_share, product.replace_group
        priced = as_product(analysis.blocks, *facts, product.seed)
    progress(1.0)
    return KrigingResult(
        asked=(selection, asked, product, reading),
        read=tuple(sources),
        found_notes=tuple(notes),
        frames=tables,
        is_simulated=chosen.simulated,
        product=priced,
        example=InputFile("points", str(points), builtin=True) if is_example else None,
        analysis=analysis,
    )


def _with_second(
    points: Points, options: KrigingOptions, file: Input, reading: ReadOptions
) -> tuple[Points, KrigingOptions]:
    """There the option `second` names the file's column, which is its price unless told otherwise."""
    columns = (
        (*reading.columns, ("second-points.price", options.second)) if options.second else reading.columns
    )
    second = read_points(file, replace(reading, columns=columns), role="second-points")
    return with_second_points(points, second, second.name), replace(options, second=second.name)


def _changes(
    points: Points, regions: Regions | None, asked: tuple[str, ...] | None, notes: list[Note]
) -> Aggregates | None:
    if asked is not None:
        return compare_periods(points, regions, *asked)
    latest = periods_of(points)[-2:]
    try:
        return compare_periods(points, regions, *latest) if len(latest) == 2 else None
    except InputError as error:
        # Nobody asked for this comparison, so it must not stop the rest.
        notes.append(Note("periods-not-compared", error.message))
        return None
