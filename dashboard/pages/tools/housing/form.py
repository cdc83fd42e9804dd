"""The form that describes the dwelling to value."""

import datetime as dt

import pandas as pd
import streamlit as st

from krimi_engine.core.languages import languages
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.housing.reading import check_dwelling
from krimi_engine.housing.sales import RENT, SALE
from krimi_engine.housing.variables import is_date, level_text

from ....state import url
from ....widgets import controls
from ....widgets.text import md
from .market import Market

_YEARS_AHEAD = 5
_LARGEST = 1e12
_TENURES = {SALE: Message("Buy"), RENT: Message("Rent")}
_NAMES = {
    "date": Message("Date"),
    "lon": Message("Longitude"),
    "lat": Message("Latitude"),
    "area_m2": Message("Living area in m²"),
    "lot_m2": Message("Lot in m²"),
    "year_built": Message("Year built"),
    "beds": Message("Bedrooms"),
    "baths": Message("Bathrooms"),
    "tenure": Message("Buy or rent"),
}


def column_name(column: str) -> Message:
    return _NAMES.get(column) or verbatim(column)


def parameter(market: Market, column: str) -> str:
    return f"hs_{market.source}.{column}"


def dwelling_form(market: Market) -> pd.DataFrame:
    """One row. It starts as the typical dwelling."""
    model, dwelling = market.model, market.predictor.typical.copy()
    place = model.sales.coordinates or ()
    for column in model.columns:
        if column not in place:
            dwelling[column] = _field(market, column, dwelling[column].iloc[0])
    if place:
        for cell, column, limit in zip(st.columns(2), place, (180, 90), strict=True):
            with cell:
                start = round(float(dwelling[column].iloc[0]), 4)
                dwelling[column] = controls.amount(
                    parameter(market, column), column_name(column), -limit, limit, start
                )
    check_dwelling(model, dwelling)
    return dwelling


def _field(market: Market, column: str, typical: object) -> object:
    model, name, label = market.model, parameter(market, column), column_name(column)
    known = model.sales.frame[column]
    if column == model.sales.tenure:
        return controls.choice(name, label, _TENURES, style="buttons", width="stretch")
    if column in model.design.factors:
        levels = {level_text(level): level for level in model.design.factors[column].levels}
        return levels[controls.choice(name, label, {text: text for text in levels}, level_text(typical))]
    if is_date(known):
        last = known.max() + pd.DateOffset(years=_YEARS_AHEAD)
        return pd.Timestamp(_date(name, label, known.min().date(), last.date(), pd.Timestamp(typical).date()))
    start = float(level_text(typical))
    if known.between(1500, 2200).all() and (known % 1 == 0).all():
        # Years, which a thousands separator would disfigure.
        return float(
            controls.slider(name, label, int(known.min()) - 1, int(known.max()) + _YEARS_AHEAD, int(start))
        )
    return controls.amount(name, label, -_LARGEST, _LARGEST, start)


def _date(name: str, label: Message, first: dt.date, last: dt.date, default: dt.date) -> dt.date:
    value = default
    if (text := url.read(name)) is not None:
        given = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
        if pd.notna(given) and first <= given.date() <= last:
            value = given.date()
        else:
            url.reject(name)

    def store(day: dt.date | None) -> None:
        url.write(name, None if day in (None, default) else str(day))

    spelling = languages()[url.language()].date.replace("%d", "DD").replace("%m", "MM").replace("%Y", "YYYY")
    st.date_input(
        md(label), min_value=first, max_value=last, format=spelling, **controls.bound(name, value, store)
    )
    return value
