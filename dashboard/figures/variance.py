"""The two charts under the maps, with the methods laid over each other: variogram and variances."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import thinned

from .theme import DASHES, GREY, SELECTED, SERIES, SYMBOLS, axes, drawing, faint, label, safe

HEIGHT = 205
Trace = dict[str, Any]


def _dots(x: ArrayLike, y: ArrayLike, **trace: Any) -> Trace:
    return {"type": "scatter", "mode": "markers", "x": np.asarray(x, "f4"), "y": np.asarray(y, "f4"), **trace}


def variogram_chart(
    figure: Figure,
    language: Language,
    places: Sequence[int],
    curves: Mapping[str, list[list[float]]],
    top: float | None = None,
) -> go.Figure:
    """`places` gives each variogram its colour and symbol. `curves` are shown for the region pointed at."""
    table, traces = figure.table, []
    parts = dict(list(table.groupby("part", sort=False)))
    if (pairs := parts.get("cloud")) is not None:
        marker = {"size": 3, "color": faint(GREY, 0.5)}
        traces.append(_dots(pairs["distance_km"], pairs["semivariance"], marker=marker, hoverinfo="skip"))
    heights = [
        table["semivariance"][table["part"] != "selected"],
        table["loess"],
        table["high"][table["part"] == 0],
    ]
    top = top or 1.06 * float(np.nanmax(np.concatenate([[1e-9], *heights])))
    for part, place in enumerate(places):
        if (bins := parts.get(part)) is None:
            continue
        colour, name = SERIES[place], label(bins["series"].iloc[0], language)
        if part == 0 and (bins["high"] > bins["low"]).any():
            x, y = (
                np.append(bins[a], bins[b].to_numpy()[::-1])
                for a, b in (["distance_km"] * 2, ["low", "high"])
            )
            traces.append(
                _dots(
                    x,
                    y,
                    name=f"{name}, 90 %",
                    mode="none",
                    fill="toself",
                    fillcolor=faint(colour, 0.13),
                    hoverinfo="skip",
                )
            )
        line = {"color": colour, "width": 2.5, "dash": DASHES[place]}
        pairs_word = label(Message("pairs"), language)
        hover = f"{name}<br>%{{x:,.0f}} km: %{{y:,.2f}}<br>%{{customdata:,}} {pairs_word}<extra></extra>"
        marker = {"size": 7, "color": colour, "symbol": SYMBOLS[place]}
        traces += [
            _dots(
                bins["distance_km"],
                bins["loess"],
                name=f"{name}, LOESS",
                mode="lines",
                line=line,
                hoverinfo="skip",
            ),
            _dots(
                bins["distance_km"],
                bins["semivariance"],
                name=name,
                marker=marker,
                customdata=bins["pairs"].tolist(),
                hovertemplate=hover,
            ),
        ]
    if (own := parts.get("selected")) is not None:
        km, values = own[["distance_km", "semivariance"]].to_numpy().T
        # An extreme region would flatten the curves, so its marks stop at the top.
        marker = {
            "size": 8,
            "color": SELECTED,
            "symbol": np.where(values > top, "triangle-up", "diamond-open").tolist(),
        }
        traces.append(
            _dots(
                km,
                np.minimum(values, 0.98 * top),
                name=label(Message("Selected region"), language),
                marker=marker,
                customdata=values.tolist(),
                hovertemplate="%{x:,.0f} km: %{customdata:,.1f}<extra></extra>",
            )
        )
    return drawing(
        traces,
        language,
        **axes(figure, x="distance_km", y="semivariance"),
        validate=False,
        height=HEIGHT,
        showlegend=False,
        xaxis={"rangemode": "tozero", "tickangle": 0},
        yaxis={"range": [-0.03 * top, top], "nticks": 5},
        # As text, since plotly copies and checks nested lists item by item.
        meta={"regions": json.dumps(curves, separators=(",", ":"))},
    )


def _root_axis(values: Sequence[Floats], language: Language) -> dict[str, Any]:
    """On a square-root scale, small variances show beside large ones."""
    top = float(np.sqrt(np.nanmax(np.concatenate([[1e-12], *values]))))
    ticks = sorted({0.0, *(float(f"{(share * top) ** 2:.1g}") for share in (0.28, 0.55, 0.9))})
    texts = [format_number(tick, ",g", language) for tick in ticks]
    return {
        "range": [-0.05 * top, 1.07 * top],
        "tickvals": np.sqrt(ticks).tolist(),
        "ticktext": texts,
        "tickangle": 0,
    }


def variance_chart(
    figure: Figure, language: Language, places: Sequence[int], selected: str | None
) -> go.Figure:
    """A survey without repeated quotes has no within variance; the imputed share then takes its axis."""
    across = "within" if figure.table["within"].gt(0).any() else "imputed"
    x_title, y_title = figure.headings[across], figure.headings["between"]
    hover = f"{label(x_title, language)}: %{{customdata[1]:,.3f}}"
    hover += f"<br>{label(y_title, language)}: %{{customdata[2]:,.3f}}"
    traces: list[dict[str, Any]] = []
    marks: list[Any] = []
    xs, ys = [], []
    for part, rows in figure.table.groupby("part"):
        place, title = places[part], rows["series"].iloc[0]
        table = rows.assign(x=rows[across].fillna(0), y=rows["between"].fillna(0))
        xs.append(table["x"].to_numpy())
        ys.append(table["y"].to_numpy())
        look = {"size": 7, "symbol": SYMBOLS[place], "color": faint(SERIES[place], 0.65)}
        chosen = {**look, "size": 13, "color": SERIES[place], "line": {"color": SELECTED, "width": 3}}
        for rows, marker, layer in (
            (thinned(table), look, traces),
            (table[table["region"] == selected], chosen, marks),
        ):
            if len(rows):
                layer.append(
                    _dots(
                        rows["x"] ** 0.5,
                        rows["y"] ** 0.5,
                        name=label(title, language),
                        marker=marker,
                        text=[*map(safe, rows["name"])],
                        customdata=rows[["region", "x", "y"]].round(4).to_numpy().tolist(),
                        unselected={"marker": {"opacity": 1}},
                        hovertemplate=f"<b>%{{text}}</b>, {label(title, language)}<br>{hover}<extra></extra>",
                    )
                )
    return drawing(
        [*reversed(traces), *marks],
        language,
        x=x_title,
        y=y_title,
        validate=False,
        height=HEIGHT,
        showlegend=False,
        xaxis=_root_axis(xs, language),
        yaxis=_root_axis(ys, language),
    )


def truth_chart(figure: Figure, language: Language) -> go.Figure:
    table = figure.table
    missed = (table["truth"] < table["lower"]) | (table["truth"] > table["upper"])
    ends = [table["truth"].min(), table["truth"].max()]
    traces = [
        _dots(
            ends,
            ends,
            mode="lines",
            line={"color": GREY, "dash": "dash", "width": 1},
            hoverinfo="skip",
            showlegend=False,
        )
    ]
    for rows, name, place in (
        (table[~missed], Message("interval holds"), 0),
        (table[missed], Message("misses"), 1),
    ):
        whiskers = {
            "array": (rows["upper"] - rows["index"]).fillna(0).tolist(),
            "arrayminus": (rows["index"] - rows["lower"]).fillna(0).tolist(),
            "color": faint(SERIES[place], 0.25),
            "width": 0,
        }
        traces.append(
            _dots(
                rows["truth"],
                rows["index"],
                name=label(name, language),
                error_y=whiskers,
                text=[*map(safe, rows["name"])],
                marker={"size": 6, "color": SERIES[place], "symbol": SYMBOLS[place]},
                customdata=rows[["region"]].to_numpy().tolist(),
                unselected={"marker": {"opacity": 1}},
                hovertemplate="%{text}<br>%{x:,.1f} → %{y:,.1f}<extra></extra>",
            )
        )
    return drawing(
        traces,
        language,
        **axes(figure, x="truth", y="index"),
        validate=False,
        height=HEIGHT,
        legend={"x": 0.02, "y": 1, "yanchor": "top", "bgcolor": "rgba(0,0,0,0)"},
    )
