"""Shows a plotly figure."""

from collections.abc import Callable

import plotly.graph_objects as go
import streamlit as st

from krimi_engine.core.messages import Message

from .text import plain


def chart(
    figure: go.Figure, key: str, description: Message, *, on_click: Callable[[str], None] | None = None
) -> None:
    """`description` is read to those who cannot see it. `on_click` gets a clicked point's customdata[0]."""

    def clicked() -> None:
        points = st.session_state[widget]["selection"]["points"]
        if on_click and points and points[0].get("customdata"):
            on_click(str(points[0]["customdata"][0]))

    widget = f"chart-{key}"
    # `assets/charts.js` titles its pictures and files with it.
    figure.layout.meta = {**(figure.layout.meta or {}), "title": plain(description)}
    st.plotly_chart(
        figure,
        key=widget,
        alt=plain(description),
        config={"displayModeBar": False, "scrollZoom": False, "showTips": False},
        on_select=clicked if on_click else "ignore",
        selection_mode="points",
    )
