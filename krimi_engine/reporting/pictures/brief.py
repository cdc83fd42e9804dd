"""One region on one page, to print."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.indices.breakdown import break_down
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import causes_figure, index_figure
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
from krimi_engine.reporting.pictures.maps import draw_legend, draw_map, index_label, index_scale, name_region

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
        picture.text(0.08, 0.03, credit_text(levels.provenance, language, 150), size=6.5, color=MUTED)
        return saved(picture, "pdf", regions.names[place])


def _causes(axes: Axes, figure: Figure, language: Language) -> None:
    rows, values = figure.table, figure.table["value"]
    colours = np.where(values > 0, EXPENSIVE_FILL, CHEAP_FILL)
    axes.barh(range(len(rows)), values, xerr=(rows["upper"] - values).fillna(0), color=colours, ecolor=MUTED)
    axes.set_yticks(
        range(len(rows)), ["".join(wrapped(name.render(language), 52, 1)) for name in rows["name"]]
    )
    axes.axvline(0, color=MUTED, linewidth=0.5)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(local_numbers(language))
    axes.set_title(figure.title.render(language), loc="left", weight="bold")
    name_axes(axes, figure, language, x="value")
