"""The picture of `krimi validate`: the ranking, and a closer look at the best method."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap

from krimi_engine.core.languages import SOURCE_LANGUAGE
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL, MISSING, diverging
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.validation import (
    calibration_figure,
    error_figure,
    error_score_figure,
    hidden_figure,
    moran_figure,
    pattern_figure,
    validation_provenance,
)
from krimi_engine.reporting.pictures.canvas import (
    INK,
    MUTED,
    Line,
    Picture,
    canvas,
    credit_text,
    heading_lines,
    name_axes,
    wrapped,
)
from krimi_engine.reporting.pictures.maps import draw_map
from krimi_engine.validation.baselines import OBSERVED, title_of
from krimi_engine.validation.scoring import Validation

_MARKERS = "osD^vP*X"


def validation_picture(validation: Validation) -> Picture:
    method, provenance = validation.best_method, validation_provenance(validation)
    regions = validation.plan.survey.regions
    panels: list[tuple[Callable[[Axes, Figure], None], Figure]] = [
        (_ranking, error_score_figure(validation)),
        (_observed_against_imputed, hidden_figure(validation, method, "index")),
        (_calibration, calibration_figure(validation, "index")),
    ]
    if regions.has_map:
        panels.insert(2, (partial(_error_map, regions), error_figure(validation, method, "index")))
        panels.append((_curves, pattern_figure(validation, validation.patterns)))
        panels.append((_moran, moran_figure(validation, validation.patterns)))
    lines: list[Line] = [(line, 10, INK) for line in wrapped(str(validation.verdict.sentence), 150, 3)]
    lines += heading_lines(provenance, SOURCE_LANGUAGE, 165)
    height = 7.0 + 0.18 * len(lines)
    with canvas(12, height) as picture:
        picture.set_layout_engine("constrained", rect=(0.01, 0.3 / height, 0.98, 6.45 / height))
        for number, (line, size, colour) in enumerate(lines):
            picture.text(0.015, 1 - (0.15 + 0.18 * number) / height, line, size=size, color=colour, va="top")
        picture.text(0.015, 0.01, credit_text(provenance, SOURCE_LANGUAGE, 230), size=6.5, color=MUTED)
        for axes, (draw, figure) in zip(picture.subplots(len(panels) // 3, 3).ravel(), panels, strict=True):
            draw(axes, figure)
            axes.set_title(str(figure.title))
        return picture


def _style(name: str) -> dict[str, Any]:
    """A method keeps its colour and marker in every panel."""
    common = {"label": str(title_of(name)), "markersize": 3, "linewidth": 1}
    if name == OBSERVED:
        return {**common, "color": INK, "linewidth": 1.8}
    position = list(METHODS).index(name)
    return {**common, "color": f"C{position}", "marker": _MARKERS[position % len(_MARKERS)]}


def _ranking(axes: Axes, figure: Figure) -> None:
    scores = figure.table[::-1]
    colours = [MISSING if baseline else CHEAP_FILL for baseline in scores["baseline"]]
    axes.bar_label(axes.barh(scores["title"].map(str), scores["value"], color=colours), fmt="%.2f", padding=2)
    name_axes(axes, figure, SOURCE_LANGUAGE, x="value")


def _observed_against_imputed(axes: Axes, figure: Figure) -> None:
    table = figure.table
    colours = [EXPENSIVE_FILL if held == 0 else CHEAP_FILL for held in table["held"]]
    axes.vlines(table["observed"], table["lower"], table["upper"], colors=colours, linewidth=0.8)
    axes.scatter(table["observed"], table["imputed"], s=10, c=colours)
    axes.axline((table["observed"].mean(),) * 2, slope=1, color=MUTED, linewidth=0.6)
    name_axes(axes, figure, SOURCE_LANGUAGE, x="observed", y="imputed")
    if "held" in figure.headings:
        axes.text(
            0.02, 0.98, str(Message("90 % intervals; orange ones miss")), transform=axes.transAxes, va="top"
        )


def _error_map(regions: Regions, axes: Axes, figure: Figure) -> None:
    errors = figure.table["value"].to_numpy()
    scale = diverging(errors, centre=0)
    draw_map(axes, regions, errors, scale)
    norm = BoundaryNorm(scale.breaks, len(scale.colours), extend="both")
    key = ScalarMappable(norm, ListedColormap(scale.colours))
    label = Message("Imputed less observed index; grey is not scored")
    axes.figure.colorbar(key, ax=axes, shrink=0.8, label=str(label))


def _curves(axes: Axes, figure: Figure) -> None:
    for name, curve in figure.table.groupby("method", sort=False):
        axes.plot(curve["x"], curve["y"], **_style(name))
    if len(figure.table):
        axes.legend(frameon=False, ncols=2, fontsize=6.5)
    axes.set_ylim(bottom=0)
    name_axes(axes, figure, SOURCE_LANGUAGE, x="x", y="y")


def _calibration(axes: Axes, figure: Figure) -> None:
    axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.6)
    _curves(axes, figure)
    axes.set(xlim=(0, 100), ylim=(0, 102))


def _moran(axes: Axes, figure: Figure) -> None:
    table = figure.table[::-1]
    names = table["title"].map(str)
    axes.axvspan(table["chance_low"].min(), table["chance_high"].max(), color=MISSING, alpha=0.4, linewidth=0)
    axes.scatter(table["moran_i"], names, s=14, color=INK)
    axes.hlines(names, table["low"], table["high"], color=INK, linewidth=0.8)
