"""The bar at the top of every page: the menu and the choice of language."""

import streamlit as st

from krimi_engine.core.languages import languages
from krimi_engine.core.messages import Message

from ..state import url
from ..streamlit_internals import PAGE_PARTS
from ..widgets.component import mount
from ..widgets.links import go_to
from ..widgets.text import plain
from .catalogue import SECTIONS, Page, menu_pages

TAGLINE = Message("Regional price levels")
_KEY = "masthead"
_WORDS = {
    "link": Message("Copy link"),
    "copied": Message("Copied"),
    "play": Message("Play"),
    "pause": Message("Pause"),
    "period": Message("Period"),
}


def _clicked() -> None:
    """The masthead's script watches the whole page for clicks on links."""
    event = st.session_state[_KEY]["event"]
    url.update({str(name): str(text) for name, text in event["parameters"].items()})
    go_to(str(event["page"]))


def show_masthead(current: Page) -> None:
    sections = [
        [plain(title), [[page.path, plain(page.title)] for page in menu_pages() if page.section == section]]
        for section, title in SECTIONS.items()
    ]
    data = {
        "language": url.language(),
        "languages": [[code, each.name] for code, each in languages().items()],
        "page": current.path,
        "entry": current.path if current.under is None else current.under,
        "tagline": plain(TAGLINE),
        "menu": plain(Message("Pages")),
        "skip": plain(Message("Skip to the content")),
        "sections": sections,
        "parts": PAGE_PARTS,
        "words": {name: plain(word) for name, word in _WORDS.items()},
    }
    mount("frame", _KEY, data, _clicked)
