"""The sidebar's offer to tie the index to a published index of larger regions."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.indices.aggregation import parent_labels
from krimi_engine.indices.published import read_benchmark
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.records import csv_text
from krimi_engine.io.regions import Regions

from ..server.cache import cached
from ..state.study import current_choice, revise
from ..widgets import controls
from ..widgets.notices import input_errors, note_list
from ..widgets.text import caption, md
from ..widgets.upload import forget_upload, upload

_FILE = "published-index"
_READING_NOTES = "published-index-notes"


def show_published_index(regions: Regions) -> None:
    """Shows nothing for a map that does not group its regions."""
    if benchmark := current_choice().benchmark:
        caption(
            Message(
                "The index is tied to a published index of {count:,} larger regions, and has its base.",
                count=len(benchmark.values),
            )
        )
        note_list(st.session_state.get(_READING_NOTES, {}).get(benchmark, ()))
        label = Message("Remove the published index")
        st.button(
            md(label), on_click=partial(revise, benchmark=None), type="tertiary", icon=":material/close:"
        )
    elif columns := cached(("parent-labels", regions.digest), lambda: parent_labels(regions)):
        label = Message("Meet a published index")
        fold = st.expander(md(label), key="published-index-fold", on_change="rerun")
        if fold.open:
            with fold, input_errors():
                _offer(regions, columns)


def _offer(regions: Regions, columns: list[str]) -> None:
    caption(
        Message(
            "If a price index is published for larger regions, their districts can be made to average to it. "
            "It should cover the same products."
        )
    )
    label = Message("Column of the larger regions")
    parent = controls.choice("benchmark_parent", label, {name: name for name in columns})
    parents = cached(("parent-regions", regions.digest, parent), lambda: parent_regions(regions, parent))
    form = pd.DataFrame({"parent": parents.keys, "name": parents.names, "index": ""})
    st.download_button(
        md(Message("A table to fill in")),
        "\ufeff" + csv_text(form),
        "published-index.csv",
        "text/csv",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
    if file := upload(_FILE, Message("The published index (base 100)")):
        benchmark, _, notes = read_benchmark(file, regions, parent)
        st.session_state[_READING_NOTES] = {
            benchmark: [note for note in notes if note.code != "unused-columns"]
        }
        revise(benchmark=benchmark)
        forget_upload(_FILE)
        st.rerun()
