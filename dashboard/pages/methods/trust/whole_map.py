"""The validation page's checks of the spatial pattern, and against the simulated truth."""

from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.methods import METHODS
from krimi_engine.reporting.figures.figure import METHOD
from krimi_engine.reporting.figures.validation import moran_figure, pattern_figure
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.structure import Patterns
from krimi_engine.validation.titles import title_of
from krimi_engine.validation.whole_map import WholeMaps, whole_map

from ....figures.trust import moran_chart, pattern_chart
from ....server.cache import cached
from ....state.study import current_study
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.results import result_for, result_key
from ....widgets.tables import Column, table
from ....widgets.text import caption, heading

_PLACES = {
    "hidden": Message("Hidden regions"),
    "unsurveyed": Message("Estimated regions"),
}
_WHAT_TO_EXPECT = {
    "hidden": Message(
        "The same regions, as surveyed and as estimated while hidden. A good method comes close to the "
        "surveyed pattern."
    ),
    "unsurveyed": Message(
        "The estimates of the finished map, beside the surveyed regions. These are other places: if the "
        "survey visits mostly cities, they will differ more from each other."
    ),
}


def show_whole_maps(validation: Validation, chosen: str) -> tuple[Note, ...]:
    """Returns the notes of what it has shown."""
    heading(Message("Does the map look like real prices?"))
    label = Message("Regions compared")
    places = controls.choice("pattern", label, _PLACES, style="buttons", label_visibility="collapsed")
    caption(_WHAT_TO_EXPECT[places])
    if places == "hidden":
        _patterns(validation, validation.patterns, chosen)
    if places == "hidden" and validation.plan.survey.true_prices is None:
        return ()
    maps = _whole_maps(validation)
    if places == "unsurveyed":
        _patterns(validation, maps.patterns, chosen)
    _truth(maps, validation.scores.sort_values("index_rmse", kind="stable")["method"].tolist())
    return maps.notes


def _whole_maps(validation: Validation) -> WholeMaps:
    """From the imputations that the other pages show."""
    ran = [
        name for name in METHODS if name in set(validation.scores["method"]) and METHODS[name].covers_the_map
    ]
    results = {name: result_for(current_study(name).revised(choice=validation.choice)) for name in ran}
    return cached(
        ("whole-maps", *map(result_key, results.values())),
        lambda: WholeMaps({name: whole_map(result) for name, result in results.items()}),
    )


def _patterns(validation: Validation, patterns: Patterns, chosen: str) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        text = Message(
            "Further right, regions within {km:,.0f} km of each other are more alike. Among the surveyed "
            "regions a value in the grey band could be chance. Lines span 90 % of the imputations.",
            km=patterns.layout.neighbour_km,
        )
        chart(moran_figure(validation, patterns), moran_chart, "moran")
        caption(text)
    with right:
        text = Message(
            "The variogram: how much two regions' indices differ at each distance. A low curve means a "
            "smooth map."
        )
        chart(pattern_figure(validation, patterns), partial(pattern_chart, chosen=chosen), "variograms")
        caption(text)


def _truth(maps: WholeMaps, order: list[str]) -> None:
    if maps.truth is None:
        return
    title = Message("Against the known truth")
    heading(
        title,
        Message(
            "These prices are simulated, so the true index is known, also in the {count:,} regions that have "
            "to be estimated. These are other regions than the hidden ones above. One survey can "
            "flatter a method, as its regions tend to err together.",
            count=maps.estimated_count,
        ),
    )
    columns = {
        "title": Column(METHOD),
        "index_rmse": Column(Message("Typical miss, points"), 2),
        "rank_correlation": Column(
            Message("Agreement of ranks"),
            2,
            help=Message("Spearman's correlation; 1 is perfect"),
        ),
        "coverage": Column(Message("Truth in the 95 % interval"), percent=True),
        "width": Column(Message("Width, points"), 2),
    }
    rows = maps.truth.sort_values("method", key=lambda names: names.map(order.index))
    table(rows.assign(title=rows["method"].map(title_of)), columns, key="truth", description=title)
