"""What a dwelling costs: its valuation, the price surface, and the trend with its forecast."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.reporting.choropleth import Points
from krimi_engine.reporting.colours import sequential
from krimi_engine.reporting.figures.figure import region_figure
from krimi_engine.tools.housing.effects import price_trend, years_to_show
from krimi_engine.tools.housing.regional import price_surface, squares
from krimi_engine.tools.housing.sales import RENT

from ....server.cache import cached
from ....state import url
from ....widgets import controls, maps
from ....widgets.charts import chart
from ....widgets.text import (
    answer,
    caption,
    caution,
    credits,
    folded_notes,
    plain,
    set_provenance,
    simulated_banner,
    subheading,
    title,
)
from .charts import trend_chart, trend_figure
from .details import show_details
from .market import (
    SOURCES,
    Market,
    chosen_market,
    column_name,
    dwelling_form,
    parameter,
)

_CELLS = 2500
_SUMMARIES = {
    "lucas": Message(
        "Lucas County, Ohio, around Toledo: 25,357 real sales. Describe a house in the sidebar, and click "
        "its place."
    ),
    "bavaria": Message(
        "Rents and sales in one model. Describe a dwelling in the sidebar, and click its place."
    ),
    "own": Message("A model of date, place and features compares like with like."),
}


def show() -> None:
    with st.sidebar:
        source = controls.choice("hs_data", Message("Data"), SOURCES)
    title(Message("What is this home worth?"), _SUMMARIES[source])
    # The model's settings are read first. For the examples they stand below the result, out of the way.
    if source == "own":
        settings, result = st.container(), st.container()
    else:
        result, settings = st.container(), st.container()
    with settings:
        market = chosen_market(source)
    if market is None:
        return
    set_provenance(market.provenance)
    with result:
        if market.model.sales.simulated:
            simulated_banner()
        with st.sidebar:
            dwelling = dwelling_form(market)
        valued = market.predictor.value(dwelling).iloc[0]
        _valuation(market, dwelling, valued)
        sales = market.model.sales
        cells = iter(st.columns(max(1, bool(sales.coordinates) + bool(sales.time)), gap="medium"))
        if sales.coordinates:
            with next(cells):
                _surface(market, dwelling, sales.coordinates)
        if sales.time:
            with next(cells):
                _trend(market, dwelling, valued)
        show_details(market, dwelling)
    folded_notes(market.model.notes)
    credits(sales.credits)


def _is_rented(market: Market, dwelling: pd.DataFrame) -> bool:
    tenure = market.model.sales.tenure
    return market.only_rents if tenure is None else bool(dwelling[tenure].iloc[0] == RENT)


def _quantity(market: Market, dwelling: pd.DataFrame) -> Message:
    name = Message("Rent") if _is_rented(market, dwelling) else Message("Price")
    return Message("{name} in {sign}", name=name, sign=market.currency) if market.currency else name


def _valuation(market: Market, dwelling: pd.DataFrame, valued: pd.Series) -> None:
    rents = _is_rented(market, dwelling)
    answer(
        Message(
            "It would {verb} about **{estimate}**. Of 20 such homes, 19 go for between {lower} and {upper}.",
            verb=Message("rent for") if rents else Message("sell for"),
            **{name: market.money(valued[name]) for name in ("estimate", "lower", "upper")},
        )
    )
    if valued["extrapolated"]:
        caution(
            Message(
                "This date lies outside the data. The trend is extrapolated, and cannot foresee a turn of "
                "the market."
            )
        )
    if valued["outside"]:
        names = ", ".join(plain(column_name(name)) for name in valued["outside"].split(", "))
        caution(
            Message(
                "The data hold nothing like this ({names}), so the figure is uncertain beyond its interval.",
                names=names,
            )
        )


def _surface(market: Market, dwelling: pd.DataFrame, coordinates: tuple[str, str]) -> None:
    cells = cached((market.key, "cells"), lambda: squares(market.predictor, _CELLS))
    features = tuple(dwelling.drop(columns=list(coordinates)).iloc[0])
    prices = cached(
        (market.key, "surface", features), lambda: price_surface(market.predictor, dwelling, cells)
    )

    def move(key: str | None) -> None:
        if key is not None:
            centre = cells.centres[cells.keys.index(key)]
            url.update(
                {parameter(market, name): f"{x:.4f}" for name, x in zip(coordinates, centre, strict=True)}
            )

    heading = Message("The same home in every place")
    subheading(heading)
    scale = sequential(prices, from_zero=False)
    here = Points(dwelling[list(coordinates)].to_numpy(dtype=float), radius_pixels=6)
    maps.choropleth(
        region_figure(heading, cells, market.provenance, value=(_quantity(market, dwelling), prices)),
        cells,
        scale,
        key="housing",
        hover=cached(
            (market.key, "hover", features, url.language()), lambda: [plain(market.money(x)) for x in prices]
        ),
        points=[here],
        outlined=[],
        on_click=move,
        labelled=False,
        height=340,
    )
    maps.legend(scale, _quantity(market, dwelling), marked=Message("chosen place"))


def _trend(market: Market, dwelling: pd.DataFrame, valued: pd.Series) -> None:
    sales = market.model.sales
    trend = price_trend(market.predictor, dwelling, years_to_show(market.model, dwelling))
    if sales.tenure:
        trend = trend[trend["tenure"] == dwelling[sales.tenure].iloc[0]]
    trend = trend.assign(value=trend["estimate"], lower=trend["mean_lower"], upper=trend["mean_upper"])
    heading = Message("The same home over time")
    subheading(heading)
    chosen = (dwelling[sales.time].iloc[0], valued["estimate"])
    figure = trend_figure(heading, _quantity(market, dwelling), trend, market.provenance)
    chart(figure, partial(trend_chart, chosen=chosen), "housing-trend")
    caption(Message("The band is the 95 % interval of the average of such homes."))
