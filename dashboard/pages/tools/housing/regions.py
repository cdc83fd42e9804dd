"""The chosen dwelling in every region, and how it becomes a survey's housing product."""

import numpy as np
import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.colours import sequential
from krimi_engine.reporting.figures.figure import LOWER, UPPER, region_figure
from krimi_engine.survey.modelled import PRODUCT_FILE, product_bytes
from krimi_engine.tools.housing.regional import RegionalValuation, holds_sales, regional_prices, squares
from krimi_engine.tools.housing.sales import RENT

from ....server.cache import cached
from ....state.study import current_survey
from ....widgets import controls, maps
from ....widgets.in_force import offer_product
from ....widgets.reading import read_map
from ....widgets.tables import Column, table
from ....widgets.text import caption, note_list, subheading
from ....widgets.upload import upload
from .market import Market, download_table

_SQUARES = 60
_HOUSING_GROUP = "04.1"
_COLUMNS: dict[str, Column | Message] = {
    "name": Message("Region"),
    "estimate": Column(Message("Average"), 0),
    "lower": Column(Message("95 % from"), 0),
    "upper": Column(Message("to"), 0),
    "sales": Message("Prices"),
}


def show_regions(market: Market, dwelling: pd.DataFrame) -> None:
    sales = market.model.sales
    shown, settings = st.container(), st.container()
    with settings:
        if (found := _regions(market)) is None:
            return
    regions, origin = found
    if sales.tenure:
        dwelling = dwelling.assign(**{sales.tenure: RENT})
    key = (market.key, "regions", regions.digest, tuple(dwelling.iloc[0]))
    prices = cached(
        key, lambda: regional_prices(market.predictor, dwelling, regions, np.random.default_rng(0))
    )
    title = Message("Average rent") if sales.tenure or market.only_rents else Message("Average price")
    with shown:
        caption(
            Message(
                "{title} of the chosen home, over the places where a region's homes are. {origin}",
                title=title,
                origin=origin,
            )
        )
        estimates = prices.table["estimate"]
        scale = sequential(estimates, from_zero=False)
        ends = {"lower": (LOWER, prices.table["lower"]), "upper": (UPPER, prices.table["upper"])}
        figure = region_figure(title, regions, market.provenance, value=(title, estimates), **ends)
        left, right = st.columns(2, gap="medium")
        with left:
            maps.choropleth(figure, regions, scale, key="housing-regions", on_click=None, height=360)
            maps.legend(scale, title)
        with right:
            ranked = prices.table.sort_values("estimate", ascending=False)
            table(ranked, _COLUMNS, key="housing-regions", description=title, height=360)
        note_list(note for note in (*regions.notes, *prices.notes) if note.warning)
        download_table(market, "regions", lambda: prices.table)
        _product(prices, regions)


def _regions(market: Market) -> tuple[Regions, Message] | None:
    file = upload("housing-regions", Message("Other regions (any map file)"))
    if file:
        regions = read_map(file, market.options)
        return (regions, Message("The regions are those of {file}.", file=file.name)) if regions else None
    surveyed = current_survey().regions
    if cached((market.key, "holds", surveyed.digest), lambda: holds_sales(market.predictor, surveyed)):
        return surveyed, Message("The regions are those of the survey.")
    return cached((market.key, "squares"), lambda: squares(market.predictor, _SQUARES)), Message(
        "These sales lie outside the survey's map, so squares stand for regions until you give a map below."
    )


def _product(prices: RegionalValuation, regions: Regions) -> None:
    subheading(Message("Use it as a survey's housing product"))
    first, second, third = st.columns(3, vertical_alignment="bottom")
    with first:
        name = controls.text("hs_product", Message("Product name"), "housing").strip() or "housing"
    with second:
        percent = controls.slider("hs_share", Message("Share of the basket in %"), 1, 80, 20)
    with third:
        replaces = controls.switch("hs_replace", Message("Replace surveyed rents"))
    product = prices.product(name, _HOUSING_GROUP, percent / 100, replaces)
    if current_survey().regions.keys == regions.keys:
        offer_product(name, _HOUSING_GROUP, percent / 100, replaces, lambda: product)
    st.download_button(
        PRODUCT_FILE,
        lambda: product_bytes(product),
        PRODUCT_FILE,
        "application/json",
        on_click="ignore",
        icon=":material/download:",
    )
