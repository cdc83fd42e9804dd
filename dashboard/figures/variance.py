"""The two charts under each map of the comparison: the variogram, and between against within variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Integers
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import InContext, Message
from krimi_engine.indices.variogram import IndexVariogram

from .theme import BLUE, GREY, ORANGE, SELECTED, faint, figure, label, safe

# More dots than this add nothing to a small chart, and slow the browser down.
MAX_DOTS = 600
HEIGHT = 250
Trace = dict[str, Any]


@dataclass(frozen=True)
class Axes:
    """The upper ends of two axes that start at zero, shared by all columns."""

    x: float
    y: float

    def layout(self) -> dict[str, Any]:
        return {
            "height": HEIGHT,
            "showlegend": False,
            "xaxis": {"range": [-0.025 * self.x, self.x], "nticks": 5, "tickangle": 0},
            "yaxis": {"range": [-0.03 * self.y, self.y], "nticks": 6},
        }


def _top(columns: Sequence[pd.Series]) -> float:
    largest = np.nanmax(np.concatenate([[0.0], *(column.to_numpy(float) for column in columns)]))
    return 1.06 * float(largest) or 1.0


def _thinning(count: int) -> slice:
    return slice(None, None, -(-count // MAX_DOTS) or 1)


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[_thinning(len(rows))]


def _dots(x: ArrayLike, y: ArrayLike, **trace: Any) -> Trace:
    return {"type": "scatter", "mode": "markers", "x": np.asarray(x, "f4"), "y": np.asarray(y, "f4"), **trace}


def _pairs_of(variogram: IndexVariogram, position: int | None) -> pd.DataFrame:
    cloud = variogram.cloud
    if position is None:
        return cloud.iloc[:0]
    return cloud[(cloud["first"].to_numpy() == position) | (cloud["second"].to_numpy() == position)]


def variogram_axes(variograms: Sequence[IndexVariogram], selected: int | None, cloud: bool) -> Axes:
    heights = [variogram.bins[name] for variogram in variograms for name in ("high", "semivariance", "loess")]
    heights += [_thinned(variogram.cloud)["semivariance"] for variogram in variograms if cloud]
    own = _top([_pairs_of(variogram, selected)["semivariance"] for variogram in variograms])
    # An extreme region's pairs would flatten the curves, so the axis at most doubles for them.
    top = _top(heights) if selected is None else float(np.clip(own, _top(heights), 2 * _top(heights)))
    return Axes(_top([variogram.cloud["distance_km"] for variogram in variograms]), top)


def variogram_chart(
    variogram: IndexVariogram, axes: Axes, language: Language, selected: int | None, cloud: bool
) -> go.Figure:
    """`selected` is the position of the region whose pairs stand out."""
    bins, traces = variogram.bins, []
    if cloud:
        pairs = _thinned(variogram.cloud)
        marker = {"size": 3, "color": faint(GREY, 0.5)}
        traces.append(_dots(pairs["distance_km"], pairs["semivariance"], marker=marker, hoverinfo="skip"))
    if (bins["high"] > bins["low"]).any():
        x, y = (
            np.append(bins[a], bins[b].to_numpy()[::-1]) for a, b in (["distance_km"] * 2, ["low", "high"])
        )
        traces.append(_dots(x, y, mode="none", fill="toself", fillcolor=faint(BLUE, 0.16), hoverinfo="skip"))
    if len(pairs := _pairs_of(variogram, selected)):
        above = pairs["semivariance"] > axes.y
        traces += [
            _dots(
                part["distance_km"],
                part["semivariance"].clip(upper=0.98 * axes.y),
                marker={"size": 6, "symbol": symbol, "color": faint(SELECTED, 0.65)},
                customdata=part["semivariance"].round(2).tolist(),
                hovertemplate="%{x:,.0f} km: %{customdata:,.1f}<extra></extra>",
            )
            for symbol, part in (("diamond", pairs[~above]), ("triangle-up", pairs[above]))
        ]
    counted = label(Message("pairs"), language)
    traces += [
        _dots(
            bins["distance_km"],
            bins["loess"],
            mode="lines",
            line={"color": BLUE, "width": 2.5},
            hoverinfo="skip",
        ),
        _dots(
            bins["distance_km"],
            bins["semivariance"],
            marker={"size": 7, "color": BLUE, "line": {"color": "white", "width": 1}},
            customdata=bins["pairs"].tolist(),
            hovertemplate=f"%{{x:,.0f}} km: %{{y:,.2f}}<br>%{{customdata:,}} {counted}<extra></extra>",
        ),
    ]
    x_title, y_title = Message("Distance in km"), Message("Semivariance")
    return figure(traces, language, x=x_title, y=y_title, validate=False, **axes.layout())


def _across(index: pd.DataFrame) -> pd.Series:
    """A survey without repeated quotes has no within variance; the imputed share then takes its axis."""
    return index["within"] if index["within"].notna().any() else 100 * index["imputed_share"]


def variance_axes(indices: Sequence[pd.DataFrame]) -> Axes:
    return Axes(_top([_across(index) for index in indices]), _top([index["between"] for index in indices]))


def variance_chart(index: pd.DataFrame, axes: Axes, language: Language, selected: int | None) -> go.Figure:
    has_within, has_between = index["within"].notna().any(), index["between"].notna().any()
    x_title = Message("Within variance") if has_within else Message("Basket imputed, in %")
    y_title = InContext("short axis", "Between variance")
    hover = f"<b>%{{text}}</b><br>{label(x_title, language)}: %{{x:,.3f}}"
    hover += f"<br>{label(y_title, language)}: %{{y:,.3f}}" if has_between else ""

    across, between = _across(index).to_numpy(), np.nan_to_num(index["between"].to_numpy())
    keys, names = index["region"].tolist(), index["name"].tolist()

    def regions(rows: Integers, marker: dict[str, Any]) -> Trace:
        return _dots(
            across[rows],
            between[rows],
            text=[safe(names[row]) for row in rows],
            customdata=[[keys[row]] for row in rows],
            marker=marker,
            unselected={"marker": {"opacity": 1}},
            hovertemplate=hover + "<extra></extra>",
        )

    shown = np.arange(len(index))[_thinning(len(index))]
    surveyed = index["quotes"].to_numpy()[shown] > 0
    traces = [
        regions(
            shown[~surveyed], {"size": 7, "symbol": "circle-open", "color": ORANGE, "line": {"width": 1.4}}
        ),
        regions(shown[surveyed], {"size": 7, "color": BLUE}),
    ]
    if selected is not None:
        marker = {
            "size": 12,
            "symbol": "diamond",
            "color": SELECTED,
            "line": {"color": "white", "width": 1.5},
        }
        traces.append(regions(np.array([selected]), marker))
    extra: dict[str, Any] = {}
    if not has_between:
        words = Message("One imputation:<br>no between<br>variance")
        place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0.6, "showarrow": False}
        extra["annotations"] = [{"text": label(words, language), "font": {"size": 14}, **place}]
    return figure(traces, language, x=x_title, y=y_title, validate=False, **axes.layout(), **extra)
