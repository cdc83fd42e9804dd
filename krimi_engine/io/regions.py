"""The checked map."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Polygons
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.files import Source, content_digest
from krimi_engine.spatial.geometry import centroids, positions_km

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Regions:
    """The map. Everything is in the order of `keys`, which are unique and sorted.

    `shapes` are valid polygons in longitude and latitude. `covariates` (floats, gaps allowed) and `labels`
    (text, such as `parent`) are indexed by key. The covariate `population`, if present, weights regions.
    `default_covariates` are those a trend uses unless told otherwise; None stands for all.
    """

    keys: tuple[str, ...]
    names: tuple[str, ...]
    shapes: Polygons
    covariates: pd.DataFrame
    labels: pd.DataFrame
    default_covariates: tuple[str, ...] | None = None
    notes: tuple[Note, ...] = ()
    sources: tuple[Source, ...] = ()
    credits: tuple[Message, ...] = ()
    # False for strata that lie nowhere. Their shapes only hold a place, and must not be drawn.
    has_map: bool = True

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def centres(self) -> Floats:
        """Longitude and latitude of each centroid."""
        return centroids(self.shapes)

    @cached_property
    def positions_km(self) -> Floats:
        return positions_km(self.centres)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the content does; the key for caches."""
        names = repr((self.keys, self.names, self.default_covariates)).encode()
        return content_digest(names, b"".join(shapely.to_wkb(self.shapes)), self.covariates, self.labels)


def once_for_each_map(function: Callable[[Regions], Value]) -> Callable[[Regions], Value]:
    """A cache that does not keep a map alive, as a user may have it forgotten."""
    known: WeakKeyDictionary[Regions, Value] = WeakKeyDictionary()

    @wraps(function)
    def remembered(regions: Regions) -> Value:
        if regions not in known:
            known[regions] = function(regions)
        return known[regions]

    return remembered
