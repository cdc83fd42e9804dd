"""The housing page's further views. Only the chosen one is computed."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.housing.effects import partial_effects
from krimi_engine.housing.forecast import forecast
from krimi_engine.housing.options import RENTS_PER_YEAR
from krimi_engine.housing.output import effect_table, prediction_table
from krimi_engine.housing.reading import read_dwellings
from krimi_engine.housing.trends import price_rent_ratio, through_time, years_to_show

from ....figures.housing import effect_chart, effect_figure, trend_chart, trend_figure
from ....server.cache import cached
from ....state import url
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.grid import grid
from ....widgets.notices import input_errors, note_list
from ....widgets.tables import Column, table
from ....widgets.text import answer, caption
from ....widgets.upload import upload
from .checks import show_checks, show_comparison
from .form import column_name
from .market import Market, download_table, table_of
from .regions import show_regions

_MAX_EFFECTS = 18
_ROWS_SHOWN = 1000
_PERIODS = {
    "month": Message("a month"),
    "week": Message("a week"),
    "year": Message("a year"),
}


def show_details(market: Market, dwelling: pd.DataFrame) -> None:
    views = {
        "effects": (Message("What drives prices"), _effects),
        "ratio": (Message("Buy or rent"), _ratio),
        "regions": (Message("By region"), show_regions),
        "list": (Message("Value a list"), _list),
        "checks": (Message("Model check"), show_checks),
        "compare": (Message("Other models"), show_comparison),
    }
    if market.model.sales.tenure is None and url.read("hs_view") != "ratio":
        del views["ratio"]
    labels = {code: label for code, (label, _) in views.items()}
    view = controls.choice(
        "hs_view", Message("More"), labels, "effects", style="buttons", label_visibility="collapsed"
    )
    with st.container(key=f"housing-{view}"), input_errors():
        views[view][1](market, dwelling)


def _effects(market: Market, _: pd.DataFrame) -> None:
    model = market.model
    effects = cached((market.key, "effects"), lambda: partial_effects(market.predictor))
    # The map and the trend above show the others.
    above = {model.sales.time, model.sales.tenure, *(model.sales.coordinates or ())}
    shown = [e for e in effects if e.term.startswith(("ti(", "te(")) or not set(e.axes) <= above]
    caption(
        Message(
            "What each feature adds to the price when all else stays the same, against the average home or "
            "the "
            "commonest category. Bands and bars are 95 % intervals."
        )
    )
    cells = grid(min(len(shown), _MAX_EFFECTS), "housing-effects") if shown else []
    for place, (cell, effect) in enumerate(zip(cells, shown, strict=False)):
        axes = list(map(column_name, effect.axes))
        if [other.axes for other in effects].count(effect.axes) > 1 or effect.shape == "surface":
            axes[0] = Message("{name} · {term}", name=axes[0], term=effect.term)
        figure = effect_figure(effect, axes, model.multiplicative, market.provenance)
        draw = partial(effect_chart, shape=effect.shape, in_percent=model.multiplicative)
        with cell:
            chart(figure, draw, f"housing-effect-{place}", cached_as=market.key)
    if len(shown) > _MAX_EFFECTS:
        caption(Message("The file holds the other effects too."))
    download_table(market, "effects", lambda: effect_table(effects))


def _ratio(market: Market, dwelling: pd.DataFrame) -> None:
    model = market.model
    if model.sales.tenure is None:
        caption(
            Message(
                "The ratio of price to rent needs rents as well as sales. Choose the Bavarian example "
                "under Data, or "
                "add rents to your own file."
            )
        )
        return
    period = "month"
    if market.source == "own":
        period = controls.choice("hs_rent", Message("A rent pays for"), _PERIODS, style="buttons")
    per_year = RENTS_PER_YEAR[period]
    now = price_rent_ratio(market.predictor, dwelling, per_year).iloc[0]
    answer(
        Message(
            "On the chosen date, buying costs **{ratio:,.1f} years' rent** (standard error {se:,.2f}; 95 % "
            "interval "
            "{lower:,.1f} to {upper:,.1f}).",
            **now,
        )
    )
    if model.sales.time:
        dated = through_time(model, dwelling, years_to_show(model, dwelling))
        ratios = price_rent_ratio(market.predictor, dated, per_year)
        title = Message("Price in years of rent")
        figure = trend_figure(title, title, ratios.assign(value=ratios["ratio"]), market.provenance)
        chart(figure, partial(trend_chart, chosen=(now["time"], now["ratio"])), "housing-ratio")
        download_table(market, "price-rent-ratio", lambda: ratios)


def _list(market: Market, _: pd.DataFrame) -> None:
    label = Message("A table of homes with the columns {columns}", columns=listing(market.model.columns, 20))
    if (file := upload("housing-list", label)) is None:
        return

    def valued() -> tuple[pd.DataFrame, list[Note]]:
        dwellings, reading = read_dwellings(
            table_of(file, "at", market.options), market.model, market.options
        )
        prices, notes = forecast(market.predictor, dwellings)
        return prediction_table(dwellings, prices).set_axis(
            dwellings.index.get_level_values("row")
        ), reading + notes

    predictions, notes = cached((market.key, "list", file.name, file.sha256, market.options), valued)
    note_list(notes)
    columns: dict[str, Column | Message] = {
        "line": Message("Row"),
        "estimate": Column(Message("Estimate"), 0),
        "lower": Column(Message("95 % from"), 0),
        "upper": Column(Message("to"), 0),
        "extrapolated": Message("Extrapolated"),
        "outside": Message("Unlike the data in"),
    }
    first = predictions.head(_ROWS_SHOWN)
    table(
        first.assign(line=first.index),
        columns,
        key="housing-list",
        description=Message("Valuations"),
    )
    if len(predictions) > _ROWS_SHOWN:
        caption(Message("The file holds all {n:,} rows.", n=len(predictions)))
    download_table(market, "predictions", lambda: predictions)
