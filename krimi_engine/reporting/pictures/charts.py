"""The report's charts, and the one-page brief of a region."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.indices.comparison import break_down
from krimi_engine.indices.series import IndexSeries
from krimi_engine.reporting import wording
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL
from krimi_engine.reporting.figures.diagnostics import variance_figure, variogram_figure
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import causes_figure, course_figure, index_figure
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.pictures.canvas import (
    INK,
    MUTED,
    canvas,
    credit_text,
    heading_lines,
    local_numbers,
    name_axes,
    printable,
    saved,
    wrapped,
)
from krimi_engine.reporting.pictures.maps import (
    draw_legend,
    draw_map,
    index_label,
    index_scale,
    name_region,
    stamp_simulated,
)

_WIDTH_INCHES = 7.1
_BLUE, _ORANGE = "#2166AC", "#D9730D"
_MANY_POINTS = 1000
_EMPIRICAL = Message("empirical")
_NO_BETWEEN = Message("One imputation:\nno between variance")
_NO_WITHIN = Message("No repeated quotes:\nno within variance")


def method_rows(export: Export) -> Iterator[bytes]:
    """An SVG for each result, all with the same colours and axes."""
    results = list(zip(wording.method_labels(export.results), export.results, strict=True))
    regions, variances = export.result.survey.regions, variance_figure(results)
    variograms = [(label, result.variogram_parts) for label, result in results]
    variogram = variogram_figure(variograms, variances.provenance, regions)
    for part, result in enumerate(export.results):
        with canvas(_WIDTH_INCHES, 1.95) as picture:
            draw_map(
                picture.add_axes((0, 0.02, 0.29, 0.96)), regions, result.pooled.estimate, index_scale(export)
            )
            charts = [picture.add_axes((left, 0.2, 0.27, 0.75)) for left in (0.37, 0.72)]
            _variogram(charts[0], export, variogram, part)
            charts[0].set_visible(regions.has_map)
            _variances(charts[1], export, variances, part)
            stamp_simulated(charts[1], export)
            for axes in charts:
                axes.tick_params(labelsize=6.5, length=2, width=0.4, pad=2)
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(local_numbers(export.language))
                    axis.label.set_fontsize(7)
                    axis.labelpad = 2
        yield saved(picture, "svg")


def official_picture(export: Export, figure: Figure) -> bytes:
    """Each region's estimate and interval against the official figure. Those outside are named."""
    table, about = figure.table, export.signed(figure.provenance)
    lines = [(export.text(figure.title), 13, INK), *heading_lines(about, export.language, 96)]
    height = 5.6 + 0.19 * len(lines)
    with canvas(_WIDTH_INCHES, height) as picture:
        for number, (line, size, colour) in enumerate(lines):
            picture.text(
                0.03, 1 - (0.3 + 0.19 * number + 0.06 * bool(number)) / height, line, size=size, color=colour
            )
        picture.text(
            0.03, 0.1 / height, credit_text(about, export.language, 135), size=6.5, color=MUTED, va="bottom"
        )
        axes = picture.add_axes((0.1, 0.95 / height, 0.86, 4.3 / height))
        axes.axline((100, 100), slope=1, color=MUTED, linewidth=0.6, linestyle="--")
        for outside, rows in table.groupby("outside"):
            colour = _ORANGE if outside else _BLUE
            axes.vlines(rows["truth"], rows["lower"], rows["upper"], color=colour, alpha=0.35, linewidth=0.8)
            axes.plot(rows["truth"], rows["index"], "s" if outside else "o", color=colour, ms=3)
        for row in table[table["outside"]].sort_values("difference", key=abs).tail(10).to_dict("records"):
            axes.annotate(
                printable(row["name"]),
                (row["truth"], row["index"]),
                (4, -2),
                textcoords="offset points",
                size=7,
            )
        name_axes(axes, figure, export.language, x="truth", y="index")
        return saved(picture, "png", export.text(figure.title))


def shared_legend(export: Export) -> bytes:
    with canvas(_WIDTH_INCHES, 0.48) as picture:
        draw_legend(
            picture.add_axes((0.22, 0.7, 0.56, 0.22)),
            export.language,
            index_scale(export),
            index_label(index_figure(export.result)),
        )
        return saved(picture, "svg")


def course(export: Export, series: IndexSeries) -> bytes:
    """Every region's price level, with the band of the two that changed most and least."""
    figure, steps = course_figure(series, "level"), np.arange(len(series.periods))
    table = figure.table
    levels = table["value"].to_numpy().reshape(len(steps), -1)
    with canvas(_WIDTH_INCHES, 3.0) as picture:
        axes = picture.add_axes((0.08, 0.12, 0.9, 0.85))
        axes.plot(steps, levels[:, :_MANY_POINTS], color=MUTED, linewidth=0.4, alpha=0.3)
        growth = np.nan_to_num(levels[-1] / levels[0])
        for region, colour in ((growth.argmax(), _ORANGE), (growth.argmin(), _BLUE)):
            rows = table.iloc[region :: levels.shape[1]]
            axes.fill_between(steps, rows["lower"], rows["upper"], color=colour, alpha=0.15, linewidth=0)
            axes.plot(steps, rows["value"], color=colour, label=printable(rows["name"].iloc[0]))
        ticks = steps[:: -(-len(steps) // 8)]
        axes.set_xticks(ticks, [series.periods[tick] for tick in ticks])
        name_axes(axes, figure, export.language, y="value")
        axes.yaxis.set_major_formatter(local_numbers(export.language))
        axes.legend(frameon=False, loc="upper left")
        stamp_simulated(axes, export)
        return saved(picture, "svg")


def _upper_limit(values: pd.DataFrame | pd.Series) -> float:
    return 1.08 * float(np.nan_to_num(values.to_numpy(dtype=float)).max(initial=0)) or 1.0


def _variogram(axes: Axes, export: Export, figure: Figure, part: int) -> None:
    bins = figure.table[figure.table["part"] == part]
    distance = bins["distance_km"]
    axes.fill_between(distance, bins["low"], bins["high"], color=_BLUE, alpha=0.13, linewidth=0)
    axes.plot(distance, bins["semivariance"], "o", color=_BLUE, ms=2.5, label=export.text(_EMPIRICAL))
    axes.plot(distance, bins["loess"], color=INK, linewidth=1, label="LOESS")
    axes.set(xlim=(0, _upper_limit(distance)), ylim=(0, _upper_limit(figure.table[["high", "loess"]])))
    name_axes(axes, figure, export.language, x="distance_km", y="semivariance")
    axes.legend(frameon=False, fontsize=6.5, loc="upper left", handlelength=1.2, borderaxespad=0.1)


def _variances(axes: Axes, export: Export, figure: Figure, part: int) -> None:
    rows = figure.table[figure.table["part"] == part]
    surveyed = rows["surveyed"].to_numpy()
    axes.set(
        xlim=(0, _upper_limit(figure.table["within"])), ylim=(0, 1.25 * _upper_limit(figure.table["between"]))
    )
    name_axes(axes, figure, export.language, x="within", y="between")
    kinds = (
        (~surveyed, _ORANGE, "^", Message("not surveyed")),
        (surveyed, _BLUE, "o", Message("surveyed")),
    )
    # A variance that cannot be estimated is drawn on the axis, and the chart says so.
    within, between = np.nan_to_num(rows["within"]), np.nan_to_num(rows["between"])
    for which, colour, marker, label in kinds:
        style: dict[str, Any] = {
            "color": colour,
            "ms": 2.5,
            "mew": 0,
            "alpha": 0.75,
            "rasterized": len(which) > _MANY_POINTS,
        }
        axes.plot(within[which], between[which], marker, clip_on=False, label=export.text(label), **style)
    axes.legend(frameon=False, fontsize=6.5, loc="upper left", handlelength=0.8, borderaxespad=0.1)
    unknown = [
        text
        for values, text in ((rows["between"], _NO_BETWEEN), (rows["within"], _NO_WITHIN))
        if np.isnan(values).all()
    ]
    for axis, values in ((axes.xaxis, rows["within"]), (axes.yaxis, rows["between"])):
        if np.isnan(values).all():
            axis.set_ticks([])
    text = "\n".join(map(export.text, unknown))
    axes.text(0.55, 0.5, text, transform=axes.transAxes, ha="center", va="center", size=6.5, color=MUTED)


_A4_INCHES = (8.27, 11.69)
_MAX_BARS = 13


def region_brief(export: Export, region: str, sentences: Sequence[Message]) -> bytes:
    """A PDF with these sentences, the region on the map, and what makes its price level."""
    result, regions, language = export.result, export.result.survey.regions, export.language
    place, levels, scale = regions.keys.index(region), index_figure(result), index_scale(export)
    lines = [*heading_lines(levels.provenance, language, 110), ("", 6, INK)]
    for sentence in sentences:
        lines += [(line, 11, INK) for line in wrapped(export.text(sentence).replace("**", ""), 88, 4)]
    # Many warnings move closer together before they take the map's room.
    step = min(0.0175, 0.34 / len(lines))
    with canvas(*_A4_INCHES) as picture:
        picture.text(0.08, 0.94, printable(regions.names[place]), size=20, weight="bold")
        for number, (line, size, colour) in enumerate(lines):
            picture.text(0.08, 0.915 - step * number, line, size=size, color=colour)
        map_axes = picture.add_axes((0.08, 0.43, 0.84, 0.475 - step * len(lines)))
        draw_map(map_axes, regions, levels.table["value"].to_numpy(), scale)
        name_region(map_axes, export, place)
        draw_legend(picture.add_axes((0.25, 0.41, 0.5, 0.009)), language, scale, index_label(levels))
        causes = causes_figure(result, break_down(result, region), _MAX_BARS)
        _causes(picture.add_axes((0.45, 0.12, 0.47, 0.22)), causes, language)
        picture.text(
            0.08, 0.03, credit_text(export.signed(levels.provenance), language, 150), size=6.5, color=MUTED
        )
        return saved(picture, "pdf", regions.names[place])


def _causes(axes: Axes, figure: Figure, language: Language) -> None:
    rows, values = figure.table, figure.table["value"]
    colours = np.where(values > 0, EXPENSIVE_FILL, CHEAP_FILL)
    reach = np.nan_to_num([values - rows["lower"], rows["upper"] - values]).clip(min=0)
    axes.barh(range(len(rows)), values, xerr=reach, color=colours, ecolor=MUTED)
    axes.set_yticks(
        range(len(rows)), ["".join(wrapped(name.render(language), 52, 1)) for name in rows["name"]]
    )
    axes.axvline(0, color=MUTED, linewidth=0.5)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(local_numbers(language))
    axes.set_title(figure.title.render(language), loc="left", weight="bold")
    name_axes(axes, figure, language, x="value")
