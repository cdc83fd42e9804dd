"""The two charts under the maps, with the methods laid over each other: variogram and variances."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import InContext, Message
from krimi_engine.indices.variogram import IndexVariogram

from .theme import DASHES, GREY, SELECTED, SERIES, SYMBOLS, faint, figure, label, safe

# More dots than this add nothing to a small chart, and slow the browser down.
MAX_DOTS = 600
HEIGHT = 205
Trace = dict[str, Any]
# A column's place on the page, which gives its colour and symbol, and its title.
Series = tuple[int, Message]


def _thinning(count: int) -> slice:
    return slice(None, None, -(-count // MAX_DOTS) or 1)


def _dots(x: ArrayLike, y: ArrayLike, **trace: Any) -> Trace:
    return {"type": "scatter", "mode": "markers", "x": np.asarray(x, "f4"), "y": np.asarray(y, "f4"), **trace}


def _own_curves(variogram: IndexVariogram, keys: Sequence[str]) -> dict[str, list[list[float]]]:
    """For each region, the mean semivariance of its own pairs at each distance."""
    cloud, centres = variogram.cloud, variogram.bins["distance_km"].to_numpy()
    if cloud.empty or not len(centres):
        return {}
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, cloud["distance_km"])
    cells = np.concatenate([cloud[end].to_numpy() * len(centres) + nearest for end in ("first", "second")])
    counts, sums = np.bincount(cells), np.bincount(cells, np.tile(cloud["semivariance"], 2))
    filled = np.flatnonzero(counts)
    regions, bins = np.divmod(filled, len(centres))
    points = np.column_stack([centres[bins].round(), (sums[filled] / counts[filled]).round(1)])
    curves: dict[str, list[list[float]]] = {}
    for region, point in zip(regions.tolist(), points.tolist(), strict=True):
        curves.setdefault(keys[region], []).append(point)
    return curves


def variogram_chart(
    variograms: Mapping[Series, IndexVariogram],
    keys: Sequence[str],
    language: Language,
    selected: str | None,
    *,
    cloud: bool = False,
    top: float | None = None,
) -> go.Figure:
    """The band, the single pairs and the selected region's curve are those of the first."""
    first, traces = next(iter(variograms.values())), []
    heights = [
        variogram.bins[name] for variogram in variograms.values() for name in ("semivariance", "loess")
    ]
    if cloud:
        pairs = first.cloud.iloc[_thinning(len(first.cloud))]
        traces.append(
            _dots(
                pairs["distance_km"],
                pairs["semivariance"],
                marker={"size": 3, "color": faint(GREY, 0.5)},
                hoverinfo="skip",
            )
        )
        heights.append(pairs["semivariance"])
    top = top or 1.06 * float(np.nanmax(np.concatenate([[1e-9], first.bins["high"], *heights])))
    for (place, title), variogram in variograms.items():
        bins, colour, name = variogram.bins, SERIES[place], label(title, language)
        if variogram is first and (bins["high"] > bins["low"]).any():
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
    curves = _own_curves(first, keys)
    if own := curves.get(selected or ""):
        km, values = np.transpose(own)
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
    return figure(
        traces,
        language,
        x=Message("Distance in km"),
        y=Message("Semivariance"),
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
    indices: Mapping[Series, pd.DataFrame], language: Language, selected: str | None
) -> go.Figure:
    """A survey without repeated quotes has no within variance; the imputed share then takes its axis."""
    has_within = any(index["within"].gt(0).any() for index in indices.values())
    x_title = Message("Within variance") if has_within else Message("Basket imputed, in %")
    y_title = InContext("short axis", "Between variance")
    hover = f"{label(x_title, language)}: %{{customdata[1]:,.3f}}"
    hover += f"<br>{label(y_title, language)}: %{{customdata[2]:,.3f}}"
    traces: list[dict[str, Any]] = []
    marks: list[Any] = []
    xs, ys = [], []
    for (place, title), index in indices.items():
        index = index.dropna(subset="index")
        table = index.assign(
            x=index["within"].fillna(0) if has_within else 100 * index["imputed_share"],
            y=index["between"].fillna(0),
        )
        xs.append(table["x"].to_numpy())
        ys.append(table["y"].to_numpy())
        look = {"size": 7, "symbol": SYMBOLS[place], "color": faint(SERIES[place], 0.65)}
        chosen = {**look, "size": 13, "color": SERIES[place], "line": {"color": SELECTED, "width": 3}}
        for rows, marker, layer in (
            (table.iloc[_thinning(len(table))], look, traces),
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
    return figure(
        [*reversed(traces), *marks],
        language,
        x=x_title,
        y=y_title,
        validate=False,
        height=HEIGHT,
        showlegend=False,
        xaxis=_root_axis(xs, language),
        yaxis=_root_axis(ys, language),
        meta={"roots": True},
    )


def truth_chart(index: pd.DataFrame, truth: Floats, language: Language) -> go.Figure:
    """The estimates of the unsurveyed regions with their intervals, against the truth."""
    table = index.assign(truth=truth)[index["quotes"] == 0]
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
    return figure(
        traces,
        language,
        x=Message("True index"),
        y=Message("Estimate"),
        validate=False,
        height=HEIGHT,
        legend={"x": 0.02, "y": 1, "yanchor": "top", "bgcolor": "rgba(0,0,0,0)"},
    )
