"""The statistician's settings, folded away in the sidebar, and the tie to a published index."""

from collections.abc import Callable
from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.options import Option
from krimi_engine.imputation.options import ALL_GROUPS, SCREENING, Options
from krimi_engine.indices.aggregation import parent_labels
from krimi_engine.indices.benchmarking import read_benchmark
from krimi_engine.io.files import Upload
from krimi_engine.io.maps.builtin import COVARIATE_NAMES, DISTRICT_CREDITS
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.records import csv_text
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.wording import group_labels
from krimi_engine.survey.model import Survey

from ..server.cache import cached
from ..state import url
from ..state.revising import has_settings, reset_settings, revise
from ..state.study import (
    MODEL,
    WITH_SMOOTHNESS,
    chosen_correlations,
    compares_correlations,
    current_choice,
    current_options,
)
from ..widgets import controls
from ..widgets.reading import read_with_sheets
from ..widgets.text import caption, input_errors, md, note_list, plain
from ..widgets.upload import forget_upload, upload

# These have a place of their own in the sidebar.
_SHOWN_ABOVE = ("method", "correlation", "m", "unpriced")


def show_more_settings(survey: Survey) -> None:
    label = md(Message("More settings"))
    fold = st.expander(label, key="more-settings", on_change="rerun")
    if fold.open:
        with fold, input_errors():
            low, high = url.link_bounds(MODEL["m"])
            state = controls.bound("any-m", current_options(Options.method).m, lambda m: revise(m=m))
            st.number_input(md(MODEL["m"].label), int(low), int(high), **state)
            _trend(survey)
            _model()
            _screening()
    if has_settings():
        label = md(Message("Reset all settings"))
        st.button(label, on_click=reset_settings, type="tertiary", icon=":material/undo:")


def _trend(survey: Survey) -> None:
    regions = survey.regions
    names = [str(name) for name in regions.covariates]
    built_in = regions.credits == DISTRICT_CREDITS and all(name in COVARIATE_NAMES for name in names)
    controls.several(
        "covariates",
        Message("Covariates"),
        {name: COVARIATE_NAMES[name] if built_in else name for name in names},
        names if regions.default_covariates is None else regions.default_covariates,
        placeholder=Message("None"),
        help=Message("Regional figures that help to predict prices."),
    )
    trends = dict(current_options().trends)
    groups = {ALL_GROUPS: Message("All groups"), **group_labels(survey)}
    group = controls.choice("trend_for", Message("Own trend formula for"), groups)

    def store(formula: str) -> None:
        changed = {**trends, group: formula.strip()}
        revise(trends=tuple(pair for pair in sorted(changed.items()) if pair[1]))

    st.text_input(
        md(Message("Trend formula")),
        placeholder=f"log({names[0]})" if names else plain(Message("Automatic")),
        help=md(
            Message(
                "Covariates joined by `+`, with `log(a)`, `I(a^2)` and `a:b`. Empty takes the covariates "
                "above."
            )
        ),
        **controls.bound("trend", trends.get(group, ""), store),
    )
    controls.for_option(MODEL["backward_deletion"])


def _options_of(part: str) -> list[Option]:
    return [option for option in MODEL.values() if option.part == part and option.link]


def _model() -> None:
    shown = chosen_correlations() if compares_correlations() else [url.read("correlation")]
    hidden = () if any(name in WITH_SMOOTHNESS for name in shown) else ("smoothness",)
    for option in _options_of(Options.heading):
        if option.name not in (*_SHOWN_ABOVE, *hidden):
            controls.for_option(option)


def _screening() -> None:
    for option in _options_of(SCREENING):
        # The switch says the same as the choice, and is only there for the links that hold it.
        if option.name != "screen" or url.read("screen") is not None:
            controls.for_option(option)


_FILE = "published-index"
_READING_NOTES = "published-index-notes"


def show_published_index(regions: Regions) -> Callable[[], None] | None:
    """Shows nothing for a map that does not group its regions.

    Returns what shows the sheet of a file that waits to be checked, for which the sidebar is too narrow.
    """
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
                return _offer(regions, columns)
    return None


def _offer(regions: Regions, columns: list[str]) -> Callable[[], None] | None:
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
    if (file := upload(_FILE, Message("The published index (base 100)"))) is None:
        return None
    caption(Message("Check it at the top of the page."))
    return partial(_check, file, regions, parent)


def _check(file: Upload, regions: Regions, parent: str) -> None:
    read = partial(read_benchmark, file, regions, parent, None)
    with st.container(), input_errors():
        key = ("published-index", regions.digest, parent)
        found = read_with_sheets({"benchmark": file}, read, key=key, unfolded=True)
        if found is None or not st.button(md(Message("Use this index")), type="primary"):
            return
        benchmark, _, notes = found
        st.session_state[_READING_NOTES] = {
            benchmark: [note for note in notes if note.code != "unused-columns"]
        }
        revise(benchmark=benchmark)
        forget_upload(_FILE)
        st.rerun()
