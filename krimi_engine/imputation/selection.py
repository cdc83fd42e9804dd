"""Whether a survey has visited one kind of region only, such as cities."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.special import gammaln

from krimi_engine.core.arrays import Integers, Mask
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.io.maps.regions import Regions

# A random choice of regions misses a kind with less than this probability.
_MAX_CHANCE = 0.001
# A smaller kind hardly moves the reference.
_MIN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class RegionKind:
    label: Message
    members: Mask


def unsurveyed_kind(regions: Regions, surveyed: Integers) -> RegionKind | None:
    """The largest kind that the survey has missed, if that cannot be chance."""
    size, kinds = len(regions), []
    for kind in _missed_kinds(regions, surveyed):
        others = size - int(kind.members.sum())
        log_chance = _log_arrangements(others, len(surveyed)) - _log_arrangements(size, len(surveyed))
        if log_chance < np.log(_MAX_CHANCE) and kind.members.mean() >= _MIN_SHARE:
            kinds.append(kind)
    return max(kinds, key=lambda kind: int(kind.members.sum()), default=None)


def _log_arrangements(items: int, chosen: int) -> float:
    return float(gammaln(items + 1) - gammaln(items - chosen + 1))


def _missed_kinds(regions: Regions, surveyed: Integers) -> Iterator[RegionKind]:
    """By the map's columns that have two values, and by area, since few maps say which regions are cities."""
    for table in (
        regions.covariates,
        regions.labels.drop(columns=["parent", "parent_name"], errors="ignore"),
    ):
        for name, values in table.items():
            if values.nunique() == 2 and values.iloc[surveyed].nunique(dropna=False) == 1:
                yield RegionKind(verbatim(str(name)), np.asarray(~values.isin(values.iloc[surveyed[:1]])))
    area = shapely.area(regions.shapes) * np.cos(np.radians(regions.centres[:, 1]))
    # Regions of about one size are of one kind, in whatever order they come.
    yield RegionKind(Message("area"), area > 1.5 * area[surveyed].max())
