"""Messages in the reader's language, with users' text kept as text: titles, answers, errors and notes."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape

import streamlit as st

from krimi_engine.api.commands import COMMANDS
from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import format_number
from krimi_engine.core.messages import Message, Setting, spelled, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.reporting.figures.figure import Provenance, reader_warnings

from ..state.url import language

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit finds icons, emoji and addresses even in escaped text; a word joiner hides them.
_STILL_ACTIVE = re.compile(r"(:(?=\S)|@|www(?=\.))", re.IGNORECASE)


def escape_markdown(text: str) -> str:
    inert = _STILL_ACTIVE.sub("\\1\u2060", " ".join(text.splitlines()))
    return _PUNCTUATION.sub(r"\\\g<0>", inert)


def md(message: Message) -> str:
    """For whatever Streamlit reads as Markdown: text, labels, help, buttons, radio and pill options."""
    return message.render(language(), escape_markdown)


def plain(message: Message) -> str:
    """For whatever is shown as it is: the options of a select box, placeholders and file names."""
    return message.render(language())


def html(message: Message) -> str:
    return message.render(language(), escape)


def number(value: float, spec: str = ",.1f") -> str:
    """In the reader's number format; a dash for what could not be estimated."""
    return "–" if value != value else format_number(value, spec, language())


def set_heading(subtitle: Message | None, *, simulated: bool) -> None:
    """What the frame has to say beside the page's title."""
    st.session_state["heading-facts"] = (subtitle, simulated)


def set_provenance(provenance: Provenance) -> None:
    """What the page's tables say about themselves from here on, when they are downloaded."""
    st.session_state["provenance"] = provenance


def page_provenance() -> Provenance:
    found: Provenance = st.session_state.get("provenance", Provenance())
    return found


def title(message: Message, summary: Message | None = None) -> None:
    """A page's one title, what its figures are of, and a sentence on what it shows."""
    subtitle, simulated = st.session_state.get("heading-facts", (None, False))
    with st.container(key="heading", gap=None):
        with st.container(
            horizontal=True, vertical_alignment="center", horizontal_alignment="distribute", gap="xxsmall"
        ):
            st.title(md(message), anchor=False, width="content")
            if simulated:
                st.html(f'<p class="krimi-simulated" role="note">{html(SIMULATED)}</p>', width="content")
        if subtitle:
            st.html(f'<p class="krimi-subtitle">{html(subtitle)}</p>')
    if summary:
        lead(summary)


def heading(message: Message, summary: Message | None = None, *, help: Message | None = None) -> None:
    st.header(md(message), anchor=False, help=md(help) if help else None)
    if summary:
        caption(summary)


def subheading(message: Message, *, help: Message | None = None) -> None:
    st.subheader(md(message), anchor=False, help=md(help) if help else None)


def column_title(message: Message) -> None:
    """Names one of several like maps or charts."""
    st.html(f'<p class="krimi-column">{html(message)}</p>')


def _with_emphasis(message: Message) -> str:
    """HTML in which `**` in a template, but not in a value, marks bold text."""
    text = message.render(language(), lambda value: escape(value).replace("*", "&#42;"))
    return re.sub(r"\*\*(.+?)\*\*", r"<strong>\1</strong>", text)


def chart_title(name: Message, hint: Message) -> None:
    st.html(f'<p class="krimi-chart-title"><strong>{html(name)}</strong> <span>{html(hint)}</span></p>')


def lead(message: Message, *, busy: bool = False) -> None:
    """`busy` dims the page's figures, which are about to change."""
    st.html(f'<p class="krimi-lead{" krimi-busy" * busy}">{_with_emphasis(message)}</p>')


def answer(message: Message) -> None:
    """The sentence that answers a page's question, set off from the rest."""
    st.html(f'<p class="krimi-answer" role="status">{_with_emphasis(message)}</p>')


def say(message: Message, *, help: Message | None = None) -> None:
    st.markdown(md(message), help=md(help) if help else None)


def caption(message: Message, *, help: Message | None = None) -> None:
    st.caption(md(message), help=md(help) if help else None)


def key_figures(*figures: tuple[Message, str, Message | None]) -> None:
    """A row of large numbers, each given as its label, its value and a line of small print."""
    cards = "".join(
        f"<div><dt>{html(label)}</dt><dd><strong>{escape(value)}</strong>"
        f"{f'<span>{html(detail)}</span>' if detail else ''}</dd></div>"
        for label, value, detail in figures
    )
    st.html(f'<dl class="krimi-figures">{cards}</dl>')


def as_label(setting: Setting) -> Message:
    """A page names an option as its control does."""
    if setting.name == "per_file" and isinstance(setting.value, tuple):
        setting = Setting(setting.value[0].rpartition(".")[2], setting.value[1])
    option = next((c.options[setting.name] for c in COMMANDS.values() if setting.name in c.options), None)
    label = option.label if option else verbatim(setting.name)
    if option is None or setting.value is None or isinstance(setting.value, tuple):
        return Message("“{label}”", label=label)
    return Message("“{label}”: {value}", label=label, value=option.worded(setting.value))


def show_error(error: InputError) -> None:
    st.error(md(error.message), icon=":material/error:")


def toast_error(error: InputError) -> None:
    """For a callback, which runs before the page has said how it names options."""
    with spelled(as_label):
        st.toast(md(error.message), icon=":material/error:")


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
