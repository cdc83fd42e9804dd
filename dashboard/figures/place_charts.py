"""The charts of the answers about places."""

from collections.abc import Sequence
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message

from .place_words import INTERVAL, PRICE_LEVEL, VERDICT_NAMES
from .theme import BLUE, CHEAP, EXPENSIVE, GREY, SELECTED, faint, figure, label, safe

# A ranking of more regions shows an even selection, since their intervals would merge anyway.
MAX_RANKED = 400
_ROW_PIXELS = 27
_VERDICT_LOOKS = {
    "higher": (EXPENSIVE, "triangle-up"),
    "likely-higher": (EXPENSIVE, "triangle-up-open"),
    "undecided": (GREY, "circle-open"),
    "likely-cheaper": (CHEAP, "triangle-down-open"),
    "cheaper": (CHEAP, "triangle-down"),
}


def _whiskers(rows: pd.DataFrame, centre: str, colour: str, **look: Any) -> dict[str, Any]:
    return {
        "array": (rows["upper"] - rows[centre]).fillna(0).to_numpy("f4"),
        "arrayminus": (rows[centre] - rows["lower"]).fillna(0).to_numpy("f4"),
        "color": colour,
        "thickness": 1.5,
        "width": 0,
        **look,
    }


def _rule(axis: str, at: float) -> dict[str, Any]:
    across = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{across}0": 0, f"{across}1": 1, f"{across}ref": "paper"}
    return {"type": "line", "layer": "below", "line": {"color": GREY, "width": 1.5}, **ends}


def interval_rows(
    rows: pd.DataFrame, value: str, names: Sequence[str], centre: float, axis: Message, language: Language
) -> go.Figure:
    """A bar from `centre` for each row, top to bottom, with its interval. A click gives the row's key."""
    values, places = rows[value].to_numpy(), list(range(len(rows)))
    spec = ",.1f" if centre else "+z,.1f" if np.abs(values).max() >= 1 else "+z.2f"
    shown = [format_number(number, spec, language) for number in values]
    bars = {
        "type": "bar",
        "orientation": "h",
        "base": centre,
        "x": values - centre,
        "y": places,
        "marker": {"color": [EXPENSIVE if number > centre else CHEAP for number in values]},
        "selected": {"marker": {"opacity": 1}},
        "unselected": {"marker": {"opacity": 1}},
        "error_x": _whiskers(rows, value, GREY, width=3),
        "customdata": [[key] for key in rows.index],
        "hovertext": [f"{safe(name)}: {text}" for name, text in zip(names, shown, strict=True)],
        "hoverinfo": "text",
    }
    ticks = [
        f"{safe(shorten(name, 36, placeholder=' …'))}  <b>{text}</b>"
        for name, text in zip(names, shown, strict=True)
    ]
    return figure(
        [bars],
        language,
        x=axis,
        height=70 + _ROW_PIXELS * len(rows),
        bargap=0.35,
        shapes=[_rule("x", centre)],
        xaxis={"showgrid": True},
        yaxis={"tickvals": places, "ticktext": ticks, "range": [len(rows) - 0.5, -0.5], "showgrid": False},
    )


def ranking(table: pd.DataFrame, named: Sequence[str], language: Language) -> go.Figure:
    """All regions, the highest first. `table` has `name`, `index`, `lower`, `upper` and `verdict`."""
    table = table.sort_values("index", ascending=False).assign(place=np.arange(1, len(table) + 1))
    shown = table.iloc[:: -(-len(table) // MAX_RANKED)]

    def dots(rows: pd.DataFrame, colour: str, symbol: str, size: int, **trace: Any) -> dict[str, Any]:
        return {
            "type": "scatter",
            "mode": "markers",
            "x": rows["place"].to_numpy(),
            "y": rows["index"].to_numpy("f4"),
            "marker": {"color": colour, "symbol": symbol, "size": size},
            "unselected": {"marker": {"opacity": 1}},
            "error_y": _whiskers(rows, "index", colour if colour == SELECTED else faint(colour, 0.55)),
            "customdata": [[key, safe(name)] for key, name in rows["name"].items()],
            "hovertemplate": "%{x}. %{customdata[1]}: %{y:,.1f}<extra></extra>",
            **trace,
        }

    traces = [
        dots(rows, *look, 8 if len(shown) < 150 else 4, name=label(VERDICT_NAMES[verdict], language))
        for verdict, look in _VERDICT_LOOKS.items()
        if len(rows := shown[shown["verdict"] == verdict])
    ]
    picked = table[table.index.isin(named)]
    traces.append(dots(picked, SELECTED, "diamond", 12, showlegend=False))
    # The more expensive one is named above and the other below, so that close neighbours stay legible.
    names = [
        {
            "x": row["place"],
            "y": row["index"],
            "text": f"<b>{safe(row['name'])}</b>",
            "ax": 35 if row["place"] <= len(table) / 2 else -35,
            "ay": 48 if order else -20,
            "xanchor": "left" if row["place"] <= len(table) / 2 else "right",
            "arrowcolor": SELECTED,
            "arrowwidth": 1,
            "standoff": 6,
            "font": {"size": 14, "color": "#ffffff"},
            "bgcolor": SELECTED,
            "borderpad": 2,
        }
        for order, (_, row) in enumerate(picked.iterrows())
    ]
    return figure(
        traces,
        language,
        x=Message("Rank, from most expensive to cheapest"),
        y=PRICE_LEVEL,
        height=380,
        shapes=[_rule("y", 100)],
        annotations=names,
        xaxis={"range": [0.5 - len(table) / 100, 0.5 + len(table) * 1.01], "tickformat": ",d"},
    )


def settling(running: pd.DataFrame, current: int, language: Language) -> go.Figure:
    """One region's value in each imputation, and how their mean settles."""
    hover = {
        "type": "scatter",
        "hovertemplate": "%{x}: %{y:,.1f}<extra></extra>",
        "x": running.index.to_numpy(),
    }
    singles = {
        **hover,
        "mode": "markers",
        "y": running["value"].to_numpy(),
        "name": label(Message("One plausible map"), language),
        "marker": {"color": GREY, "size": 8},
    }
    shown = {
        **singles,
        "x": [current],
        "y": [running["value"][current]],
        "name": label(Message("The one shown above"), language),
        "marker": {"color": SELECTED, "size": 14, "symbol": "diamond"},
    }
    mean = {
        **hover,
        "mode": "lines",
        "y": running["mean"].to_numpy(),
        "name": label(Message("Mean of the maps so far"), language),
        "line": {"color": BLUE, "width": 3},
    }
    middle, reach = (
        running["mean"].iloc[-1],
        max(1.0, 1.15 * (running["value"] - running["mean"].iloc[-1]).abs().max()),
    )
    return figure(
        [singles, mean, shown],
        language,
        x=Message("Number of the map"),
        y=PRICE_LEVEL,
        height=290,
        xaxis={"range": [0.5, len(running) + 0.5], "dtick": -(-len(running) // 20)},
        yaxis={"range": [middle - reach, middle + reach]},
    )


def course(rows: pd.DataFrame, value: str, axis: Message, language: Language) -> go.Figure:
    """One region's rows of the series, with a band. Filled marks are periods in which it was surveyed."""
    periods, prefix = rows["period"].tolist(), "" if value == "index" else f"{value}_"
    edge = [*rows[f"{prefix}lower"], *rows[f"{prefix}upper"][::-1]]
    traces: list[dict[str, Any]] = [
        {
            "x": periods + periods[::-1],
            "y": edge,
            "name": label(INTERVAL, language),
            "mode": "none",
            "fill": "toself",
            "fillcolor": faint(BLUE, 0.16),
            "hoverinfo": "skip",
        },
        {
            "x": periods,
            "y": rows[value].tolist(),
            "mode": "lines",
            "line": {"color": BLUE},
            "showlegend": False,
            "hoverinfo": "skip",
        },
    ]
    kinds = (
        (rows["quotes"] > 0, Message("collected"), "circle"),
        (rows["quotes"] == 0, Message("estimated"), "circle-open"),
    )
    traces += [
        {
            "x": rows["period"][which].tolist(),
            "y": rows[value][which].tolist(),
            "name": label(name, language),
            "mode": "markers",
            "marker": {"color": BLUE, "size": 9, "symbol": symbol},
            "hovertemplate": "%{x}: %{y:,.1f}<extra></extra>",
        }
        for which, name, symbol in kinds
    ]
    scatters = [{"type": "scatter", **trace} for trace in traces]
    return figure(
        scatters,
        language,
        y=axis,
        height=300,
        xaxis={"type": "category", "categoryarray": periods, "nticks": 8, "tickangle": 0},
    )
