"""Shows how the index changes from one choice to another."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.indices.alternatives import Change, monte_carlo_noise
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.colours import change_scale
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.reporting.legends import SCALE_ENDS

from ....state.url import language
from ....widgets import answers, maps
from ....widgets.tables import Column, table
from ....widgets.text import heading, md, say

_CHANGE = Message("Change in points")


def change_summary(cause: Message, change: Change) -> Message:
    """`cause` opens the sentence, such as "With your weights"."""
    largest = change.table.loc[change.largest]
    effect = Message(
        "{cause}, a typical region moves by **{typical:.1f} points**, and {name} most, from {before:,.1f} to "
        "{after:,.1f}.",
        cause=cause,
        typical=change.typical_points,
        name=largest["name"],
        before=largest["before"],
        after=largest["after"],
    )
    if change.beyond_interval is None:
        return effect
    return Message(
        "{effect} In **{beyond:,} of {count:,}** regions the change is larger than the uncertainty of the "
        "figure.",
        effect=effect,
        beyond=change.beyond_interval,
        count=len(change.table),
    )


def change_map(after: IndexResult, change: Change, *, redrawn: bool = False) -> None:
    """`redrawn` says that the two indices come from other imputations, and so differ by chance too."""
    rows = change.table
    columns = {
        "value": (_CHANGE, rows["change"]),
        "before": (Message("Before"), rows["before"]),
        "after": (Message("After"), rows["after"]),
    }
    scale = change_scale(rows["change"], noise=monte_carlo_noise(after) if redrawn else 0)
    maps.legend(scale, _CHANGE, ends=SCALE_ENDS)
    maps.choropleth(
        *answers.region_map(after, Message("Map of the change in the price level"), **columns),
        scale,
        key="change",
        hover=words.hover_lines(
            language(),
            (_CHANGE, rows["change"], "+z,.1f"),
            (Message("Before"), rows["before"], ",.1f"),
            (Message("After"), rows["after"], ",.1f"),
        ),
        height=answers.MAP_HEIGHT,
    )


def change_table(change: Change, new_index: pd.DataFrame, before: Message, after: Message) -> None:
    heading(Message("Region by region"))
    rows = change.table.assign(interval=words.spans(new_index, language()))
    table(
        rows.sort_values("change", key=abs, ascending=False, kind="stable").reset_index(),
        {
            "name": REGION,
            "before": before,
            "after": after,
            "interval": words.INTERVAL,
            "change": Column(_CHANGE, 1, signed=True),
            "rank_before": Message("Rank before"),
            "rank_after": Message("Rank after"),
        },
        key="change",
        description=Message("Regions, the largest change first"),
        region_column="region",
    )


def preview(label: Message, use: Callable[[], None]) -> None:
    """Marks what the page shows as not in force, and offers to put it so."""
    with st.container(key="preview", horizontal=True, vertical_alignment="center", border=True):
        say(Message("**Preview.** This is not in force on the other pages."))
        st.button(md(label), type="primary", on_click=use)
