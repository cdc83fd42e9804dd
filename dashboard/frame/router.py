"""What happens on every click: it finds the page, and puts the masthead and the sidebar around it."""

from contextlib import suppress
from importlib import import_module
from types import ModuleType

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import languages
from krimi_engine.core.messages import Message, joined, listing, spelled, verbatim
from krimi_engine.core.resources import ASSETS
from krimi_engine.reporting.figures.figure import Provenance
from krimi_engine.reporting.figures.index import survey_provenance
from krimi_engine.reporting.script_words import TOOL_WORDS
from krimi_engine.reporting.wording import credit_lines, scope

from ..server import jobs, setup
from ..state import url, visit
from ..state.revising import can_undo, name_the_survey
from ..state.study import current_choice, current_survey, own_credits, own_title
from ..streamlit_internals import PAGE_PARTS
from ..widgets.component import mount
from ..widgets.in_force import show_in_force
from ..widgets.layout import WANTED_PAGE, go_to, tab_row
from ..widgets.text import (
    as_label,
    credits,
    input_errors,
    md,
    plain,
    set_heading,
    set_provenance,
    show_error,
)
from .catalogue import PAGES, SECTIONS, Page, menu_pages, tabs_of
from .sidebar import show_sidebar, survey_switch

TAGLINE = Message("Regional price levels")
_KEY, _SHOWN_PAGE = "masthead", "shown-page"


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
        "words": {name: plain(word) for name, word in TOOL_WORDS.items()},
    }
    mount("frame", _KEY, data, _clicked)


def _module_of(page: Page) -> ModuleType:
    found = import_module(f"..pages.{page.section}.{page.module}", __package__)
    return import_module(".page", found.__name__) if hasattr(found, "__path__") else found


def show_page(page: Page) -> None:
    try:
        url.check_version()
    except InputError as error:
        show_error(error)
        st.button(md(Message("Start afresh")), on_click=url.clear)
        return
    name_the_survey()
    url.show_in_address_bar()
    try:
        survey = current_survey() if page.settings else None
    except InputError as error:
        show_error(error)
        survey_switch(chosen=False)
        return
    if survey:
        show_sidebar(page, survey)
    facts = joined(filter(None, (own_title(), scope(survey, current_choice()))), " · ") if survey else None
    set_heading(facts, simulated=bool(survey and survey.simulated))
    set_provenance(survey_provenance(survey) if survey else Provenance(page.title))
    # A container of its own keeps the last page's elements from lingering in this one.
    with st.container(key=f"page-{page.module}"), input_errors():
        if len(tabs := tabs_of(page)) > 1:
            tab_row({other.path: other.tab or other.title for other in tabs}, page.path)
        _module_of(page).show()
    if page.section == "tools" and not survey:
        with st.sidebar, suppress(InputError):
            if can_undo() or url.read("added"):
                show_in_force()
    if survey:
        credits((*map(verbatim, own_credits()), *credit_lines(survey)))
    if rejected := url.take_rejected():
        message = Message(
            "Left out of the link, because it does not fit here: {parts}", parts=listing(rejected, most=12)
        )
        st.toast(md(message), icon=":material/link_off:", duration="long")
    url.show_in_address_bar()


def registered(page: Page) -> st.Page:
    name = page.path or page.module
    return st.Page(lambda: show_page(page), title=plain(page.title), url_path=name, default=not page.path)


@jobs.drawing.taken()
def main() -> None:
    pages = {page.path: registered(page) for page in PAGES}
    chosen = st.navigation(list(pages.values()), position="hidden")
    page = next(page for page in PAGES if page.path == chosen.url_path)
    st.set_page_config(
        page_title=f"{plain(page.title)} · KriMI",
        page_icon=str(ASSETS / "logo.svg"),
        layout="wide",
        initial_sidebar_state=280,
        # Without an entry of its own, Streamlit hides the menu that switches between light and dark.
        menu_items={"About": "KriMI"},
    )
    if not visit.admitted():
        message = Message(
            "This server has {count:,} visitors at the moment, which is as many as it takes. "
            "Please try again in a few minutes.",
            count=setup.settings.max_visitors,
        )
        show_error(InputError(message))
        return
    show_masthead(page)
    wanted = st.session_state.pop(WANTED_PAGE, page.path)
    if wanted != page.path and wanted in pages:
        st.session_state[_SHOWN_PAGE] = wanted
        st.switch_page(pages[wanted], query_params=url.parameters())
    if st.session_state.get(_SHOWN_PAGE, page.path) != page.path:
        url.follow_history()
    st.session_state[_SHOWN_PAGE] = page.path
    with spelled(as_label):
        chosen.run()
