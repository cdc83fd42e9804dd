"""The pages, in the order of the menu. A new page is one file in `pages/` and one line here."""

from dataclasses import dataclass
from typing import Literal

from krimi_engine.messages import Message

SECTIONS = {
    "places": Message("Places", "Orte"),
    "methods": Message("Methods", "Methoden"),
    "tools": Message("Tools", "Werkzeuge"),
    "help": Message("Help", "Hilfe"),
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
    Page("district", "district", "places", Message("How dear is my district?", "Wie teuer ist mein Kreis?")),
    Page("compare", "compare", "places", Message("Is A dearer than B?", "Ist A teurer als B?")),
    Page("income", "income", "places", Message("What is this income worth?", "Was ist ein Einkommen wert?")),
    Page(
        "next", "survey_next", "places", Message("Where should we survey next?", "Wo als Nächstes erheben?")
    ),
    Page("", "side_by_side", "methods", Message("Methods side by side", "Methoden im Vergleich"), "columns"),
    Page(
        "trust", "trust", "methods", Message("Which method can I trust?", "Welcher Methode trauen?"), "model"
    ),
    Page("choices", "choices", "methods", Message("Does the choice matter?", "Kommt es auf die Wahl an?")),
    Page("enough", "enough", "methods", Message("Is m enough?", "Reicht m aus?")),
    Page("data", "data", "methods", Message("What was surveyed?", "Was wurde erhoben?")),
    Page(
        "published", "published", "methods", Message("Published results", "Veröffentlichte Ergebnisse"), None
    ),
    Page("upload", "upload", "tools", Message("Use your own data", "Eigene Daten verwenden"), None),
    Page("download", "download", "tools", Message("Download", "Herunterladen"), "columns"),
    Page("points", "points", "tools", Message("Prices at points", "Preise an Standorten"), None),
    Page("housing", "housing", "tools", Message("House prices and rents", "Hauspreise und Mieten"), None),
    Page("totals", "totals", "tools", Message("Split regional totals", "Regionale Summen aufteilen"), None),
    Page("introduction", "introduction", "help", Message("Introduction", "Einführung"), None),
    Page("glossary", "glossary", "help", Message("Glossary", "Glossar"), None),
    Page("about", "about", "help", Message("Sources and credits", "Quellen und Nachweise"), None),
)
