"""The charts under the maps, for one method or laid over each other: variogram and variances."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.reporting.charts.theme import (
    DASHES,
    GREY,
    SELECTED,
    SERIES,
    SYMBOLS,
    axes,
    drawing,
    faint,
    label,
    safe,
)
from krimi_engine.reporting.figures.diagnostics import thinned
from krimi_engine.reporting.figures.figure import Figure

HEIGHT = 205
_OWN_HEIGHT, _BAR_PIXELS = 112, 17
_OWN_MARGIN = {"l": 4, "r": 6, "t": 4, "b": 2}
WITHIN = "#9aa7b4"
Trace = dict[str, Any]


def _dots(x: ArrayLike, y: ArrayLike, **trace: Any) -> Trace:
    return {"type": "scatter", "mode": "markers", "x": np.asarray(x, "f4"), "y": np.asarray(y, "f4"), **trace}


def variogram_top(figures: Sequence[Figure]) -> float:
    """The upper end of an axis that these variograms share."""
    heights = [
        column
        for table in (figure.table for figure in figures)
        for column in (
            table["semivariance"][table["part"] != "selected"],
            table["loess"],
            table["high"][table["part"] == 0],
        )
    ]
    return 1.06 * float(np.nanmax(np.concatenate([[1e-9], *heights])))


def variogram_chart(
    figure: Figure,
    language: Language,
    places: Sequence[int],
    curves: Mapping[str, list[list[float]]],
    top: float | None = None,
    *,
    alone: bool = False,
) -> go.Figure:
    """`places` gives each variogram its colour and symbol. `curves` are shown for the region pointed at.

    `alone` makes it small enough for one column. A further variogram is then the faint trace of the last.
    """
    table, traces = figure.table, []
    parts = dict(list(table.groupby("part", sort=False)))
    if (pairs := parts.get("cloud")) is not None:
        marker = {"size": 3, "color": faint(GREY, 0.5)}
        traces.append(_dots(pairs["distance_km"], pairs["semivariance"], marker=marker, hoverinfo="skip"))
    top = top or variogram_top([figure])
    if alone and (before := parts.get(1)) is not None:
        line = {"color": faint(GREY, 0.75), "width": 2, "dash": "dot"}
        name = label(before["series"].iloc[0], language)
        traces.append(_dots(before["distance_km"], before["loess"], name=name, mode="lines", line=line))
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
        line = {"color": colour, "width": 2.5, "dash": DASHES[0 if alone else place]}
        pairs_word = label(Message("pairs"), language)
        hover = f"{name}<br>%{{x:,.0f}} km: %{{y:,.2f}}<br>%{{customdata:,}} {pairs_word}<extra></extra>"
        marker = {"size": 6 if alone else 7, "color": colour, "symbol": SYMBOLS[place]}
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
    layout: dict[str, Any] = {**axes(figure, x="distance_km", y="semivariance"), "height": HEIGHT}
    across = {"rangemode": "tozero", "tickangle": 0}
    if alone:
        layout, across = (
            {"height": _OWN_HEIGHT, "margin": _OWN_MARGIN},
            {**across, "ticksuffix": " km", "showticksuffix": "last", "nticks": 5},
        )
    return drawing(
        traces,
        language,
        **layout,
        validate=False,
        showlegend=False,
        xaxis=across,
        yaxis={"range": [-0.03 * top, top], "nticks": 4 if alone else 5},
        # As text, since plotly copies and checks nested lists item by item.
        meta={
            "regions": json.dumps(curves, separators=(",", ":")),
            "stage": _on_stage(figure, language, x="distance_km", y="semivariance"),
        },
    )


def _on_stage(figure: Figure, language: Language, **columns: str) -> dict[str, str]:
    """Axis titles for the full screen and the PNG, where the page's words are missing."""
    return {f"{axis}axis": label(figure.heading_with_unit(name), language) for axis, name in columns.items()}


def variances_top(figures: Sequence[Figure]) -> float:
    totals = (figure.table[["within", "between"]].sum(axis=1).max() for figure in figures)
    return float(max([1e-9, *totals]))


def variance_bars(figure: Figure, language: Language, place: int, top: float) -> go.Figure:
    """One method's within and between variance, stacked. A second part is the faint trace of the last."""
    now, before = (figure.table[figure.table["part"] == part] for part in (0, 1))
    rows, totals = now["row"].tolist(), now[["within", "between"]].sum(axis=1, min_count=1)
    spec = ",.1f" if top >= 1 else ".2g"
    traces: list[Trace] = [
        {
            "type": "bar",
            "orientation": "h",
            "x": now[name].fillna(0).tolist(),
            "y": rows,
            "name": label(figure.headings[name], language),
            "marker": {"color": colour},
            "hovertemplate": f"{label(figure.headings[name], language)}: %{{x:,.3f}}<extra></extra>",
        }
        for name, colour in (("within", WITHIN), ("between", SERIES[place]))
    ]
    ends = totals.fillna(0).to_numpy()
    if len(before):
        earlier = before[["within", "between"]].sum(axis=1).to_numpy()
        marker = {"symbol": "line-ns", "size": 12, "line": {"color": faint(GREY, 0.9), "width": 2}}
        name = label(before["series"].iloc[0], language)
        traces.append(
            _dots(
                earlier, rows, name=name, marker=marker, hovertemplate=f"{name}: %{{x:,.3f}}<extra></extra>"
            )
        )
        ends = np.maximum(ends, earlier)
    unknown = label(Message("not stated"), language)
    figures = [
        {"x": end, "y": row, "text": unknown if np.isnan(total) else format_number(total, spec, language)}
        | {"showarrow": False, "xanchor": "left", "xshift": 2, "font": {"size": 13}}
        for row, end, total in zip(rows, ends.tolist(), totals.tolist(), strict=True)
    ]
    return drawing(
        traces,
        language,
        validate=False,
        height=8 + _BAR_PIXELS * max(len(rows), 2),
        margin=_OWN_MARGIN,
        barmode="stack",
        bargap=0.25,
        showlegend=False,
        annotations=figures,
        xaxis={"range": [0, 1.22 * top], "visible": False},
        yaxis={
            "tickvals": rows,
            "ticktext": [label(kind, language) for kind in now["kind"]],
            "range": [len(rows) - 0.5, -0.5],
            "showgrid": False,
        },
        meta={"stage": {"legend": True}},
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


def truth_chart(figure: Figure, language: Language, height: int = HEIGHT - 15) -> go.Figure:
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
        height=height,
    )
