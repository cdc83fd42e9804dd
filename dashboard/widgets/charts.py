"""Shows a figure as a plotly chart, and hands any figure's table and words to the browser's downloads."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import plotly.graph_objects as go
import streamlit as st

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message, spelled
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.script_words import poster_words

from ..server.cache import cached
from ..server.routes import publish_later
from ..state.study import own_credits, own_title
from ..state.url import language
from .text import as_label, plain

# Texts with their colours, for the PNG of a chart whose legend stands elsewhere on the page.
Legend = Sequence[tuple[str, str]]
Draw = Callable[[Figure, Language], go.Figure]


def figure_address(figure: Figure, unit: Message | None = None, legend: Legend = (), digest: str = "") -> str:
    """Where the browser finds the CSV file and the words of the PNG.

    `unit` stands under a map's legend. A caller who has a `digest` of the table spares making another.
    """
    about, reader = figure.provenance.signed(filter(None, (own_title(), *own_credits()))), language()

    def text(message: Message) -> str:
        return message.render(reader)

    words = poster_words(figure.title, about, text) | {"unit": text(unit) if unit else "", "legend": legend}
    key = ("figure", digest or figure.digest, reader, words, [*map(text, figure.headings.values())])
    return publish_later(repr(key), partial(_download, figure, reader, words))


def _download(figure: Figure, reader: Language, words: dict[str, object]) -> dict[str, object]:
    with spelled(as_label):
        return {**words, "csv": figure.csv(reader)}


def chart(
    figure: Figure,
    draw: Draw,
    key: str,
    *,
    on_click: Callable[[str], None] | None = None,
    legend: Legend = (),
    cached_as: Hashable = None,
) -> None:
    """`on_click` gets a clicked point's customdata[0]. A costly drawing is kept under `cached_as`."""

    def clicked() -> None:
        points = st.session_state[widget]["selection"]["points"]
        if on_click and points and points[0].get("customdata"):
            on_click(str(points[0]["customdata"][0]))

    def drawn() -> go.Figure:
        built = draw(figure, language())
        built.layout.meta = {**(built.layout.meta or {}), "figure": address}
        return built

    widget, address = f"chart-{key}", figure_address(figure, legend=legend)
    st.plotly_chart(
        drawn() if cached_as is None else cached((widget, cached_as, address), drawn),
        key=widget,
        alt=plain(figure.title),
        config={"displayModeBar": False, "scrollZoom": False, "showTips": False},
        on_select=clicked if on_click else "ignore",
        selection_mode="points",
    )
