"""Figures of large regions, broken down to their districts."""

from functools import partial

import numpy as np
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.reporting.colours import sequential
from krimi_engine.reporting.figures.figure import LOWER, UPPER, region_figure
from krimi_engine.tools.totals.breakdown import Disaggregation
from krimi_engine.tools.totals.run import disaggregate
from krimi_engine.tools.totals.verdicts import split_verdict

from ....server.cache import cached
from ....state import url
from ....widgets import controls, maps
from ....widgets.layout import grid
from ....widgets.results import computed
from ....widgets.text import (
    answer,
    credits,
    folded_notes,
    lead,
    note_list,
    say,
    set_provenance,
    subheading,
    title,
)
from .charts import breakdown_provenance, district_texts, parent_texts
from .details import DISTRICT, show_details
from .settings import Request, covariate_name, example_request, own_request

_SOURCES = {"example": Message("Example"), "own": Message("Your own")}
_EXAMPLE = Message(
    "Many figures are published only for large regions. Here the disposable income of Germany's districts "
    "is estimated from that of {count} large regions alone, and then checked against the published figures."
)
_OWN = Message(
    "Give a figure for each large region. It is shared out among the districts by what is known of them and "
    "of their neighbours."
)


def show() -> None:
    title(Message("From large regions down to districts"))
    with st.sidebar:
        source = controls.choice("totals", Message("Figures"), _SOURCES, style="buttons", width="stretch")
    request: Request | None
    if source == "example":
        request = example_request()
        lead(_EXAMPLE.filled(count=len(request.given.figures)))
    else:
        lead(_OWN)
        request = own_request()
    if request is None:
        return
    key = ("breakdown", request.key, request.options)
    working = Message("Estimating the districts")
    breakdown = computed(key, partial(disaggregate, request.given, request.options), working)
    with st.sidebar:
        controls.region(Message("Find a district"), DISTRICT, regions=breakdown.regions)
    set_provenance(breakdown_provenance(breakdown))
    verdict = split_verdict(breakdown)
    answer(verdict.message)
    note_list(note for note in breakdown.notes if note.warning and note.code != verdict.code)
    _maps(breakdown, request, key)
    show_details(breakdown, request)
    folded_notes(note for note in breakdown.notes if not note.warning and note.code != verdict.code)
    credits(breakdown.regions.credits)


def _unit(breakdown: Disaggregation, request: Request) -> tuple[Message, int]:
    """What the maps show, and for how many heads: enough that typical values are not tiny."""
    regions, size = breakdown.regions, breakdown.hierarchy.split_by
    if request.is_example:
        return covariate_name(regions, "income"), 1
    if breakdown.options.mean:
        return Message("Mean"), 1
    if size is None:
        return Message("Total per district"), 1
    heads = 1 if np.abs(breakdown.parents_per_size).max() >= 1 else 1000
    name = Message("inhabitants") if size == "population" else covariate_name(regions, size)
    if heads > 1:
        return Message("Total per 1,000 {name}", name=name), heads
    return Message("Total divided by {name}", name=name), heads


def _select_largest_district(breakdown: Disaggregation, parent: str | None) -> None:
    hierarchy = breakdown.hierarchy
    largest = np.argmax(hierarchy.split_sizes * (np.array(hierarchy.parent_of) == parent))
    url.write(DISTRICT, parent and breakdown.regions.keys[largest])


def _maps(breakdown: Disaggregation, request: Request, key: object) -> None:
    regions, parents, language = breakdown.regions, breakdown.parents, url.language()
    estimates = breakdown.estimates["estimate"].to_numpy()
    shown = {
        "estimate": (
            Message("Estimated: {count:,} districts", count=len(regions)),
            estimates,
        )
    }
    if breakdown.truth is not None:
        heading = Message("To check: the true figures")
        shown["truth"] = (heading, breakdown.truth)
    unit, heads = _unit(breakdown, request)
    known_values = heads * breakdown.parents_per_size
    values = {name: heads * breakdown.per_size(figures) for name, (_, figures) in shown.items()}
    scale = sequential(known_values, *values.values(), from_zero=False)
    gaps = any(np.isnan(column).any() for column in values.values())
    maps.legend(scale, unit, missing=Message("not known") if gaps else None)

    selected = url.read_choice(DISTRICT, regions.keys)
    position = None if selected is None else regions.keys.index(selected)
    texts = cached(("breakdown-texts", key, language), lambda: district_texts(breakdown, language))
    if position is None:
        say(Message("Click a district for its figures."))
    else:
        facts = texts[position].replace("\n", " · ")
        say(Message("**{name}**: {facts}", name=regions.names[position], facts=facts))
    provenance, rows = breakdown_provenance(breakdown), breakdown.districts
    ends = {
        end: (name, heads * breakdown.per_size(rows[end].to_numpy()))
        for end, name in (("lower", LOWER), ("upper", UPPER))
    }
    first, *others = grid(1 + len(shown), "totals")
    with first:
        known = Message("Known: {count:,} large regions", count=len(parents))
        subheading(known)
        maps.choropleth(
            region_figure(known, parents, provenance, value=(unit, known_values)),
            parents,
            scale,
            key="totals-parents",
            hover=parent_texts(breakdown, language),
            outlined=[] if position is None else [breakdown.hierarchy.parent_of[position]],
            on_click=partial(_select_largest_district, breakdown),
            height=460,
        )
    for cell, (name, (heading, _)) in zip(others, shown.items(), strict=True):
        with cell:
            subheading(heading)
            maps.choropleth(
                region_figure(
                    heading,
                    regions,
                    provenance,
                    value=(unit, values[name]),
                    **(ends if name == "estimate" else {}),
                ),
                regions,
                scale,
                key=f"totals-{name}",
                hover=texts,
                outlined=[selected] if selected else [],
                on_click=partial(url.write, DISTRICT),
                height=460,
            )
