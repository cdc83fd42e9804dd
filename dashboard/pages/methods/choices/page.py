"""Does the choice matter? Its topics, and of them the weights and the reference."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.indices.alternatives import (
    LARGEST_SHARE,
    doubled_share,
    group_shares,
    index_change,
    most_influential_group,
    with_group_share,
)
from krimi_engine.indices.choice import region_weights
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.place_names import by_size
from krimi_engine.reporting.wording import group_name

from ....state import url
from ....state.places import selected_region
from ....state.revising import revise
from ....state.study import current_choice, current_survey
from ....widgets import answers, controls
from ....widgets.results import current_result
from ....widgets.tables import Column, table
from ....widgets.text import answer, caption, md, title
from .beyond import (
    show_formulas,
    show_larger_regions,
    show_parities,
    show_screening,
)
from .change import change_map, change_summary, change_table, preview
from .official import show_official

_TOPICS = {
    "weights": Message("Weights"),
    "reference": Message("What 100 stands for"),
    "larger": Message("Larger regions"),
    "formula": Message("Index formula"),
    "official": Message("Official parities"),
    "against": Message("An official index"),
    "screening": Message("Screening"),
}
_EVERYWHERE = Message("Your choice applies on all pages.")


def show() -> None:
    title(Message("Does the choice matter?"))
    label = Message("The choice of")
    # Other formulas need quantities by region. A link that asks for them is told so.
    offered = current_survey().quantities is not None or url.read("topic") == "formula"
    topics = {name: text for name, text in _TOPICS.items() if name != "formula" or offered}
    topic = controls.choice("topic", label, topics, style="buttons", label_visibility="collapsed")
    {
        "weights": _weights,
        "reference": _reference,
        "larger": show_larger_regions,
        "formula": show_formulas,
        "official": show_parities,
        "against": show_official,
        "screening": show_screening,
    }[topic]()


def _weights() -> None:
    choice, top = current_choice(), st.container()
    standard = current_result(group_weights=())
    if len(group_shares(standard.imputation.basket, standard.choice)) < 2:
        answer(
            Message(
                "There is only one product group, so there are no group weights to change. Choose more "
                "groups, or give the basket a column “group”."
            )
        )
        return
    group, share = answers.about(standard, most_influential_group)
    cause = Message(
        "The weight of **{group}** matters most. With that weight doubled",
        group=group_name(standard.survey, group),
    )
    if (
        asked := url.read_choice(
            "weigh", (shares := group_shares(standard.imputation.basket, standard.choice)).index
        )
    ) not in (None, group):
        group, share = str(asked), doubled_share(shares[asked])
        cause = Message("With the weight of **{group}** doubled", group=group_name(standard.survey, group))
    # Until the reader has edited a weight, the page shows the edit that would matter most.
    shown = (
        choice if choice.group_weights else with_group_share(standard.imputation.basket, choice, group, share)
    )
    left, right = st.columns(2, gap="medium")
    with right:
        _edit_weights(standard, choice, shown, answers.about(standard, most_influential_group)[0])
    edited = current_result(choice=shown)
    change = index_change(standard.index, edited.index)
    cause = Message("With your weights") if choice.group_weights else cause
    with top:
        answer(change_summary(cause, change))
        if not choice.group_weights:
            preview(Message("Use these weights"), partial(revise, group_weights=shown.group_weights))
        answers.show_caveats(edited)
    with left:
        change_map(edited, change)
    change_table(
        change,
        edited.index,
        Message("Standard weights"),
        Message("Changed weights"),
    )


def _edit_weights(standard: IndexResult, choice: IndexChoice, shown: IndexChoice, suggested: str) -> None:
    survey, basket = standard.survey, standard.imputation.basket
    if choice.group_weights:
        reset = Message("Back to the standard weights")
        st.button(md(reset), icon=":material/undo:", on_click=partial(revise, group_weights=()))
    shares = pd.DataFrame(
        {"standard": group_shares(basket, standard.choice), "now": group_shares(basket, shown)}
    )
    names = {group: group_name(survey, group) for group in shares.index}
    group = controls.choice("weigh", Message("Change the weight of"), names, suggested)
    most = round(100 * LARGEST_SHARE)
    st.slider(
        md(Message("Its share of the basket, in %")),
        min_value=0,
        max_value=most,
        help=md(
            words.sentences(
                Message("The other groups keep their proportions."),
                _EVERYWHERE,
            )
        ),
        **controls.bound(
            "share",
            min(most, round(100 * shares.loc[group, "now" if choice.group_weights else "standard"])),
            lambda percent: revise(
                group_weights=with_group_share(basket, choice, group, percent / 100).group_weights
            ),
        ),
    )
    table(
        shares.assign(name=names.values(), group=shares.index).sort_values("standard", ascending=False),
        {
            "name": Message("Group"),
            "standard": Column(Message("Standard"), 1, percent=True),
            "now": Column(
                Message("In force") if choice.group_weights else Message("Preview"), 1, percent=True
            ),
        },
        key="weights",
        description=Message("The groups' shares of the basket"),
        height=460,
    )


def _reference() -> None:
    top = st.container()
    left, right = st.columns(2, gap="medium")
    with right:
        _choose_reference()
    result = current_result()
    plain_mean = current_result(reference="mean", reference_region=None, benchmark=None)
    change = index_change(plain_mean.index, result.index)
    message = Message(
        "At present 100 is **the average of all regions**. Another reference moves all figures up or down "
        "together, and changes little in how two regions compare."
    )
    if result.choice.reference != "mean" or result.choice.benchmark:
        message = Message(
            "Now 100 is **{reference}**. Against the plain average, the figures move by **{shift:+z.1f} "
            "points** on the whole. Regions whose rank changes: **{ranks:,} of {count:,}**.",
            reference=words.reference_name(result),
            shift=change.shift,
            ranks=change.ranks_changed,
            count=len(change.table),
        )
    with top:
        answer(words.sentences(message, answers.basket_remark(result)))
        answers.show_caveats(result)
    with left:
        answers.index_legend(result)
        answers.index_map(result, "reference")
    change_table(
        change,
        result.index,
        Message("Plain average"),
        Message("Your reference"),
    )


def _choose_reference() -> None:
    regions, choice = current_survey().regions, current_choice()
    options = {
        "mean": Message("The average of all regions, each counting equally"),
        "population": Message("The average by population: what the typical resident pays"),
        "region": Message("One region"),
    }
    obstacle = None
    try:
        region_weights(regions, IndexChoice(reference="population"))
    except InputError as error:
        obstacle = error.message
        del options["population"]
    base = choice.reference_region or selected_region() or by_size(regions)[0]
    st.radio(
        md(Message("100 stands for")),
        list(options),
        format_func={code: md(label) for code, label in options.items()}.__getitem__,
        **controls.bound(
            "reference",
            choice.reference if choice.reference in options else None,
            lambda reference: revise(
                reference=reference, reference_region=base if reference == "region" else None
            ),
        ),
    )
    if choice.reference == "region":
        controls.region(Message("Reference region"), "base", base)
    caption(words.sentences(_EVERYWHERE, obstacle))
