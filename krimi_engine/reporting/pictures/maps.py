"""Choropleth maps as pictures, with legend and credit."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import compress, pairwise
from typing import Any, BinaryIO

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from krimi_engine.core.arrays import Floats, Polygons
from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, format_number
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.io.regions import Regions, once_for_each_map
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting import wording
from krimi_engine.reporting.choropleth import MANY_REGIONS, MOSTLY_ESTIMATED, Choropleth, Label
from krimi_engine.reporting.colours import MISSING, Scale, level_scale, sequential
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import index_figure, margin_figure
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.pictures.canvas import (
    INK,
    MUTED,
    WARNING,
    Picture,
    canvas,
    credit_text,
    heading_lines,
    printable,
    saved,
    wrapped,
)
from krimi_engine.survey.cells import extent_of

_KM_PER_DEGREE = 111.2
# Borders are exact to a printed dot.
_STEPS_PER_INCH = 300
# Beyond this an SVG holds the regions as one image, and surveyed regions get no dot.
_MOST_VECTOR_REGIONS = 3000
_LINE_INCHES = 0.15
_PIXELS_PER_INCH = 100


def index_scale(export: Export) -> Scale:
    """The same as on the dashboard."""
    return level_scale(extent_of(export.result.survey).rough_index, export.result.pooled.estimate)


def index_label(figure: Figure) -> Message:
    return Message("← cheaper | {unit} | more expensive →", unit=figure.headings["value"])


def write_png(export: Export, stream: BinaryIO) -> None:
    stream.write(_saved_poster(export, "png"))


def write_svg(export: Export, stream: BinaryIO) -> None:
    stream.write(_saved_poster(export, "svg"))


def _saved_poster(export: Export, kind: str) -> bytes:
    picture = poster(export)
    return saved(picture, kind, picture.texts[0].get_text().replace("\n", " "))


def poster(export: Export) -> Picture:
    """The index map with all that it needs to stand alone on a slide."""
    result, width, figure = export.result, 7.0, index_figure(export.result)
    above, title = heading_lines(figure.provenance, export.language, 96), printable(export.text(export.title))
    if figure.provenance.simulated:
        title += f" · {export.text(wording.SIMULATED_MARK)}"
    below = credit_text(figure.provenance.signed(export.output.credit), export.language, 135).splitlines()
    titles = textwrap.wrap(title, 52)
    first = 0.38 + 0.25 * len(titles)
    top, bottom = first + 1.2 * _LINE_INCHES * len(above), 0.15 + 0.8 * _LINE_INCHES * len(below)
    height = top + bottom + 1.0 + width * float(np.clip(map_aspect(result.survey.regions), 0.4, 1.1))
    with canvas(width, height) as picture:
        picture.text(0.03, 1 - 0.22 / height, "\n".join(titles), size=15, weight="bold", va="top")
        for number, (line, size, colour) in enumerate(above):
            picture.text(
                0.03, 1 - (first + 1.2 * _LINE_INCHES * number) / height, line, size=size, color=colour
            )
        picture.text(0.03, 0.12 / height, "\n".join(below), size=6.5, color=MUTED, va="bottom")
        area = (bottom / height, 1 - top / height)
        _index_map(picture, area, export, figure)
        return picture


def plain_map(regions: Regions, values: Floats, label: Message, simulated: bool) -> Picture:
    """Any figure by region, from light to dark."""
    scale = sequential(values, from_zero=False)
    with canvas(6.0, 1.2 + 6.0 * float(np.clip(map_aspect(regions), 0.4, 1.1))) as picture:
        draw_map(picture.add_axes((0.02, 0.14, 0.96, 0.8)), regions, values, scale)
        draw_legend(picture.add_axes((0.2, 0.08, 0.6, 0.018)), SOURCE_LANGUAGE, scale, label)
        if simulated:
            picture.text(0.03, 0.965, str(SIMULATED), color=WARNING)
        return picture


def index_picture(export: Export, size_inches: tuple[float, float]) -> bytes:
    """The index map with its legend as SVG, for a page that gives it a title and credits."""
    with canvas(*size_inches) as picture:
        stamp_simulated(_index_map(picture, (0, 1), export, index_figure(export.result)), export)
        return saved(picture, "svg")


def margin_picture(export: Export, size_inches: tuple[float, float]) -> bytes:
    figure = margin_figure(export.result)
    margins, unit = figure.table["value"].to_numpy(), figure.headings["value"]
    with canvas(*size_inches) as picture:
        stamp_simulated(_map_with_legend(picture, (0, 1), export, margins, sequential(margins), unit), export)
        return saved(picture, "svg")


def _index_map(picture: Picture, area: tuple[float, float], export: Export, figure: Figure) -> Axes:
    values = figure.table["value"].to_numpy()
    axes = _map_with_legend(picture, area, export, values, index_scale(export), index_label(figure))
    _name_extremes(axes, export)
    return axes


def _map_with_legend(
    picture: Picture, area: tuple[float, float], export: Export, values: Floats, scale: Scale, label: Message
) -> Axes:
    """Fills the part of the picture between two heights."""
    (low, high), inch = area, 1 / picture.get_figheight()
    axes = picture.add_axes((0.02, low + 0.85 * inch, 0.96, high - low - 0.87 * inch))
    draw_map(axes, export.result.survey.regions, values, scale)
    if export.result.survey.regions.has_map:
        _draw_scale_bar(axes, export)
    bar_width = min(0.9, 4.0 / picture.get_figwidth())
    draw_legend(
        picture.add_axes((0.5 - bar_width / 2, low + 0.62 * inch, bar_width, 0.11 * inch)),
        export.language,
        scale,
        label,
    )
    if handles := _mark_surveyed(axes, export):
        place: dict[str, Any] = {"loc": "center", "bbox_to_anchor": (0.5, low + 0.14 * inch), "ncols": 2}
        picture.legend(
            handles=handles, frameon=False, fontsize=7, handletextpad=0.1, columnspacing=1, **place
        )
    return axes


def draw_map(axes: Axes, regions: Regions, values: Floats, scale: Scale) -> None:
    """Regions without a map get ranked bars."""
    if regions.has_map:
        _fill(axes, _outlines(regions)[0], values, scale)
        return
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf), kind="stable")
    base, colours = scale.centre or 0, to_rgba_array([*scale.colours, MISSING])[scale.classes(values[order])]
    rows = np.arange(len(order))
    axes.barh(rows, values[order] - base, 0.45, base, color=colours, edgecolor=MUTED, linewidth=0.3)
    size = min(8, 30 * axes.bbox.height / axes.figure.dpi / len(order))
    for row in rows if size >= 3 else ():
        name = "".join(wrapped(regions.names[order[row]], 40, 1))
        axes.text(0, row - 0.27, name, size=size, va="bottom", transform=axes.get_yaxis_transform())
    axes.set(ylim=(len(order) - 0.5, -0.9), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.tick_params(labelsize=6.5, length=2, pad=1)


def _fill(axes: Axes, shapes: Polygons, values: Floats, scale: Scale, *, lined: bool = True) -> list[Path]:
    west, south, east, north = shapely.total_bounds(shapes)
    colours = to_rgba_array([*scale.colours, MISSING])[scale.classes(values)]
    # Borders thin out as regions, or the picture, get smaller.
    inches = axes.bbox.width / axes.figure.dpi
    border = min(0.35, 0.7 * inches / np.sqrt(len(shapes)))
    paths = _paths(shapes, (east - west) / (_STEPS_PER_INCH * inches))
    # Bare cells get a line of their own colour, which closes the seams between them.
    edges = "#1B273380" if lined else colours
    areas = PathCollection(paths, facecolors=colours, edgecolors=edges, linewidths=border if lined else 0.4)
    areas.set_rasterized(len(shapes) > _MOST_VECTOR_REGIONS)
    axes.add_collection(areas, autolim=False)
    margin = 0.015 * max(east - west, north - south)
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect="equal")
    axes.set_axis_off()
    return paths


def still_picture(choropleth: Choropleth, language: Language, pixels: int | None = None) -> bytes:
    """A page's map as a PNG whose longer side is shown with `pixels`; or else alone, with its legend."""
    aspect, legend = float(np.clip(choropleth.outlines.aspect, 0.5, 2.5)), pixels is None
    inches, below = (5.5, 0.75) if pixels is None else (min(pixels / _PIXELS_PER_INCH, 5.0), 0.0)
    width, height = (inches if legend else inches * min(aspect, 1)), inches / max(aspect, 1)
    with canvas(width, height + below) as picture:
        floor = below / (height + below)
        _draw_choropleth(picture.add_axes((0, floor, 1, 1 - floor)), choropleth, max(3, round(1.6 * inches)))
        if legend:
            key = Message("Hatched: {meaning}", meaning=MOSTLY_ESTIMATED)
            bar = picture.add_axes((0.04, 0.7 * floor, 0.92, 0.17 * floor))
            draw_legend(bar, language, choropleth.scale, verbatim("") if choropleth.hatched is None else key)
        else:
            picture.set_facecolor("none")
        return saved(picture, "png")


def _draw_choropleth(axes: Axes, choropleth: Choropleth, most_labels: int) -> None:
    outlines, (west, south, east, north) = choropleth.outlines, choropleth.outlines.bounds
    flat = _plane((west + east) / 2, np.radians((south + north) / 2))
    shapes = shapely.transform(outlines.shapes, flat)
    paths = _fill(axes, shapes, choropleth.values, choropleth.scale, lined=choropleth.lined)

    def over(chosen: list[Path], **look: Any) -> None:
        axes.add_collection(PathCollection(chosen, facecolors="none", **look), autolim=False)

    if choropleth.hatched is not None and choropleth.hatched.any():
        # As one path, since every hatched path is painted over the whole picture and then clipped.
        striped = Path.make_compound_path(*compress(paths, choropleth.hatched))
        over([striped], hatch="////////", edgecolors="#ffffffa0", linewidths=0, hatch_linewidth=0.8)
    if choropleth.lined and len(paths) <= MANY_REGIONS:
        over(paths, edgecolors=MUTED, linewidths=0.25)
    if choropleth.borders:
        over(_paths(shapely.transform(choropleth.borders.shapes, flat), 0), edgecolors=MUTED, linewidths=0.4)
    for points in choropleth.points:
        colours: Any = INK
        if points.values is not None and points.scale:
            colours = to_rgba_array([*points.scale.colours, MISSING])[points.scale.classes(points.values)]
        x, y = flat(points.lonlat).T
        axes.scatter(x, y, s=points.radius_pixels**2, c=colours, edgecolors=MUTED, linewidths=0.2)
    for colour, thickness in (("white", 2.2), (INK, 1.1)):
        over([paths[row] for row in choropleth.outlined], edgecolors=colour, linewidths=thickness)
    _draw_labels(axes, flat(outlines.anchors), choropleth.labels, most_labels)


def _draw_labels(axes: Axes, anchors: Floats, labels: Sequence[Label], most: int) -> None:
    """By rank, each above or below its region. One that finds no free spot is left out."""
    axes.apply_aspect()
    taken: list[Bbox] = []
    (west, east), halo = axes.get_xlim(), [withStroke(linewidth=2, foreground="white")]
    for row, text, _ in (label for rank, label in enumerate(labels) if label[2] or rank < most):
        across = (anchors[row, 0] - west) / (east - west)
        side = "left" if across < 0.3 else "right" if across > 0.7 else "center"
        for points_up in (6, -7, 14):
            name = axes.annotate(
                printable(text),
                anchors[row],
                (0, points_up),
                textcoords="offset points",
                ha=side,
                va="center",
            )
            if not (box := name.get_window_extent()).count_overlaps(taken):
                name.set_path_effects([*halo])
                axes.plot(*anchors[row], "o", ms=2.5, mfc=INK, mec="white", mew=0.5)
                taken.append(box)
                break
            name.remove()


def draw_legend(axes: Axes, language: Language, scale: Scale, label: Message) -> None:
    count = len(scale.colours)
    axes.barh(
        0, 1, height=1, left=range(count), color=scale.colours, edgecolor=MUTED, linewidth=0.3, clip_on=False
    )
    ticks = [format_number(value, ",g", language) for value in scale.breaks]
    if scale.categories:
        names = (wrapped(name.render(language), 90 // count, 2) for name in scale.categories)
        axes.set_xticks(np.arange(count) + 0.5, ["\n".join(lines) for lines in names])
    else:
        axes.set_xticks(range(1, count), ticks)
    axes.set(xlim=(0, count), ylim=(-0.5, 0.5), yticks=[], frame_on=False)
    axes.set_xlabel("".join(wrapped(label.render(language), 90, 1)), size=7.5, labelpad=2)
    axes.tick_params(labelsize=7, length=2, width=0.4, pad=2)


def stamp_simulated(axes: Axes, export: Export) -> None:
    """The mark sits inside the picture, so that it survives copying."""
    if export.result.survey.simulated:
        text = export.text(wording.SIMULATED_MARK)
        axes.text(1, 1, text, transform=axes.transAxes, ha="right", va="top", size=6, color=WARNING)


def map_aspect(regions: Regions) -> float:
    if not regions.has_map:
        return 0.7
    west, south, east, north = _outlines(regions)[2]
    return float((north - south) / (east - west))


@once_for_each_map
def _outlines(regions: Regions) -> tuple[Polygons, Floats, Floats]:
    """Outlines, a point inside each region, and the bounds, in kilometres on a plane true at the centre."""
    east, north, up = regions.positions_km.mean(axis=0)
    flat = _plane(np.degrees(np.arctan2(north, east)), np.arctan2(up, np.hypot(east, north)))
    shapes = shapely.transform(regions.shapes, flat)
    return shapes, shapely.get_coordinates(shapely.point_on_surface(shapes)), shapely.total_bounds(shapes)


def _plane(middle_degrees_east: float, middle_radians_north: float) -> Callable[[Floats], Floats]:
    def flat(points: Floats) -> Floats:
        lon = (points[:, 0] - middle_degrees_east + 180) % 360 - 180
        return np.asarray(
            _KM_PER_DEGREE * np.column_stack([lon * np.cos(middle_radians_north), points[:, 1]])
        )

    return flat


def _paths(shapes: Polygons, tolerance_km: float) -> list[Path]:
    # Holes stay open only if they wind against their shell.
    shapes = shapely.orient_polygons(shapely.simplify(shapes, tolerance_km))
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    corners, ends = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings).cumsum()
    codes = np.full(len(corners), Path.LINETO)
    codes[np.append(0, ends[:-1])], codes[ends - 1] = Path.MOVETO, Path.CLOSEPOLY
    edges = np.append(0, ends)[np.searchsorted(owner[part], np.arange(len(shapes) + 1))]
    return [Path(corners[start:end], codes[start:end]) for start, end in pairwise(edges)]


def _mark_surveyed(axes: Axes, export: Export) -> list[Line2D]:
    result = export.result
    count = len(result.survey.regions)
    if count > _MOST_VECTOR_REGIONS or not result.survey.regions.has_map:
        return []
    points, extent = _outlines(result.survey.regions)[1], extent_of(result.survey)
    kinds = (
        (extent.surveyed, INK, "white", Message("surveyed")),
        (extent.partly, "white", INK, Message("partly surveyed")),
    )
    size = float(np.clip(7 * axes.figure.bbox.width / axes.figure.dpi / np.sqrt(count), 2, 4))
    return [
        axes.plot(*points[which].T, "o", ms=size, mfc=face, mec=edge, mew=0.4, label=export.text(label))[0]
        for which, face, edge, label in kinds
        if which.any()
    ]


def _name_extremes(axes: Axes, export: Export) -> None:
    values = export.result.pooled.estimate
    for region in {int(np.nanargmax(values)), int(np.nanargmin(values))} if np.nanstd(values) > 1e-6 else ():
        name_region(axes, export, region)


def name_region(axes: Axes, export: Export, region: int) -> None:
    regions, values = export.result.survey.regions, export.result.pooled.estimate
    if not regions.has_map:
        return
    _, points, (west, _, east, _) = _outlines(regions)
    name, across = "".join(wrapped(regions.names[region], 30, 1)), (points[region, 0] - west) / (east - west)
    axes.annotate(
        f"{name}: {format_number(values[region], '.1f', export.language)}",
        points[region],
        xytext=(0, 14),
        textcoords="offset points",
        ha="left" if across < 0.15 else "right" if across > 0.85 else "center",
        size=7.5,
        weight="bold",
        bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
        arrowprops={"arrowstyle": "-", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
    )


def _draw_scale_bar(axes: Axes, export: Export) -> None:
    west, south, east, _ = _outlines(export.result.survey.regions)[2]
    length_km = float(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, east - west)[1])
    axes.plot([west, west + length_km], [south, south], color=MUTED, linewidth=1, solid_capstyle="butt")
    label = f"{format_number(length_km, ',g', export.language)} km"
    axes.annotate(label, (west, south), xytext=(0, -8), textcoords="offset points", size=6, color=MUTED)
