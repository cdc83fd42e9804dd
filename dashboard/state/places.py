"""The region that a visitor has selected, and the lists to choose it from."""

from krimi_engine.io.regions import Regions
from krimi_engine.reporting import place_names
from krimi_engine.survey.model import Survey

from ..server.cache import cached
from . import url
from .study import current_survey


def selected_region(regions: Regions | None = None) -> str | None:
    """The key of the selected region, if it lies on this map (by default the survey's)."""
    key = url.read("region")
    return key if key in (regions or current_survey().regions).keys else None


def select_region(key: str | None) -> None:
    url.write("region", key)


def region_labels(regions: Regions) -> dict[str, str]:
    return cached(("region-labels", regions.digest), lambda: place_names.region_labels(regions))


def search_entries(survey_or_map: Survey | Regions) -> list[tuple[str, str, list[str]]]:
    """An own survey's markets find their region too."""
    if isinstance(survey_or_map, Regions):
        return place_names.search_entries(survey_or_map)
    entries, quotes = place_names.search_entries(survey_or_map.regions), survey_or_map.quotes
    if survey_or_map.example or "outlet" not in quotes:
        return entries
    outlets = quotes.groupby("region")["outlet"].unique()
    return [(key, label, [*others, *outlets.get(key, ())[:50]]) for key, label, others in entries]
