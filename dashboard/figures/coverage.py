"""Which groups were surveyed in which regions."""

import numpy as np
import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.reporting.figures.figure import Figure

from .theme import BLUE, SELECTED, cell_texts, drawing, faint, label, safe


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
