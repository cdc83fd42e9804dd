"""All that the visitor has decided, in one place where each part can be changed or taken back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import streamlit as st

from krimi_engine.core.messages import Message, joined, listing
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.national import break_in_words
from krimi_engine.imputation.prepared.review import decisions_in_words
from krimi_engine.indices.alternatives import group_shares, with_group_share
from krimi_engine.indices.options import LOWE, IndexChoice
from krimi_engine.reporting.wording import coverage, formula_name, group_name, reference, survey_facts
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.survey.coicop import coicop_digits
from krimi_engine.survey.joining import source_in_words
from krimi_engine.survey.model import ModelledProduct, Survey
from krimi_engine.survey.modelled import index_basket

from ..server import setup
from ..state.revising import can_undo, decide, decide_break, revise, undo
from ..state.study import (
    current_additions,
    current_choice,
    current_inputs,
    current_options,
    current_survey,
)
from . import controls
from .layout import anchor, link_row
from .text import answer, caption, caution, input_errors, md, note_list, say


def show_in_force() -> None:
    """The sidebar's panel, and the button that undoes the last step."""
    inputs, options, choice = current_inputs(), current_options(), current_choice()
    count = (
        len(decisions_in_words(inputs.survey, options)) + len(inputs.added.names) + len(choice.group_weights)
    )
    count += (
        len(options.breaks)
        + (choice.groups is not None)
        + (choice.reference != "mean")
        + (choice.benchmark is not None)
        + (choice.index_formula != LOWE)
        + (options.unpriced != Options.unpriced)
    )
    label = Message("In force ({count})", count=count) if count else Message("In force")
    with st.container(key="in-force"), st.expander(md(label), icon=":material/checklist:"):
        _sources(inputs)
        show_decisions("panel")
        for number, (key, said) in enumerate(options.breaks):
            text = Message("**Jump** of {what}", what=break_in_words(key, said))
            _item(text, f"break-{number}", partial(decide_break, key, None))
        _additions(inputs.added)
        if options.unpriced != Options.unpriced:
            assumed = next(
                (note.message for note in current_survey().notes if note.code == "unpriced-groups"),
                options.unpriced,
            )
            _item(Message("**Assumption**: {what}", what=assumed), "unpriced", partial(revise, unpriced=None))
        _index(current_survey(), choice)
    if can_undo():
        st.button(md(Message("Undo the last step")), on_click=undo, type="tertiary", icon=":material/undo:")


def _item(text: Message, key: str, take_back: Callable[[], None]) -> None:
    with st.container(gap=None):
        say(text)
        st.button(
            md(Message("Take back")),
            key=f"take-back-{key}",
            on_click=take_back,
            type="tertiary",
            icon=":material/close:",
        )


def _sources(inputs: Inputs) -> None:
    survey = inputs.survey
    files = (
        [] if survey.example else [file.name for file in (*(s.file for s in inputs.prices), *inputs.others)]
    )
    say(Message("**Sources**: {what}", what=joined([*survey_facts(survey), *dict.fromkeys(files)], " · ")))
    for source in survey.price_sources if len(survey.price_sources) > 1 else ():
        caption(source_in_words(source))
    if setup.settings.uploads:
        link_row(anchor("upload", Message("Change the files or their reading")))


def show_decisions(place: str) -> None:
    """The reviewer's. `place` tells apart two lists on one page."""
    for number, decision in enumerate(decisions_in_words(current_survey(), current_options())):
        text = Message(
            "**{decision}**: {key} ({reason})",
            decision=decision.label,
            key=decision.quotes,
            reason=decision.reason,
        )
        _item(text, f"{place}-{number}", partial(decide, decision.keys, None))


def _additions(added: Additions) -> None:
    for number, name in enumerate(added.names):
        _item(
            Message("**Added**: {name}", name=name),
            f"added-{number}",
            partial(revise, added=added.without(name)),
        )
        if number < len(added.products):
            product = added.products[number]
            label = Message("Share of {name} in the basket, in %", name=name)
            controls.percentage(
                f"share-{number}", label, 100 * product.share, partial(_set_share, added, product)
            )


def _set_share(added: Additions, product: ModelledProduct, percent: float) -> None:
    revise(added=added.plus(replace(product, share=percent / 100)))


def _index(survey: Survey, choice: IndexChoice) -> None:
    if choice.groups is not None:
        _item(
            Message("**Products**: {what}", what=coverage(survey, choice)),
            "groups",
            partial(revise, groups=None),
        )
    if choice.group_weights:
        _weights(survey, choice)
    text = Message("**Stands at 100**: {what}", what=reference(survey, choice))
    if choice.reference == "mean":
        say(text)
    else:
        _item(text, "reference", partial(revise, reference="mean", reference_region=None))
    if choice.index_formula != LOWE:
        text = Message("**Index formula**: {what}", what=formula_name(choice))
        _item(text, "formula", partial(revise, index_formula=None))
    if choice.benchmark is not None:
        text = Message("**Published index** of {count:,} larger regions", count=len(choice.benchmark.values))
        _item(text, "benchmark", partial(revise, benchmark=None))
    link_row(
        anchor("choices", Message("Change the weights"), topic="weights"),
        anchor("choices", Message("Change what 100 stands for"), topic="reference"),
    )


def _weights(survey: Survey, choice: IndexChoice) -> None:
    basket = index_basket(survey)
    shares = group_shares(basket, choice)

    def set_share(group: str, percent: float) -> None:
        revise(group_weights=with_group_share(basket, choice, group, percent / 100).group_weights)

    for number, (group, _) in enumerate(choice.group_weights):
        others = tuple(pair for pair in choice.group_weights if pair[0] != group)
        text = Message("**Weight** of {group}", group=group_name(survey, group))
        _item(text, f"weight-{number}", partial(revise, group_weights=others))
        if group in shares:
            label = Message("Its share of the basket, in %")
            controls.percentage(
                f"weight-{number}", label, round(100 * shares[group], 1), partial(set_share, group)
            )


def offer_product(
    name: str, group: str, share: float, replaces: bool, build: Callable[[], ModelledProduct]
) -> None:
    """The way from a specialist tool into the study. It shows what is in force, whatever the form says."""
    added = current_additions()
    same = next((item for item in added.products if item.product == name), None)
    code = coicop_digits(group) or group
    twins = [
        item.product
        for item in added.products
        if item is not same and (code.startswith(item.code or item.group) or item.code.startswith(code))
    ]
    choices = {Message("Update it") if same else Message("Add to the survey"): added}
    if twins and not same:
        caution(
            Message(
                "The basket already has {names} in this group. If both price the same thing, it would count "
                "twice. Which should stay?",
                names=listing(twins),
            )
        )
        choices = {
            Message("Replace {names}", names=listing(twins)): reduce(Additions.without, twins, added),
            Message("Keep both"): added,
        }
    with st.container(horizontal=True):
        pressed = [
            base
            for at, (label, base) in enumerate(choices.items())
            if st.button(md(label), type="secondary" if at or same else "primary", disabled=not name)
        ]
    if pressed:
        with input_errors():
            revise(added=pressed[0].plus(build()))
            st.rerun()
    if same:
        _show_added(
            same,
            differs=(same.group, round(same.share, 9), same.replaces_group)
            != (group, round(share, 9), replaces),
        )


def _show_added(product: ModelledProduct, *, differs: bool) -> None:
    name = product.product
    answer(
        Message(
            "**{product}** now makes up {percent:.3g} % of the basket on all pages.",
            product=name,
            percent=100 * product.share,
        )
    )
    if differs:
        caution(Message("The form above differs from that, and is not in force until you press “Update it”."))
    notes = (note for note in current_survey().notes if note.code != "modelled-product")
    note_list(note for note in notes if note.message.values.get("product") == name)
    link_row(anchor("", Message("See the index")))
    st.button(
        md(Message("Take it out again")), on_click=partial(revise, added=current_additions().without(name))
    )
