"""The pages, in the order of the menu. A new page is one file in `pages/` and one line here."""

from dataclasses import dataclass
from typing import Literal

from krimi_engine.core.messages import InContext, Message

from ..server import setup

SECTIONS = {
    "places": Message("Places"),
    "methods": Message("Methods"),
    "tools": Message("Tools"),
    "help": Message("Help"),
}


@dataclass(frozen=True)
class Page:
    """`path` stands in links, so it never changes. The start page has the empty path.

    `settings` says what the sidebar offers: the comparison's `columns`, one `method`, the `model` without
    a choice of method, or nothing. A page with settings shows the visitor's survey, and the frame adds the
    mark on simulated prices and the credits.
    """

    path: str
    module: str
    section: str
    title: Message
    settings: Literal["columns", "method", "model"] | None = "method"
    # The path of the menu's page that has this one as a tab, and what the tabs call it.
    under: str | None = None
    tab: Message | None = None


PAGES = (
    Page("district", "district", "places", Message("How expensive is my district?")),
    Page("compare", "compare", "places", Message("Is A more expensive than B?"), tab=Message("Two places")),
    Page(
        "income",
        "income",
        "places",
        Message("What is this income worth?"),
        under="compare",
        tab=Message("Incomes and the basket's cost"),
    ),
    Page("time", "over_time", "places", Message("Where have prices risen most?")),
    Page("next", "survey_next", "places", InContext("menu", "Where should we survey next?")),
    Page("", "side_by_side", "methods", Message("Methods side by side"), "columns"),
    Page(
        "trust",
        "trust",
        "methods",
        InContext("menu", "Which method can I trust?"),
        "model",
        tab=Message("The test"),
    ),
    Page("enough", "enough", "methods", Message("Is m enough?"), under="trust"),
    Page("published", "published", "methods", Message("Published results"), None, under="trust"),
    Page("choices", "choices", "methods", Message("Does the choice matter?")),
    Page("data", "data", "methods", Message("What was surveyed?"), tab=Message("Coverage")),
    Page("review", "review", "methods", Message("Which prices are in doubt?"), under="data"),
    Page("upload", "upload", "tools", Message("Use your own data"), None),
    Page("download", "download", "tools", Message("Download"), "columns"),
    Page(
        "points",
        "points",
        "tools",
        Message("Rents, house prices and totals"),
        None,
        tab=Message("Prices at points"),
    ),
    Page("housing", "housing", "tools", Message("House prices and rents"), None, under="points"),
    Page("totals", "totals", "tools", Message("Split regional totals"), None, under="points"),
    Page(
        "introduction",
        "introduction",
        "help",
        Message("Introduction, glossary and sources"),
        None,
        tab=Message("Introduction"),
    ),
    Page("glossary", "glossary", "help", Message("Glossary"), None, under="introduction"),
    Page("about", "about", "help", Message("Sources and credits"), None, under="introduction"),
)


def menu_pages() -> list[Page]:
    return [
        page for page in PAGES if page.under is None and (page.path != "upload" or setup.settings.uploads)
    ]


def tabs_of(page: Page) -> list[Page]:
    """The pages that share its entry in the menu, with itself."""
    entry = page.path if page.under is None else page.under
    return [other for other in PAGES if entry in (other.path, other.under)]
