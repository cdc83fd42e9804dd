"""The path of a sampler's chains."""

import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import thinned

from .theme import DASHES, axes, drawing, label

_MAX_SWEEPS = 500


def trace_chart(figure: Figure, language: Language) -> go.Figure:
    lines = [
        go.Scatter(
            x=(rows := thinned(sweeps, _MAX_SWEEPS))["sweep"].to_numpy(),
            y=rows["value"].to_numpy("f4"),
            mode="lines",
            line={"width": 1.2, "dash": DASHES[(chain - 1) % len(DASHES)]},
            name=label(Message("Chain {n}", n=chain), language),
        )
        for chain, sweeps in figure.table.groupby("chain")
    ]
    return drawing(lines, language, **axes(figure, x="sweep"))
