"""Columns of equal width, tabs, and links between pages that keep the visitor's study."""

from collections.abc import Mapping
from html import escape
from urllib.parse import urlencode

import streamlit as st

from krimi_engine.core.messages import Message

from ..state import url
from ..streamlit_internals import Container
from .text import html


def grid(count: int, key: str, per_row: int = 3) -> list[Container]:
    across = count if count <= per_row else 2 if count == 4 else 3
    with st.container(key=f"grid-{key}"):
        return [cell for _ in range(0, count, across) for cell in st.columns(across)][:count]


WANTED_PAGE = "wanted-page"


def anchor(page: str, label: Message, **parameters: str) -> str:
    """HTML for a link to the page with this path in the catalogue, which also sets the parameters."""
    address = escape(f"./{page}?{urlencode(parameters)}".rstrip("?"))
    return f'<a class="krimi-link" href="{address}">{html(label)}</a>'


def link_row(*anchors: str) -> None:
    st.html(f'<p class="krimi-links">{"".join(anchors)}</p>')


def go_to(page: str, **parameters: str) -> None:
    """Open another page on the next run. Call it in a callback, or follow it with `st.rerun()`."""
    url.update(parameters)
    st.session_state[WANTED_PAGE] = page


def tab_row(pages: Mapping[str, Message], current: str) -> None:
    tabs = [
        anchor(path, name).replace("<a ", '<a aria-current="page" ' if path == current else "<a ", 1)
        for path, name in pages.items()
    ]
    st.html(f'<p class="krimi-tabs">{"".join(tabs)}</p>')
