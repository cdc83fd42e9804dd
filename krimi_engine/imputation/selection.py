"""Whether a survey has visited one kind of region only, such as cities."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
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
    labels = {name: regions.labels[name] for name in regions.labels if name not in ("parent", "parent_name")}
    table = regions.covariates.to_numpy(dtype=float).T
    varies = (table[:, surveyed] != table[:, surveyed[:1]]).any(axis=1) & ~np.isnan(table[:, surveyed[0]])
    covariates = zip(regions.covariates.columns[~varies], table[~varies], strict=True)
    for name, values in (*covariates, *labels.items()):
        codes, distinct = pd.factorize(values)
        if len(distinct) == 2 and (codes[surveyed] == codes[surveyed[0]]).all():
            yield RegionKind(verbatim(str(name)), codes != codes[surveyed[0]])
    area = shapely.area(regions.shapes) * np.cos(np.radians(regions.centres[:, 1]))
    # Regions of about one size are of one kind, in whatever order they come.
    yield RegionKind(Message("area"), area > 1.5 * area[surveyed].max())
