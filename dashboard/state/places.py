"""The region that a visitor has selected, and how regions are named and found."""

from collections import Counter
from unicodedata import normalize

from krimi_engine.io.maps.builtin import DISTRICT_CREDITS, district_towns
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import Survey

from ..server.cache import cached
from . import url
from .study import current_survey

_ABBREVIATIONS = {
    "a.d.": "an der",
    "i.d.": "in der",
    "OPf.": "Oberpfalz",
    " a. ": " am ",
    " i. ": " im ",
    "St. ": "Sankt ",
}


def selected_region(regions: Regions | None = None) -> str | None:
    """The key of the selected region, if it lies on this map (by default the survey's)."""
    key = url.read("region")
    return key if key in (regions or current_survey().regions).keys else None


def select_region(key: str | None) -> None:
    url.write("region", key)


def region_labels(regions: Regions) -> dict[str, str]:
    """Each key's name in alphabetical order, with the key added where two regions share a name."""

    def build() -> dict[str, str]:
        seen = Counter(regions.names)
        pairs = sorted(zip(regions.keys, regions.names, strict=True), key=lambda pair: _sort_key(pair[1]))
        return {key: name if seen[name] == 1 else f"{name} ({key})" for key, name in pairs}

    return cached(("region-labels", regions.digest), build)


def _sort_key(name: str) -> str:
    """A city comes before the district around it, also among a search's results."""
    return normalize("NFKD", name.casefold().removesuffix(", stadt"))


def _official_names(regions: Regions) -> dict[str, list[str]]:
    """Of German districts, whose names the map abbreviates."""
    found = {}
    for key, name, urban in zip(regions.keys, regions.names, regions.covariates["urban"], strict=True):
        full = name.partition(", ")[0]
        for short, long in _ABBREVIATIONS.items():
            full = full.replace(short, long)
        kinds = ("Stadt", "Kreisfreie Stadt") if urban else ("Landkreis", "Kreis")
        found[key] = [*[full] * (not name.startswith(full)), *(f"{kind} {full}" for kind in kinds)]
    return found


def search_entries(survey_or_map: Survey | Regions) -> list[tuple[str, str, list[str]]]:
    """Each region's key and label, and what else finds it: its towns, markets and other names."""
    regions = survey_or_map.regions if isinstance(survey_or_map, Survey) else survey_or_map
    others: dict[str, list[str]] = {}
    if regions.credits == DISTRICT_CREDITS:
        towns = district_towns()
        others = {key: [*towns.get(key, ()), *names] for key, names in _official_names(regions).items()}
    for _, column in regions.labels.items():
        if (column := column[column != ""]).is_unique:
            others |= {key: [*others.get(key, ()), str(text)] for key, text in column.items()}
    if isinstance(survey_or_map, Survey) and not survey_or_map.example and "outlet" in survey_or_map.quotes:
        for key, outlets in survey_or_map.quotes.groupby("region")["outlet"].unique().items():
            others[key] = [*others.get(key, ()), *outlets[:50]]
    return [(key, label, [*others.get(key, ()), key]) for key, label in region_labels(regions).items()]
