"""The report's row of three for each method: map, variogram, and between against within variance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from krimi_engine.core.messages import Message
from krimi_engine.indices.series import IndexSeries
from krimi_engine.reporting import wording
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import (
    course_figure,
    index_figure,
    variance_figure,
    variogram_figure,
)
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.pictures.canvas import (
    INK,
    MUTED,
    canvas,
    local_numbers,
    name_axes,
    printable,
    saved,
)
from krimi_engine.reporting.pictures.maps import (
    draw_legend,
    draw_map,
    index_label,
    index_scale,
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
            _variances(charts[1], export, variances, part)
            stamp_simulated(charts[1], export)
            for axes in charts:
                axes.tick_params(labelsize=6.5, length=2, width=0.4, pad=2)
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(local_numbers(export.language))
                    axis.label.set_fontsize(7)
                    axis.labelpad = 2
        yield saved(picture, "svg")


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
