"""A reviewer's decisions, applied to a survey. Its files stay as they are."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import move_weights

WHOLE_CELL = "*"


def quote_keys(
    period: str | pd.Series, quotes: pd.DataFrame, *, whole_cell: bool | Mask = False
) -> pd.Series:
    """By content and not by row, so that a decision cannot hit another quote in next month's file."""
    price = (
        quotes["price"]
        .map("{:.10g}".format)
        .astype("str")
        .mask(np.broadcast_to(whole_cell, len(quotes)), WHOLE_CELL)
    )
    return (period + "|" + quotes["region"] + "|" + quotes["product"] + "|" + price).str.replace("=", "≈")


def decision_rows(options: Options) -> list[tuple[Message, str, str]]:
    """Each decision with its key and its reason."""
    declared = Options.declared()
    return [
        (declared[name].label, key, reason)
        for name in ("leave_out", "confirm")
        for key, reason in getattr(options, name)
    ]


def reviewed(survey: Survey, options: Options) -> tuple[Survey, list[Note]]:
    if not (options.leave_out or options.confirm):
        return survey, []
    quotes, unmatched = _decided(survey.period, survey.quotes, options)
    if quotes.empty:
        raise InputError(Message("The review leaves out every quote. Take a decision back."))
    quoted, history = survey.basket.index.isin(quotes["product"].unique()), survey.history
    if history is not None:
        history, also_unmatched = _decided(history["period"], history, options)
        history, unmatched = (
            history[history["product"].isin(survey.basket.index[quoted])],
            unmatched & also_unmatched,
        )
    message = Message(
        "By the reviewer's decisions, quotes were left out ({left:,}) or confirmed ({confirmed:,}).",
        left=len(survey.quotes) - len(quotes),
        confirmed=int(quotes["confirmed"].sum()),
    )
    notes = [Note("reviewed", message)]
    if unmatched:
        message = Message(
            "These decisions match no quote, and have no effect: {keys}.", keys=listing(sorted(unmatched))
        )
        notes.append(Note("decisions-unmatched", message, warning=True))
    basket = move_weights(survey.basket[quoted], survey.basket[~quoted])
    return replace(
        survey,
        quotes=quotes,
        basket=basket,
        history=history if history is not None and len(history) else None,
    ), notes


def _decided(
    period: str | pd.Series, quotes: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, set[str]]:
    single, cells = quote_keys(period, quotes), quote_keys(period, quotes, whole_cell=True)
    left, confirmed = (
        single.isin(dict(pairs)) | cells.isin(dict(pairs)) for pairs in (options.leave_out, options.confirm)
    )
    unmatched = dict(options.leave_out + options.confirm).keys() - {*single, *cells}
    return quotes.assign(confirmed=confirmed)[~left].reset_index(drop=True), unmatched
