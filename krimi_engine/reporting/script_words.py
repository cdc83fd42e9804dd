"""The words of the scripts in `assets/`, on the pages and in the site."""

from collections.abc import Callable

from krimi_engine.core.messages import Message, joined
from krimi_engine.reporting.figures.figure import Provenance

TOOL_WORDS = {
    "link": Message("Copy link"),
    "copied": Message("Copied"),
    "play": Message("Play"),
    "pause": Message("Pause"),
    "period": Message("Period"),
    "stage": Message("Full screen"),
    "close": Message("Close"),
    "zoomIn": Message("Zoom in"),
    "zoomOut": Message("Zoom out"),
    "noWebGL": Message(
        "This browser has no WebGL, so maps are still pictures. Choose a region in the search or in a table."
    ),
}
TABLE_WORDS = {
    "search": Message("Search the table"),
    "more": Message("Show more rows"),
    "rows": Message("rows"),
    "empty": Message("No rows"),
}


def poster_words(title: Message, about: Provenance, text: Callable[[Message], str]) -> dict[str, object]:
    """What a figure says on the full screen and in its PNG."""
    return {
        "title": text(title),
        "subtitle": text(about.subtitle) if about.subtitle else "",
        "unit": "",
        "warnings": [text(warning).replace("**", "") for warning in about.warnings],
        "legend": (),
        "credits": text(joined(about.credits, " · ")),
        "simulated": about.simulated,
    }
