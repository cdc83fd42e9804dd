"""The charts of the answers about places."""

from collections.abc import Sequence
from dataclasses import replace
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.charts.theme import (
    BLUE,
    CHEAP,
    EXPENSIVE,
    GREY,
    SELECTED,
    axes,
    cell_texts,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.colours import Scale
from krimi_engine.reporting.figures.diagnostics import thinned
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import PRICE_LEVEL, VERDICT_NAMES
from krimi_engine.reporting.place_words import INTERVAL

# A ranking of more regions shows an even selection, since their intervals would merge anyway.
MAX_RANKED = 400
_ROW_PIXELS, _MOST_BARS = 35, 40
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


def interval_rows(figure: Figure, language: Language, centre: float = 0, spec: str = "") -> go.Figure:
    """A bar from `centre` to each row's `value`, top to bottom, with its interval. A click gives its key."""
    rows, names = figure.table, cell_texts(figure.table["name"], language)
    values, places = rows["value"].to_numpy(), list(range(len(rows)))
    spec = spec or (",.1f" if centre else "+z,.1f" if np.abs(values).max() >= 1 else "+z.2f")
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
        "error_x": _whiskers(rows, "value", GREY, width=3),
        "customdata": [[key] for key in rows.index],
        "hovertext": [f"{safe(name)}: {text}" for name, text in zip(names, shown, strict=True)],
        "hoverinfo": "text",
    }
    ends = np.append(rows[["value", "lower", "upper"]].to_numpy(dtype=float), centre)
    low, high = np.nanmin(ends), np.nanmax(ends)
    room = 0.02 * (high - low) or 1
    ticks = [
        f"{safe(shorten(name, 44, placeholder=' …'))}  <b>{text}</b>"
        for name, text in zip(names, shown, strict=True)
    ]
    return drawing(
        [bars],
        language,
        **axes(figure, x="value"),
        height=70 + _ROW_PIXELS * len(rows),
        bargap=0.62,
        shapes=[{**_rule("x", centre), "opacity": 0.4}],
        xaxis={"showgrid": True, "range": [low - room, high + room]},
        # Each name stands above its bar, which leaves a phone's whole width to the bars.
        yaxis={
            "tickvals": [place - 0.16 for place in places],
            "ticktext": ticks,
            "ticklabelposition": "inside top",
            "ticklabeloverflow": "allow",
            "automargin": False,
            "range": [len(rows) - 0.6, -0.8],
            "showgrid": False,
        },
    )


def ranked_bars(
    figure: Figure, language: Language, regions: Regions, values: Floats, scale: Scale, spec: str
) -> go.Figure:
    """What stands in for a map, in its colours. Of very many regions it shows an even selection."""
    rows = pd.DataFrame({"name": regions.names, "value": values}, index=list(regions.keys))
    for bound in ("lower", "upper"):
        own = bound in figure.table and "index" not in figure.table and len(figure.table) == len(rows)
        rows[bound] = figure.table[bound].to_numpy() if own else np.nan
    rows = thinned(rows.dropna(subset="value").sort_values("value", ascending=False), _MOST_BARS)
    bars = replace(figure, table=rows, headings={"value": figure.headings.get("value", figure.title)})
    colours = [scale.colours[position] for position in scale.classes(rows["value"])]
    return interval_rows(bars, language, scale.centre or 0, spec).update_traces(
        marker={"color": colours, "line": {"color": GREY, "width": 0.5}}
    )


def ranking(figure: Figure, language: Language, named: Sequence[str]) -> go.Figure:
    table = figure.table
    shown = thinned(table, MAX_RANKED)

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
    return drawing(
        traces,
        language,
        **axes(figure, x="place", y="index"),
        height=380,
        shapes=[_rule("y", 100)],
        annotations=names,
        xaxis={"range": [0.5 - len(table) / 100, 0.5 + len(table) * 1.01], "tickformat": ",d"},
    )


def settling(figure: Figure, language: Language, current: int) -> go.Figure:
    running = figure.table.set_index("imputation")
    hover = {
        "type": "scatter",
        "hovertemplate": "%{x}: %{y:,.1f}<extra></extra>",
        "x": running.index.to_numpy(),
    }
    singles = {
        **hover,
        "mode": "markers",
        "y": running["value"].to_numpy(),
        "name": label(figure.headings["value"], language),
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
        "name": label(figure.headings["mean"], language),
        "line": {"color": BLUE, "width": 3},
    }
    middle, reach = (
        running["mean"].iloc[-1],
        max(1.0, 1.15 * (running["value"] - running["mean"].iloc[-1]).abs().max()),
    )
    return drawing(
        [singles, mean, shown],
        language,
        x=figure.headings["imputation"],
        y=PRICE_LEVEL,
        height=290,
        xaxis={"range": [0.5, len(running) + 0.5], "dtick": -(-len(running) // 20)},
        yaxis={"range": [middle - reach, middle + reach]},
    )


def course(figure: Figure, language: Language) -> go.Figure:
    """One region's course with a band. Filled marks are periods in which it was surveyed."""
    rows = figure.table
    periods, edge = rows["period"].tolist(), [*rows["lower"], *rows["upper"][::-1]]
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
            "y": rows["value"].tolist(),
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
            "y": rows["value"][which].tolist(),
            "name": label(name, language),
            "mode": "markers",
            "marker": {"color": BLUE, "size": 9, "symbol": symbol},
            "hovertemplate": "%{x}: %{y:,.1f}<extra></extra>",
        }
        for which, name, symbol in kinds
    ]
    scatters = [{"type": "scatter", **trace} for trace in traces]
    return drawing(
        scatters,
        language,
        **axes(figure, y="value"),
        height=340,
        # More would run into each other on a phone.
        xaxis={"type": "category", "categoryarray": periods, "nticks": 5, "tickangle": 0},
    )
