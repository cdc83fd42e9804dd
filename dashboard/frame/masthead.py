"""The bar at the top of every page: the menu and the choice of language."""

import streamlit as st

from dashboard.frame.catalogue import PAGES, SECTIONS, Page
from dashboard.state import url
from dashboard.widgets.component import mount
from dashboard.widgets.links import go_to
from dashboard.widgets.text import plain
from krimi_engine.messages import Message

TAGLINE = Message("Regional price levels", "Regionale Preisniveaus")
_KEY = "masthead"


def _follow_link() -> None:
    link = st.session_state[_KEY]["event"]
    url.update({str(name): str(text) for name, text in link["parameters"].items()})
    go_to(str(link["page"]))


def show_masthead(current: Page) -> None:
    sections = [
        [plain(title), [[page.path, plain(page.title)] for page in PAGES if page.section == section]]
        for section, title in SECTIONS.items()
    ]
    data = {
        "language": url.language(),
        "page": current.path,
        "tagline": plain(TAGLINE),
        "menu": plain(Message("Pages", "Seiten")),
        "skip": plain(Message("Skip to the content", "Zum Inhalt springen")),
        "sections": sections,
    }
    mount("frame", _KEY, data, _follow_link)
