"""The start page's variograms and variances: under each map on shared axes, or laid over each other."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import plotly.graph_objects as go
import streamlit as st

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message, joined
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.charts import variance
from krimi_engine.reporting.charts.theme import GREY, SERIES
from krimi_engine.reporting.figures.diagnostics import (
    own_curves,
    variance_figure,
    variance_parts_figure,
    variogram_figure,
)
from krimi_engine.reporting.figures.figure import Figure
from krimi_engine.reporting.figures.index import provenance_of

from ....server.cache import cached
from ....state import url
from ....state.places import select_region, selected_region
from ....widgets.charts import chart
from ....widgets.results import result_key
from ....widgets.text import chart_title, html, plain
from .columns import SYMBOLS, Column


@dataclass(frozen=True, eq=False)
class _Figures:
    key: Hashable
    variogram: Figure
    variances: Figure


def _figures(column: Column, result: IndexResult) -> _Figures:
    results = [(column.title, result)]
    if column.before:
        results.append((Message("{name}, before", name=column.title), column.before))
    selected, cloud = selected_region(), url.read("cloud") == "1"
    key = (column.title, *(result_key(each) for _, each in results))
    parts, about = [(title, each.variogram_parts) for title, each in results], partial(provenance_of, result)

    def named(figure: Figure) -> Figure:
        return replace(figure, title=joined([figure.title, column.title], " "))

    return _Figures(
        (key, selected, cloud),
        cached(
            ("variogram", key, selected, cloud),
            lambda: named(variogram_figure(parts, about(), result.survey.regions, selected, cloud=cloud)),
        ),
        cached(("variance-parts", key), lambda: named(variance_parts_figure(results, about()))),
    )


class OwnCharts:
    """All columns' figures are made first, as they share their axes."""

    def __init__(self, ready: list[Column]) -> None:
        self._figures = {column.place: _figures(column, column.result) for column in ready if column.result}
        made = self._figures.values()
        self._tops = cached(
            ("tops", *(each.key for each in made)),
            lambda: (
                variance.variogram_top([each.variogram for each in made]),
                variance.variances_top([each.variances for each in made]),
            ),
        )

    def show(self, column: Column, result: IndexResult) -> None:
        figures, place, (highest, widest) = self._figures[column.place], column.place, self._tops
        legend = [(f"{SYMBOLS[place]} {plain(column.title)}", SERIES[place])]
        if column.before:
            legend.append((plain(Message("Faint: the state before")), GREY))

        def variogram(figure: Figure, reader: Language) -> go.Figure:
            curves = own_curves(result.variogram_parts, result.survey.regions.keys)
            return variance.variogram_chart(figure, reader, [place], curves, highest, alone=True)

        if result.survey.regions.has_map:
            chart_title(Message("Variogram"), Message("dots, and LOESS line"))
            chart(
                figures.variogram,
                variogram,
                f"variogram-{place}",
                legend=legend,
                cached_as=(figures.key, highest),
            )
        keys = "".join(
            f' <span><i style="background:{colour}"></i>{html(name)}</span>'
            for name, colour in ((Message("within"), variance.WITHIN), (Message("between"), SERIES[place]))
        )
        st.html(f'<p class="krimi-chart-title"><strong>{html(Message("Variance"))}</strong>{keys}</p>')
        bars = partial(variance.variance_bars, place=place, top=widest)
        chart(figures.variances, bars, f"variance-{place}", legend=legend, cached_as=(figures.key, widest))


def overlaid_charts(ready: list[Column]) -> None:
    results = [(column.title, column.result) for column in ready if column.result]
    first, selected, cloud = results[0][1], selected_region(), url.read("cloud") == "1"
    places, regions = [column.place for column in ready], first.survey.regions
    key = (*places, *((title, result_key(result)) for title, result in results))
    variances = cached(("variances", key), lambda: variance_figure(results))
    legend = [(f"{SYMBOLS[column.place]} {plain(column.title)}", SERIES[column.place]) for column in ready]
    with st.container(key="charts"):
        left, right = st.columns(2)
    with left:
        parts = [(title, result.variogram_parts) for title, result in results]
        build = partial(variogram_figure, parts, variances.provenance, regions, selected, cloud=cloud)
        figure = cached(("variograms", key, selected, cloud), build)
        chart_title(figure.title, Message("Dots: variogram. Lines: LOESS."))

        def draw(figure: Figure, reader: Language) -> go.Figure:
            return variance.variogram_chart(figure, reader, places, own_curves(parts[0][1], regions.keys))

        chart(figure, draw, "variogram", legend=legend, cached_as=key)
    with right:
        chart_title(variances.title, Message("A mark for each region."))
        marks = partial(variance.variance_chart, places=places, selected=selected)
        chart(variances, marks, "variance", on_click=select_region, legend=legend, cached_as=(key, selected))
