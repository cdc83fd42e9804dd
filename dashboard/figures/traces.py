"""The path of a sampler's chains."""

import plotly.graph_objects as go

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message

from .theme import DASHES, figure, label

_MAX_SWEEPS = 500


def trace_chart(chains: Floats, language: Language) -> go.Figure:
    step = -(-chains.shape[1] // _MAX_SWEEPS)
    lines = [
        go.Scatter(
            y=chain[::step].astype("f4"),
            x0=1,
            dx=step,
            mode="lines",
            line={"width": 1.2, "dash": DASHES[count % len(DASHES)]},
            name=label(Message("Chain {n}", n=count + 1), language),
        )
        for count, chain in enumerate(chains)
    ]
    return figure(lines, language, x=Message("Sweep"))
