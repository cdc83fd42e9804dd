"""Matplotlib figures as files: the same bytes every time, from any thread, with users' text left as text."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as MatplotlibFigure
from matplotlib.ticker import FuncFormatter

from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import joined
from krimi_engine.reporting.figures.figure import Figure, Provenance

INK, MUTED, WARNING = "#1B2733", "#5A6775", "#9A3412"

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "krimi",
}
_NOT_IN_XML = re.compile("[\x00-\x1f\ufffe\uffff]")
_DOTS_PER_INCH = 220
# Matplotlib's settings are global, and the dashboard serves visitors from several threads.
_lock = RLock()


class Picture(MatplotlibFigure):
    """A figure that Jupyter shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return saved(self, "png", dots_per_inch=110)


@contextmanager
def _styled() -> Iterator[None]:
    with _lock, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in SVG, where the viewer picks the font.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def canvas(width_inches: float, height_inches: float) -> Iterator[Picture]:
    """A figure, which must be drawn inside the block."""
    with _styled():
        yield Picture(figsize=(width_inches, height_inches), facecolor="white")


def saved(picture: Picture, kind: str, title: str = "", dots_per_inch: int = _DOTS_PER_INCH) -> bytes:
    stream = io.BytesIO()
    metadata = {"Title": printable(title), **({"Date": None} if kind == "svg" else {})}
    with _styled():
        picture.savefig(stream, format=kind, dpi=dots_per_inch, metadata=metadata)
    return stream.getvalue()


def printable(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def wrapped(text: str, characters: int, most_lines: int) -> list[str]:
    return textwrap.wrap(printable(text), characters, max_lines=most_lines, placeholder=" …")


def local_numbers(language: Language) -> FuncFormatter:
    return FuncFormatter(lambda value, _: format_number(value, ",g", language))


# A text, its size in points and its colour.
Line = tuple[str, float, str]


def heading_lines(provenance: Provenance, language: Language, characters: int) -> list[Line]:
    """What stands under the title of every picture that stands alone: its subtitle and its warnings."""
    texts = [(provenance.subtitle, MUTED), *((warning, WARNING) for warning in provenance.warnings)]
    return [
        (line, 9, colour)
        for text, colour in texts
        if text
        for line in wrapped(text.render(language).replace("**", ""), characters, 3)
    ]


def credit_text(provenance: Provenance, language: Language, characters: int) -> str:
    return "\n".join(wrapped(joined(provenance.credits, " · ").render(language), characters, 6))


def name_axes(axes: Axes, figure: Figure, language: Language, **columns: str) -> None:
    """By the headings of the columns that are given as `x` and `y`."""
    axes.set(
        **{f"{axis}label": figure.heading_with_unit(name).render(language) for axis, name in columns.items()}
    )
