"""Whether imputed regions resemble their neighbours as much as observed regions do."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from krimi_engine.core.arrays import Floats, Integers, Mask, even_subsample
from krimi_engine.indices.variogram import BAND
from krimi_engine.spatial.geometry import extent_km
from krimi_engine.spatial.variogram import empirical_variogram
from krimi_engine.validation.baselines import OBSERVED

NEIGHBOURS = 4
_MIN_IMPUTED = 10
_MAX_REGIONS = 1500
_PAIRS_PER_BIN = 25
_BINS = (3, 10)
_PERMUTATIONS = 999


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """The two sets of regions that are compared, and the distances at which both are measured.

    The observed regions lie further apart than the others, so neighbours are defined by distance: within
    `neighbour_km` an observed region has NEIGHBOURS others on average. With hardly any region left to
    impute, `imputed` is the `whole_map`. A large set is an even selection.
    """

    positions_km: Floats
    observed: Integers
    imputed: Integers
    whole_map: bool
    neighbour_km: float
    edges_km: Floats


@dataclass(frozen=True, eq=False)
class SpatialPattern:
    """Moran's I and the variogram (`distance_km`, `semivariance`, `pairs`, `low`, `high`) of an index.

    Both are means over its imputations, and the ranges hold 90 % of them. A single one has no range.
    """

    moran: float
    moran_range: tuple[float, float]
    variogram: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Patterns:
    """Several structures beside that of the observed index, which has a value for each position."""

    layout: DistanceClasses
    observed_index: Floats
    others: Mapping[str, SpatialPattern]

    @cached_property
    def _structures(self) -> dict[str, SpatialPattern]:
        observed = structure_of(self.observed_index[None], self.layout.observed, self.layout)
        return {OBSERVED: observed, **self.others}

    @cached_property
    def moran(self) -> pd.DataFrame:
        rows = [(name, found.moran, *found.moran_range) for name, found in self._structures.items()]
        return pd.DataFrame(rows, columns=["method", "moran_i", "low", "high"])

    @cached_property
    def moran_by_chance(self) -> tuple[float, float]:
        """The range that holds 90 % of Moran's I if the observed values are dealt out at random."""
        regions = self.layout.observed
        dealt = np.random.default_rng(0).permuted(
            np.tile(self.observed_index[regions], (_PERMUTATIONS, 1)), axis=1
        )
        low, high = _band(morans_i(self.layout.positions_km[regions], dealt, self.layout.neighbour_km))
        return float(low), float(high)

    @cached_property
    def variograms(self) -> pd.DataFrame:
        tables = {name: found.variogram for name, found in self._structures.items()}
        return pd.concat(tables, names=["method"]).reset_index("method").reset_index(drop=True)


def lay_out(positions_km: Floats, broad: Mask) -> DistanceClasses:
    whole_map = bool((~broad).sum() < _MIN_IMPUTED)
    observed = even_subsample(np.flatnonzero(broad), _MAX_REGIONS)
    imputed = even_subsample(np.flatnonzero(~broad | whole_map), _MAX_REGIONS)
    distances = np.sort(pdist(positions_km[observed]))
    # On a small map NEIGHBOURS would make everyone a neighbour, and Moran's I a constant.
    pairs = max(1, min(NEIGHBOURS * len(observed) // 2, len(distances) // 3))
    cutoff_km = max(extent_km(positions_km) / 2, float(np.median(distances)))
    bins = np.clip((distances <= cutoff_km).sum() // _PAIRS_PER_BIN, *_BINS)
    neighbour_km = float(distances[pairs - 1]) * (1 + 1e-9)
    return DistanceClasses(
        positions_km, observed, imputed, whole_map, neighbour_km, np.linspace(0, cutoff_km, bins + 1)
    )


def structure_of(draws: Floats, regions: Integers, layout: DistanceClasses) -> SpatialPattern:
    """From an index as (imputation, region), within these regions."""
    positions_km, values = layout.positions_km[regions], draws[:, regions]
    moran = morans_i(positions_km, values, layout.neighbour_km)
    binned = empirical_variogram(positions_km, values, layout.edges_km)
    low, high = _band(binned.semivariance)
    variogram = pd.DataFrame(
        {
            "distance_km": binned.distance_km,
            "semivariance": binned.semivariance.mean(axis=0),
            "pairs": binned.pairs,
            "low": low,
            "high": high,
        }
    )
    lowest, highest = _band(moran)
    return SpatialPattern(float(moran.mean()), (float(lowest), float(highest)), variogram)


def morans_i(positions_km: Floats, draws: Floats, neighbour_km: float) -> Floats:
    """Moran's I of each draw, with weight 1 for the pairs within the distance. NaN if nothing varies."""
    first, second = KDTree(positions_km).query_pairs(neighbour_km, output_type="ndarray").T
    centred = draws - draws.mean(axis=1, keepdims=True)
    varies = centred.std(axis=1) > 1e-9 * np.abs(draws).max(axis=1)
    return np.array(
        [
            values[first] @ values[second] / len(first) / values.var() if usable and len(first) else np.nan
            for values, usable in zip(centred, varies, strict=True)
        ]
    )


def _band(draws: Floats) -> Floats:
    return np.asarray(np.quantile(draws, BAND, axis=0) * (1 if len(draws) > 1 else np.nan))
