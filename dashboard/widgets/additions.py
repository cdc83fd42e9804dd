"""What the pages of the specialist tools show of a product that they have added to the study."""

from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message

from ..state.study import current_additions, current_survey, revise
from .links import anchor, link_row
from .notices import note_list
from .text import answer, md


def show_added_product(name: str) -> None:
    """Nothing, unless the study has a product of this name."""
    added = current_additions()
    product = next((item for item in added.products if item.product == name), None)
    if product is None:
        return
    answer(
        Message(
            "**{product}** now makes up {percent:.3g} % of the basket on all pages.",
            product=name,
            percent=100 * product.share,
        )
    )
    notes = (note for note in current_survey().notes if note.code != "modelled-product")
    note_list(note for note in notes if note.message.values.get("product") == name)
    link_row(anchor("", Message("See the index")))
    st.button(md(Message("Take it out again")), on_click=partial(revise, added=added.without(name)))
