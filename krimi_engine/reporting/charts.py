"""The report's row of three for each method: map, variogram, and between against within variance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from krimi_engine.core.messages import Message
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.series import IndexSeries
from krimi_engine.reporting.canvas import INK, MUTED, canvas, local_numbers, printable, saved
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.maps import draw_legend, draw_map, index_label, index_scale, mark_simulated

_WIDTH_INCHES = 7.1
_BLUE, _ORANGE = "#2166AC", "#D9730D"
_MANY_POINTS = 1000
_EMPIRICAL = Message("empirical")
_NO_BETWEEN = Message("One imputation:\nno between variance")
_NO_WITHIN = Message("No repeated quotes:\nno within variance")


def method_row(export: Export, result: IndexResult) -> bytes:
    """SVG. The rows of one export have the same colours and axes."""
    with canvas(_WIDTH_INCHES, 1.95) as figure:
        draw_map(
            figure.add_axes((0, 0.02, 0.29, 0.96)),
            result.survey.regions,
            result.pooled.estimate,
            index_scale(export),
        )
        charts = [figure.add_axes((left, 0.2, 0.27, 0.75)) for left in (0.37, 0.72)]
        _variogram(charts[0], export, result)
        _variances(charts[1], export, result)
        mark_simulated(charts[1], export)
        for axes in charts:
            axes.tick_params(labelsize=6.5, length=2, width=0.4, pad=2)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(local_numbers(export.language))
                axis.label.set_fontsize(7)
                axis.labelpad = 2
        return saved(figure, "svg")


def shared_legend(export: Export) -> bytes:
    with canvas(_WIDTH_INCHES, 0.48) as figure:
        draw_legend(
            figure.add_axes((0.22, 0.7, 0.56, 0.22)),
            export.language,
            index_scale(export),
            index_label(export),
        )
        return saved(figure, "svg")


def course(export: Export, series: IndexSeries) -> bytes:
    """Every region's price level, with the band of the two that changed most and least."""
    table, steps = series.table, np.arange(len(series.periods))
    levels = table["level"].to_numpy().reshape(len(steps), -1)
    with canvas(_WIDTH_INCHES, 3.0) as figure:
        axes = figure.add_axes((0.08, 0.12, 0.9, 0.85))
        axes.plot(steps, levels[:, :_MANY_POINTS], color=MUTED, linewidth=0.4, alpha=0.3)
        growth = np.nan_to_num(levels[-1] / levels[0])
        for region, colour in ((growth.argmax(), _ORANGE), (growth.argmin(), _BLUE)):
            rows = table.iloc[region :: levels.shape[1]]
            axes.fill_between(
                steps, rows["level_lower"], rows["level_upper"], color=colour, alpha=0.15, linewidth=0
            )
            axes.plot(steps, rows["level"], color=colour, label=printable(rows["name"].iloc[0]))
        ticks = steps[:: -(-len(steps) // 8)]
        axes.set_xticks(ticks, [series.periods[tick] for tick in ticks])
        axes.set_ylabel(export.text(Message("Price level (first period = 100)")))
        axes.yaxis.set_major_formatter(local_numbers(export.language))
        axes.legend(frameon=False, loc="upper left")
        mark_simulated(axes, export)
        return saved(figure, "svg")


def _upper_limit(values: list[np.ndarray]) -> float:
    joined = np.concatenate(values).astype(float)
    return 1.08 * float(joined[np.isfinite(joined)].max(initial=0)) or 1.0


def _variogram(axes: Axes, export: Export, result: IndexResult) -> None:
    bins = result.variogram_parts.bins
    distance = bins["distance_km"]
    axes.fill_between(distance, bins["low"], bins["high"], color=_BLUE, alpha=0.13, linewidth=0)
    axes.plot(distance, bins["semivariance"], "o", color=_BLUE, ms=2.5, label=export.text(_EMPIRICAL))
    axes.plot(distance, bins["loess"], color=INK, linewidth=1, label="LOESS")
    heights = [other.variogram_parts.bins[["high", "loess"]].to_numpy().ravel() for other in export.results]
    axes.set(xlim=(0, _upper_limit([distance.to_numpy()])), ylim=(0, _upper_limit(heights)))
    axes.set_xlabel(export.text(Message("Distance (km)")))
    axes.set_ylabel(export.text(Message("Semivariance (points²)")))
    axes.legend(frameon=False, fontsize=6.5, loc="upper left", handlelength=1.2, borderaxespad=0.1)


def _variances(axes: Axes, export: Export, result: IndexResult) -> None:
    pooled, surveyed = result.pooled, result.index["quotes"].to_numpy() > 0
    axes.set_xlim(0, _upper_limit([other.pooled.within for other in export.results]))
    axes.set_ylim(0, 1.25 * _upper_limit([other.pooled.between for other in export.results]))
    axes.set_xlabel(export.text(Message("Within variance (points²)")))
    axes.set_ylabel(export.text(Message("Between variance (points²)")))
    kinds = (
        (~surveyed, _ORANGE, "^", Message("not surveyed")),
        (surveyed, _BLUE, "o", Message("surveyed")),
    )
    # A variance that cannot be estimated is drawn on the axis, and the chart says so.
    within, between = np.nan_to_num(pooled.within), np.nan_to_num(pooled.between)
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
        for values, text in ((pooled.between, _NO_BETWEEN), (pooled.within, _NO_WITHIN))
        if np.isnan(values).all()
    ]
    for axis, values in ((axes.xaxis, pooled.within), (axes.yaxis, pooled.between)):
        if np.isnan(values).all():
            axis.set_ticks([])
    text = "\n".join(map(export.text, unknown))
    axes.text(0.55, 0.5, text, transform=axes.transAxes, ha="center", va="center", size=6.5, color=MUTED)
