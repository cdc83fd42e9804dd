"""The charts of the survey itself: its coverage, its residuals, and the path of the sampler's chains."""

from textwrap import shorten

import numpy as np
import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.reporting.charts.theme import (
    BLUE,
    DASHES,
    ORANGE,
    SELECTED,
    axes,
    cell_texts,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.colours import NEUTRAL_FILL
from krimi_engine.reporting.figures.diagnostics import thinned
from krimi_engine.reporting.figures.figure import Figure


def coverage_chart(figure: Figure, language: Language, selected: str | None) -> go.Figure:
    table = figure.table
    regions, marks = table.drop_duplicates("column"), table[table["found"] > 0]
    keys, titles = regions["region"].tolist(), cell_texts(table.drop_duplicates("row")["group"], language)
    amount = label(
        Message("%{{customdata[1]}} of %{{customdata[2]}} products"),
        language,
    )
    squares = go.Scatter(
        x=marks["column"],
        y=marks["row"],
        mode="markers",
        marker={
            "symbol": "square",
            "color": BLUE,
            "size": (3 + 8 * np.sqrt(marks["found"] / marks["products"])).astype("f4"),
        },
        unselected={"marker": {"opacity": 1}},
        text=[f"<b>{safe(mark.name)}</b><br>{safe(titles[mark.row])}" for mark in marks.itertuples()],
        customdata=marks[["region", "found", "products"]].to_numpy().tolist(),
        hovertemplate=f"%{{text}}<br>{amount}<extra></extra>",
    )
    shapes = []
    if selected in keys:
        place = keys.index(selected)
        band = {"x0": place - 0.5, "x1": place + 0.5, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
        shapes.append(
            {"type": "rect", "fillcolor": faint(SELECTED), "line": {"color": SELECTED, "width": 1}, **band}
        )

    def ticks(texts: list[str], width: int) -> dict[str, object]:
        short = [safe(text if len(text) <= width else text[: width - 1] + "…") for text in texts]
        return {"tickvals": list(range(len(texts))), "ticktext": short, "showgrid": False}

    return drawing(
        [squares],
        language,
        height=170 + 22 * len(titles),
        shapes=shapes,
        xaxis={
            **ticks(regions["name"].tolist(), 22),
            "tickangle": -90,
            "tickfont": {"size": 11},
            "range": [-0.7, len(keys) - 0.3],
        },
        yaxis={**ticks(titles, 30), "showgrid": True, "range": [len(titles) - 0.5, -0.5]},
    )


_FULL_COLOUR_PERCENT = 50


def residual_chart(figure: Figure, language: Language) -> go.Figure:
    table = figure.table
    rows = [*map(safe, cell_texts(table.drop_duplicates("row")["product"], language))]
    columns = [*map(safe, table.drop_duplicates("column")["name"])]
    heat = go.Heatmap(
        z=table["percent"].to_numpy().reshape(len(rows), len(columns)).round(1),
        zmin=-_FULL_COLOUR_PERCENT,
        zmax=_FULL_COLOUR_PERCENT,
        colorscale=[BLUE, NEUTRAL_FILL, ORANGE],
        xgap=1,
        ygap=1,
        hoverongaps=False,
        colorbar={"ticksuffix": " %", "thickness": 12, "len": 0.5},
        text=[[f"{product}<br>{region}" for region in columns] for product in rows],
        hovertemplate="%{text}: %{z:+.1f} %<extra></extra>",
    )

    def ticks(texts: list[str], width: int) -> dict[str, object]:
        return {
            "tickvals": list(range(len(texts))),
            "ticktext": [shorten(text, width, placeholder="…") for text in texts],
            "tickfont": {"size": 11},
            "showgrid": False,
        }

    return drawing(
        [heat],
        language,
        height=170 + 16 * len(rows),
        xaxis={**ticks(columns, 24), "tickangle": -90},
        yaxis={**ticks(rows, 44), "autorange": "reversed"},
    )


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
