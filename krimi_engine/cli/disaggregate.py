"""`krimi disaggregate`: from the figures of parent regions to their districts."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from krimi_engine.cli.console import print_notes, progress_bar

if TYPE_CHECKING:
    from krimi_engine.disaggregation.result import Disaggregation


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    regions: Annotated[str, _flag("FILE", "The districts' boundaries, or the built-in bavaria or germany.")],
    totals: Annotated[Path, _flag("FILE", "A figure for each parent region: parent, total.")],
    out: Annotated[Path, _flag("DIR", "The folder for the results.")],
    parent: Annotated[str, _flag("COLUMN", "The column of the regions that names the parent.")] = "parent",
    indicators: Annotated[str, _flag("a,b", "Columns of the regions, or terms such as log(a).")] = "",
    size: Annotated[
        str | None, _flag("COLUMN", "Model the value per head of this column, such as population.")
    ] = None,
    mean: Annotated[
        bool, typer.Option("--mean", help="The figures are means, such as a price level, and not totals.")
    ] = False,
    estimator: Annotated[str, _flag("bayes|ml", "Bayesian, or maximum likelihood.")] = "bayes",
    gain: Annotated[bool, typer.Option(help="Make the districts add up to their parent.")] = True,
    weights: Annotated[
        str | None,
        _flag("KIND", "inverse-distance, contiguity, matrix or none. Default: the matrix, or the best fit."),
    ] = None,
    matrix: Annotated[
        Path | None, _flag("FILE", "Links between districts: square, or from, to, value.")
    ] = None,
    matrix_kind: Annotated[str, _flag("flow|cost", "Trade is a flow, and travel time a cost.")] = "flow",
    rho: Annotated[float | None, _flag("X", "The spatial dependence. Default: estimated.")] = None,
    truth: Annotated[Path | None, _flag("FILE", "True figures to score against: region, value.")] = None,
    draws: Annotated[int, _flag("N", "How many draws to write.")] = 200,
    seed: Annotated[int, _flag("N", "Equal seeds give equal draws.")] = 0,
    column: Annotated[
        list[str] | None, _flag("ROLE=HEADING", "Name a column of the map: regions.region=AGS. Repeatable.")
    ] = None,
    match: Annotated[list[str] | None, _flag("NAME=REGION", "Assign a name to a region. Repeatable.")] = None,
    decimal: Annotated[str | None, _flag(".|,", "The decimal mark, where 1,234 leaves it open.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The code page of files that are not Unicode.")] = None,
    crs: Annotated[str | None, _flag("EPSG:N", "The system of coordinates that come without one.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The workbook's sheet with the totals.")] = None,
    layer: Annotated[str | None, _flag("NAME", "The map file's layer with the districts.")] = None,
) -> None:
    """Break totals or means of large regions down to their districts (spatial Chow-Lin)."""
    from krimi_engine.cli.survey_flags import SurveyFlags
    from krimi_engine.core.arguments import names_from
    from krimi_engine.disaggregation.inputs import read_input
    from krimi_engine.disaggregation.options import DisaggregationOptions
    from krimi_engine.disaggregation.output import write_breakdown
    from krimi_engine.disaggregation.run import disaggregate
    from krimi_engine.io.maps.reading import read_regions

    terms = () if indicators == "none" else names_from(indicators)
    options = DisaggregationOptions(parent, terms, size, mean, estimator, gain, weights, rho, draws, seed)
    reading = SurveyFlags(
        column=column, match=match, decimal=decimal, encoding=encoding, crs=crs, sheet=sheet, layer=layer
    ).options()
    districts = read_regions(regions, reading)
    given = read_input(
        districts, parent, totals, truth=truth, matrix=matrix, matrix_kind=matrix_kind, options=reading
    )
    with progress_bar("Estimating") as progress:
        breakdown = disaggregate(given, options, progress)
    written = write_breakdown(breakdown, out, matrix_kind=matrix_kind, reading=asdict(reading))
    _report(breakdown)
    print(f"Wrote {', '.join(written)} to {out}")


def _report(breakdown: "Disaggregation") -> None:
    shown = breakdown.sensitivity[["weights", "rho", "mean_change_percent", "largest_change_percent"]]
    print(shown.to_string(index=False, float_format="{:.2f}".format), end="\n\n")
    if breakdown.accuracy is not None:
        scores = breakdown.accuracy.fillna({"gain": "", "mape": ""})
        print(scores.to_string(index=False, float_format="{:.5g}".format), end="\n\n")
    print_notes(sorted(breakdown.notes, key=lambda note: note.warning))
