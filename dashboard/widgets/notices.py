"""Errors, notes on automatic decisions, the mark on simulated prices, and credits."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting.figures.figure import reader_warnings

from .text import html, md


def show_error(error: InputError) -> None:
    st.error(md(error.message), icon=":material/error:")


@contextmanager
def input_errors() -> Iterator[None]:
    """Show an `InputError` from the block in its place, and go on with the page."""
    try:
        yield
    except InputError as error:
        show_error(error)


def caution(message: Message) -> None:
    """A short warning that stands beside the figures it is about."""
    st.html(f'<p class="krimi-caution">{html(message)}</p>')


def simulated_banner(message: Message = SIMULATED) -> None:
    st.html(f'<p class="krimi-simulated" role="note">{html(message)}</p>')


def note_list(notes: Iterable[Note]) -> None:
    """Warnings first, and named as such."""
    warning = f"<strong>{html(Message('Warning:'))}</strong> "
    items = [
        f'<li class="warning">{warning}{html(note.message)}</li>'
        if note.warning
        else f"<li>{html(note.message)}</li>"
        for note in sorted(notes, key=lambda note: not note.warning)
    ]
    if items:
        st.html(f'<ul class="krimi-notes">{"".join(dict.fromkeys(items))}</ul>')


def folded_notes(notes: Iterable[Note]) -> None:
    """The warnings that matter to a reader, in plain words, and apart from them every note as it is."""
    notes = list({str(note): note for note in notes}.values())
    if warnings := reader_warnings(notes):
        with st.expander(
            md(Message("Keep in mind ({count})", count=len(warnings))),
            len(warnings) < 4,
            icon=":material/warning:",
        ):
            note_list(Note("warning", text) for text in warnings)
    if notes:
        with st.expander(
            md(Message("Technical details ({count})", count=len(notes))), icon=":material/info:"
        ):
            note_list(notes)


def credits(sources: Iterable[Message]) -> None:
    if lines := list(dict.fromkeys(map(html, sources))):
        label = html(Message("Sources:"))
        st.html(f'<p class="krimi-credits"><strong>{label}</strong> {" · ".join(lines)}</p>')
