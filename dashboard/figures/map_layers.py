"""What `assets/map.js` draws on top of the shapes. A region's colour travels as one character."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from textwrap import shorten

import numpy as np
import shapely
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.colours import MISSING, Scale

_CITIES = 12
# A region's position, its text, and whether it is shown however small the map is.
Label = tuple[int, str, bool]


@dataclass(frozen=True, eq=False)
class Points:
    """Dots on top of a map: dark, or coloured by `values` on `scale`. `hover` has a text for each."""

    lonlat: Floats
    values: ArrayLike | None = None
    scale: Scale | None = None
    radius_pixels: float = 3.0
    hover: Sequence[str] | None = None


def as_characters(numbers: ArrayLike) -> str:
    return (np.asarray(numbers).astype(np.uint8) + ord("0")).tobytes().decode()


def colouring(values: ArrayLike, scale: Scale) -> dict[str, object]:
    return {"palette": [*scale.colours, MISSING], "classes": as_characters(scale.classes(values))}


def short_name(name: str) -> str:
    """Without the kind of district, which the map itself shows."""
    short = re.sub(r"(, Stadt| District| County| Province|,? [A-Z]{2})+$", "", name).replace(
        ", Landkreis", " (Lkr.)"
    )
    return shorten(short or name, 26, placeholder="…") if " " in short else short[:26] or name


def place_labels(
    regions: Regions,
    values: Floats,
    chosen: Sequence[int],
    spec: str | None,
    language: Language,
    *,
    numbered: bool,
) -> list[Label]:
    """By rank: the chosen regions, the extremes, and the large cities. Figures follow `spec`, if it
    is given."""

    def named(place: int, with_value: bool) -> str:
        figure = (
            f" {format_number(values[place], spec, language)}"
            if with_value and spec and np.isfinite(values[place])
            else ""
        )
        return short_name(regions.names[place]) + figure

    labels = {
        place: (f"{number} · {named(place, False)}" if numbered else named(place, True), True)
        for number, place in enumerate(chosen, 1)
    }
    if spec and not numbered and np.isfinite(values).any() and np.nanstd(values) > 1e-9:
        for extreme in (np.nanargmax(values), np.nanargmin(values)):
            labels.setdefault(int(extreme), (named(int(extreme), True), True))
    for place, name in _cities(regions).items():
        labels.setdefault(place, (short_name(name), False))
    return [(place, *label) for place, label in labels.items()]


def _cities(regions: Regions) -> dict[int, str]:
    """The most populous regions, or those of a column `city`, or the smallest, which mostly are cities."""
    people = regions.covariates.get("population")
    if people is None and "city" in regions.labels:
        return dict(
            islice(((place, name) for place, name in enumerate(regions.labels["city"]) if name), _CITIES)
        )
    size = (
        -shapely.area(regions.shapes)
        if people is None
        else (people * regions.covariates.get("urban", 1)).to_numpy()
    )
    return {int(place): regions.names[place] for place in np.argsort(-size, kind="stable")[:_CITIES]}
