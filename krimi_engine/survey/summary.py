"""How a price file was read, in a few lines that a user can check against it."""

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.io.tables.periods import period_name
from krimi_engine.io.text import cell_text
from krimi_engine.survey.model import Survey


def reading_summary(
    survey: Survey, rows: pd.DataFrame, written: pd.Series, unplaced: int
) -> tuple[Message, ...]:
    """`rows` are the survey's quotes with all that was read of them, and `written` their cells in the
    file.
    """
    period = Message("not stated")
    if survey.period:
        period = Plural(
            "{period}, with {count:,} earlier period",
            "{period}, with {count:,} earlier periods",
            period=period_name(survey.period),
            count=len(survey.periods) - 1,
        )
    packs = (
        (rows["size"].map("{:g} ".format) + rows["unit"])[rows["unit"] != ""].value_counts().index
        if "unit" in rows
        else []
    )
    return (
        Message("Period: {period}", period=period),
        Message(
            "Products: {count:,} ({names})", count=len(survey.basket), names=listing(survey.basket["name"], 3)
        ),
        Message(
            "Regions: {surveyed:,} of the map's {all:,} have quotes; {unplaced:,} quotes are not on the map",
            surveyed=survey.quotes["region"].nunique(),
            all=len(survey.regions),
            unplaced=unplaced,
        ),
        Message(
            "Units: {units}. Currency: {currency}",
            units=listing(packs) if len(packs) else Message("not stated"),
            currency=survey.currency or Message("not stated"),
        ),
        _traced_cell(survey, rows, written),
    )


def _traced_cell(survey: Survey, rows: pd.DataFrame, written: pd.Series) -> Message:
    """A cell with a few quotes, so that their averaging shows."""
    sizes = rows.groupby(["product", "region"]).size()
    product, region = (sizes - 3).abs().idxmin()
    cell = rows[(rows["product"] == product) & (rows["region"] == region)]
    sources = [
        Message("{text} in row {row}", text=cell_text(written.iloc[at]), row=str(row))
        for at, row in cell["row"].items()
    ]
    return Message(
        "For example, {product} in {region}: {sources}, which gives a mean price of {price:,.6g}",
        product=survey.basket.loc[product, "name"],
        region=survey.regions.names[survey.regions.keys.index(region)],
        sources=listing(sources, 4, "; "),
        price=float(np.average(cell["price"], weights=cell.get("quote_weight"))),
    )
