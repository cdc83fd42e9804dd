"""Files to start from: empty templates, and the demo as an example."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.datasets.bavaria import DEMO_PRICES
from krimi_engine.datasets.templates import TEMPLATE_NAMES, template

from ....state.url import language
from ....widgets.text import md, plain

_LABELS = {
    "prices": Message("Price template"),
    "basket": Message("Basket template"),
    "covariates": Message("Covariate template"),
}


def show_templates(built_in_map: str | None) -> None:
    offers: list[tuple[Message, Callable[[], bytes], str]] = [
        (label, partial(template, kind, language(), built_in_map), plain(TEMPLATE_NAMES[kind]))
        for kind, label in _LABELS.items()
    ]
    example = Message("Example for Bavaria (simulated prices)")
    offers.append((example, DEMO_PRICES.read_bytes, DEMO_PRICES.name))
    with st.container(horizontal=True, gap="medium"):
        for label, content, name in offers:
            st.download_button(
                md(label),
                content,
                name,
                "text/csv",
                icon=":material/download:",
                type="tertiary",
                on_click="ignore",
            )
