"""The one button that hands out a table."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.io.records import csv_text
from krimi_engine.io.simulated import mark_simulated

from ..state.url import language
from .text import md


def download_csv(
    file: str, table: Callable[[], pd.DataFrame], label: Message | None = None, *, simulated: bool = False
) -> None:
    """The table is built on the click, in the dialect that the reader's spreadsheet opens."""
    reader = language()
    st.download_button(
        md(label) if label else file,
        lambda: csv_text(mark_simulated(table(), simulated, "yes"), reader),
        file,
        "text/csv",
        key=f"download-{file}",
        on_click="ignore",
        icon=":material/download:",
    )
