"""Which groups were surveyed in which regions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.indices.result import IndexResult

from .theme import BLUE, SELECTED, faint, figure, label, safe

MAX_REGIONS = 70


def coverage_by_group(result: IndexResult) -> pd.DataFrame:
    """How many products of each group (rows) were quoted in the best surveyed regions (positions)."""
    chosen, quotes = result.chosen, result.index["quotes"]
    regions = quotes[quotes > 0].sort_values(ascending=False, kind="stable").index[:MAX_REGIONS]
    found = pd.DataFrame(result.imputation.observed[chosen][:, regions], columns=regions)
    return found.groupby(result.imputation.basket["group"].to_numpy()[chosen]).sum()


def coverage_chart(
    counts: pd.DataFrame,
    result: IndexResult,
    groups: Mapping[str, Message],
    language: Language,
    selected: str | None,
) -> go.Figure:
    regions = result.index.iloc[counts.columns]
    sizes = result.imputation.basket["group"][result.chosen].value_counts()[counts.index].to_numpy()
    row, column = np.nonzero(counts.to_numpy())
    found = counts.to_numpy()[row, column]
    names, keys = [safe(name) for name in regions["name"]], regions["region"].tolist()
    titles = [groups[group].render(language) for group in counts.index]
    amount = label(
        Message("%{{customdata[1]}} of %{{customdata[2]}} products"),
        language,
    )
    squares = go.Scatter(
        x=column,
        y=row,
        mode="markers",
        marker={
            "symbol": "square",
            "color": BLUE,
            "size": (3 + 8 * np.sqrt(found / sizes[row])).astype("f4"),
        },
        unselected={"marker": {"opacity": 1}},
        text=[f"<b>{names[c]}</b><br>{safe(titles[r])}" for r, c in zip(row, column, strict=True)],
        customdata=[[keys[c], int(n), int(sizes[r])] for r, c, n in zip(row, column, found, strict=True)],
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

    return figure(
        [squares],
        language,
        height=170 + 22 * len(counts),
        shapes=shapes,
        xaxis={
            **ticks(regions["name"].tolist(), 22),
            "tickangle": -90,
            "tickfont": {"size": 11},
            "range": [-0.7, len(keys) - 0.3],
        },
        yaxis={**ticks(titles, 30), "showgrid": True, "range": [len(counts) - 0.5, -0.5]},
    )
