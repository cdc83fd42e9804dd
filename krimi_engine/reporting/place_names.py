"""How regions are named in a list, and what finds them in a search."""

from collections import Counter
from unicodedata import normalize

import pandas as pd

from krimi_engine.io.maps.builtin import DISTRICT_CREDITS, district_towns
from krimi_engine.io.regions import Regions

_ABBREVIATIONS = {
    "a.d.": "an der",
    "i.d.": "in der",
    "OPf.": "Oberpfalz",
    " a. ": " am ",
    " i. ": " im ",
    "St. ": "Sankt ",
}


def region_labels(regions: Regions) -> dict[str, str]:
    """Each key's name in alphabetical order. Namesakes get their state or the like, or else their key."""
    seen, labels = Counter(regions.names), regions.labels
    worded = (labels[name] for name in labels if labels[name].str.contains(r"[^\W\d]").all())
    larger = next((column for column in worded if 1 < column.nunique() < len(column) / 2), None)
    names = dict(zip(regions.keys, regions.names, strict=True))
    told = {
        key: name if seen[name] == 1 or larger is None else f"{name} ({larger[key]})"
        for key, name in names.items()
    }
    seen = Counter(told.values())
    keys = sorted(names, key=lambda key: _sort_key(told[key]))
    return {key: told[key] if seen[told[key]] == 1 else f"{names[key]} ({key})" for key in keys}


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


def search_entries(regions: Regions) -> list[tuple[str, str, list[str]]]:
    """Each region's key and label, and what else finds it: its towns and other names."""
    others: dict[str, list[str]] = {}
    if regions.credits == DISTRICT_CREDITS:
        towns = district_towns()
        others = {key: [*towns.get(key, ()), *names] for key, names in _official_names(regions).items()}
    for _, column in regions.labels.items():
        if (column := column[column != ""]).is_unique:
            others |= {key: [*others.get(key, ()), str(text)] for key, text in column.items()}
    return [(key, label, [*others.get(key, ()), key]) for key, label in region_labels(regions).items()]


def by_size(regions: Regions) -> list[str]:
    """The keys, the most populous first. Those are the examples until the reader has chosen."""
    people = regions.covariates.get("population", pd.Series(0.0, index=list(regions.keys)))
    return list(people.sort_values(ascending=False, kind="stable").index)
