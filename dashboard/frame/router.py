"""What happens on every click: it finds the page and puts the frame around it."""

from importlib import import_module
from types import ModuleType

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.resources import ASSETS
from krimi_engine.core.spelling import spelled
from krimi_engine.reporting.wording import scope

from ..server import setup, turns
from ..state import url, visit
from ..state.study import current_choice, current_survey, name_the_survey
from ..widgets.links import WANTED_PAGE, tab_row
from ..widgets.notices import credits, input_errors, show_error
from ..widgets.text import as_label, md, plain, set_heading
from .catalogue import PAGES, Page, tabs_of
from .masthead import show_masthead
from .sidebar import show_sidebar
from .survey_controls import survey_switch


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
    set_heading(
        scope(survey, current_choice()) if survey else None, simulated=bool(survey and survey.simulated)
    )
    # A container of its own keeps the last page's elements from lingering in this one.
    with st.container(key=f"page-{page.module}"), input_errors():
        if len(tabs := tabs_of(page)) > 1:
            tab_row({other.path: other.tab or other.title for other in tabs}, page.path)
        _module_of(page).show()
    if survey:
        credits((*survey.credits, *survey.regions.credits))
    if rejected := url.take_rejected():
        message = Message(
            "Left out of the link, because it does not fit here: {parts}", parts=listing(rejected, most=12)
        )
        st.toast(md(message), icon=":material/link_off:", duration="long")
    url.show_in_address_bar()


def registered(page: Page) -> st.Page:
    name = page.path or page.module
    return st.Page(lambda: show_page(page), title=plain(page.title), url_path=name, default=not page.path)


@turns.drawing.taken()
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
        st.switch_page(pages[wanted], query_params=url.parameters())
    with spelled(as_label):
        chosen.run()
