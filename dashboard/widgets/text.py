"""Messages in the reader's language, with users' text kept as text."""

import re
from html import escape

import streamlit as st

from krimi_engine.api.commands import COMMANDS
from krimi_engine.core.languages import format_number
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.spelling import Setting
from krimi_engine.io.simulated import SIMULATED

from ..state.url import language as language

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
    option = next((c.options[setting.name] for c in COMMANDS.values() if setting.name in c.options), None)
    label = option.label if option else verbatim(setting.name)
    if option is None or setting.value is None or isinstance(setting.value, tuple):
        return Message("“{label}”", label=label)
    return Message("“{label}”: {value}", label=label, value=option.worded(setting.value))
