"""The pages, in the order of the menu. A new page is one file in `pages/` and one line here."""

from dataclasses import dataclass
from typing import Literal

from krimi_engine.core.messages import InContext, Message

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


PAGES = (
    Page("district", "district", "places", Message("How expensive is my district?")),
    Page("compare", "compare", "places", Message("Is A more expensive than B?")),
    Page("income", "income", "places", Message("What is this income worth?")),
    Page("next", "survey_next", "places", InContext("menu", "Where should we survey next?")),
    Page("", "side_by_side", "methods", Message("Methods side by side"), "columns"),
    Page("trust", "trust", "methods", InContext("menu", "Which method can I trust?"), "model"),
    Page("choices", "choices", "methods", Message("Does the choice matter?")),
    Page("enough", "enough", "methods", Message("Is m enough?")),
    Page("data", "data", "methods", Message("What was surveyed?")),
    Page("published", "published", "methods", Message("Published results"), None),
    Page("upload", "upload", "tools", Message("Use your own data"), None),
    Page("download", "download", "tools", Message("Download"), "columns"),
    Page("points", "points", "tools", Message("Prices at points"), None),
    Page("housing", "housing", "tools", Message("House prices and rents"), None),
    Page("totals", "totals", "tools", Message("Split regional totals"), None),
    Page("introduction", "introduction", "help", Message("Introduction"), None),
    Page("glossary", "glossary", "help", Message("Glossary"), None),
    Page("about", "about", "help", Message("Sources and credits"), None),
)
