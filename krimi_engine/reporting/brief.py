"""One region on one page, to print."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from krimi_engine.core.messages import Message
from krimi_engine.indices.breakdown import break_down
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting import wording
from krimi_engine.reporting.canvas import (
    INK,
    MUTED,
    WARNING,
    canvas,
    local_numbers,
    printable,
    saved,
    wrapped,
)
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.maps import draw_legend, draw_map, index_label, index_scale, name_region
from krimi_engine.survey.products import product_names

_A4_INCHES = (8.27, 11.69)
_MAX_BARS = 13


def region_brief(export: Export, region: str, sentences: Sequence[Message]) -> bytes:
    """A PDF with these sentences, the region on the map, and what makes its price level."""
    result, regions = export.result, export.result.survey.regions
    place = regions.keys.index(region)
    lines = [(line, 9, MUTED) for line in wrapped(export.text(wording.subtitle(result)), 110, 3)]
    if result.survey.simulated:
        lines.append((export.text(SIMULATED), 9, WARNING))
    lines.append(("", 6, INK))
    for sentence in sentences:
        lines += [(line, 11, INK) for line in wrapped(export.text(sentence).replace("**", ""), 88, 4)]
    with canvas(*_A4_INCHES) as figure:
        figure.text(0.08, 0.94, printable(regions.names[place]), size=20, weight="bold")
        for number, (line, size, colour) in enumerate(lines):
            figure.text(0.08, 0.915 - 0.0175 * number, line, size=size, color=colour)
        map_axes = figure.add_axes((0.08, 0.43, 0.84, 0.475 - 0.0175 * len(lines)))
        draw_map(map_axes, regions, result.pooled.estimate, index_scale(export))
        name_region(map_axes, export, place)
        draw_legend(
            figure.add_axes((0.25, 0.41, 0.5, 0.009)),
            export.language,
            index_scale(export),
            index_label(export),
        )
        _causes(figure.add_axes((0.45, 0.12, 0.47, 0.22)), export, region)
        credits = wrapped(" · ".join(map(export.text, wording.credit_lines(result.survey))), 150, 5)
        figure.text(0.08, 0.03, "\n".join(credits), size=6.5, color=MUTED)
        return saved(figure, "pdf", regions.names[place])


def _causes(axes: Axes, export: Export, region: str) -> None:
    parts = break_down(export.result, region)
    by_group = len(parts.groups) > 1
    rows = (parts.groups if by_group else parts.products).head(_MAX_BARS)
    names = (
        [export.text(wording.group_name(export.result.survey, group)) for group in rows.index]
        if by_group
        else product_names(rows, export.language)
    )
    colours = np.where(rows["points"] > 0, EXPENSIVE_FILL, CHEAP_FILL)
    axes.barh(
        range(len(rows)),
        rows["points"],
        xerr=(rows["upper"] - rows["points"]).fillna(0),
        color=colours,
        ecolor=MUTED,
    )
    axes.set_yticks(range(len(rows)), ["".join(wrapped(name, 52, 1)) for name in names])
    axes.axvline(0, color=MUTED, linewidth=0.5)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(local_numbers(export.language))
    axes.set_title(export.text(Message("What makes the difference?")), loc="left", weight="bold")
    axes.set_xlabel(export.text(Message("Points added to 100")))
