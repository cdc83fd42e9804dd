"""What the visitor should look at: regions that are not on the map, suspicious prices, rows left out."""

import hashlib
from collections.abc import Mapping
from functools import partial

import streamlit as st

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.io.findings import Findings, Unmatched, quote_count
from krimi_engine.io.records import csv_text
from krimi_engine.survey.model import Survey

from ....state.places import region_labels
from ....state.url import language
from ....widgets.tables import Column, table
from ....widgets.text import caption, heading, md, plain, say
from .state import choose, dropdown, options, switch

_MAX_NAMES = 15
_MAX_ROWS_LISTED = 50_000
_ROW, _REASON = Message("Row"), Message("Reason")


def _assign(pairs: Mapping[str, str]) -> None:
    """An empty key takes a match back."""
    choose(matches={name: key for name, key in (dict(options().matches) | dict(pairs)).items() if key})


def show_unmatched(findings: Findings) -> None:
    chosen = dict(options().matches)
    if findings.regions is None or not (findings.unmatched or chosen):
        return
    heading(
        Message("Names that are not on the map"),
        Message("Their rows stay out until you assign them to a region. No proposal is taken without you."),
    )
    labels = region_labels(findings.regions)
    # The price file comes first, so its entry wins where another file has the same name.
    waiting = {entry.name: entry for entry in reversed(findings.unmatched)}
    shown = list(dict.fromkeys(entry.name for entry in findings.unmatched))[:_MAX_NAMES]
    for name in sorted({*shown, *chosen}):
        _name_row(name, waiting.get(name), chosen.get(name, ""), labels)
    if len(waiting) > len(shown):
        caption(
            Message(
                "{count:,} names with fewer rows follow once these are assigned.",
                count=len(waiting) - len(shown),
            )
        )
    clear = {name: waiting[name].proposals[0] for name in shown if len(waiting[name].proposals) == 1}
    if len(clear) > 1:
        label = Message("Accept all {count} single proposals", count=len(clear))
        st.button(md(label), icon=":material/done_all:", on_click=_assign, args=(clear,))


def _name_row(name: str, entry: Unmatched | None, key: str, labels: Mapping[str, str]) -> None:
    slot = hashlib.sha256(name.encode()).hexdigest()[:12]
    words, box, proposals = st.columns((3, 3, 5), vertical_alignment="center")
    if entry is None:
        state = Message("assigned")
    elif entry.role == "prices":
        state = quote_count(entry.rows)
    else:
        state = Message("rows in other tables: {count:,}", count=entry.rows)
    with words:
        say(Message("**{name}** ({state})", name=name, state=state))
    with box:
        dropdown(
            f"match-{slot}",
            Message("Region for {name}", name=name),
            {"": Message("Leave out"), **labels},
            key,
            lambda region: _assign({name: region}),
            label_visibility="collapsed",
        )
    with proposals, st.container(horizontal=True):
        for place, region in enumerate(entry.proposals if entry else ()):
            label = Message("Accept {region}", region=labels[region])
            st.button(md(label), key=f"up-accept-{slot}-{place}", on_click=_assign, args=({name: region},))


def show_suspicious(findings: Findings, survey: Survey) -> None:
    found = findings.suspicious
    if found is None or found.empty:
        return
    title = Message("Suspicious prices")
    heading(
        title,
        Message(
            "These lie far from what the product usually costs. Look for a lost decimal mark or another unit."
        ),
    )
    columns: dict[str, Column | Message] = {
        "row": _ROW,
        "region": Message("Region"),
        "product": Message("Product"),
        "price": Column(Message("Price"), 2),
        "usual": Column(Message("Usual price"), 2),
        "factor": Column(Message("Times the usual"), 2),
    }
    named = found.assign(region=found["region"].map(region_labels(survey.regions)))
    table(named, columns, key="suspicious", description=title, height=260)
    switch("drop_suspicious", Message("Leave these prices out"))


def show_left_out(survey: Survey) -> None:
    rows = survey.left_out
    if rows.empty:
        return
    title = Message("Quotes that were left out")
    heading(title)
    reasons = rows.groupby("code").agg(
        reason=("reason", "first"), count=("row", "size"), first=("row", "min")
    )
    columns = {
        "reason": _REASON,
        "count": Message("Quotes"),
        "first": Message("First row"),
    }
    table(reasons.sort_values("count"), columns, key="reasons", description=title)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.download_button(
            md(Message("Download the list of rows")),
            partial(_left_out_file, survey, language()),
            file_name=plain(Message("left-out.csv")),
            mime="text/csv",
            icon=":material/download:",
            on_click="ignore",
        )
        listed = st.toggle(md(Message("List the rows here")), key="up-list-rows")
    if listed:
        rarest_first = rows.iloc[rows["code"].map(reasons["count"]).argsort(kind="stable")]
        columns = {"row": _ROW, "reason": _REASON}
        table(rarest_first.head(_MAX_ROWS_LISTED), columns, key="left-out", description=title)
        if len(rows) > _MAX_ROWS_LISTED:
            caption(Message("These are the first {count:,}; the download has all.", count=_MAX_ROWS_LISTED))


def _left_out_file(survey: Survey, language: Language) -> bytes:
    rows = survey.left_out
    reasons = rows.groupby("code")["reason"].first().map(lambda reason: reason.render(language))
    return csv_text(rows.assign(reason=rows["code"].map(reasons)), language).encode()
