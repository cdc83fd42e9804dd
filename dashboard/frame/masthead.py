"""The bar at the top of every page: the menu and the choice of language."""

import streamlit as st

from krimi_engine.core.languages import languages
from krimi_engine.core.messages import Message

from ..state import url
from ..widgets.component import mount
from ..widgets.links import go_to
from ..widgets.maps import handle_click
from ..widgets.text import plain
from .catalogue import PAGES, SECTIONS, Page

TAGLINE = Message("Regional price levels")
_KEY = "masthead"


def _clicked() -> None:
    """The masthead's script watches the whole page, for clicks on maps as well as on links."""
    event = st.session_state[_KEY]["event"]
    if "map" in event:
        handle_click(str(event["map"]), int(event["row"]))
    else:
        url.update({str(name): str(text) for name, text in event["parameters"].items()})
        go_to(str(event["page"]))


def show_masthead(current: Page) -> None:
    sections = [
        [plain(title), [[page.path, plain(page.title)] for page in PAGES if page.section == section]]
        for section, title in SECTIONS.items()
    ]
    data = {
        "language": url.language(),
        "languages": [[code, formats.name] for code, formats in languages().items()],
        "page": current.path,
        "tagline": plain(TAGLINE),
        "menu": plain(Message("Pages")),
        "skip": plain(Message("Skip to the content")),
        "sections": sections,
    }
    mount("frame", _KEY, data, _clicked)
