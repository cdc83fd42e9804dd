"""The variogram of an index: cloud, Matheron's bins and a LOESS curve (thesis 3.4.7)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, evenly_spaced
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.spatial_texts import variogram_notes
from krimi_engine.spatial.geometry import distances_km, extent_km
from krimi_engine.spatial.variogram import empirical_variogram, loess

COLUMNS = ["distance_km", "semivariance", "pairs", "loess"]
CLOUD_REGIONS = 450
BAND = (0.05, 0.95)
_BINS = 15
_FEW_REGIONS = 12


@dataclass(frozen=True, eq=False)
class IndexVariogram:
    """Computed in each imputation and then averaged, since the averaged index is too smooth.

    `bins` has COLUMNS and the `low` and `high` ends of the central 90 % of imputations. `cloud` has
    `distance_km`, `semivariance` and the positions `first` and `second` of each pair's regions; on a map of
    more than CLOUD_REGIONS regions it, and so the LOESS curve, rests on an even selection of that many.
    """

    bins: pd.DataFrame
    cloud: pd.DataFrame
    notes: tuple[Note, ...] = ()


NO_VARIOGRAM = IndexVariogram(
    pd.DataFrame(columns=[*COLUMNS, "low", "high"], dtype=float),
    pd.DataFrame(columns=["distance_km", "semivariance", "first", "second"], dtype=float),
)


def index_variogram(positions_km: Floats, draws: Floats) -> IndexVariogram:
    # Beyond half the map only its edges form pairs; a tiny map has no pairs to spare.
    cutoff_km = extent_km(positions_km) * (0.5 if len(positions_km) > _FEW_REGIONS else 2.0)
    cloud = _mean_cloud(positions_km, draws, cutoff_km)
    if cloud.empty or cutoff_km == 0:
        return replace(NO_VARIOGRAM, cloud=cloud)
    binned = empirical_variogram(positions_km, draws, np.linspace(0, cutoff_km, _BINS + 1))
    curve = loess(cloud["distance_km"].to_numpy(), cloud["semivariance"].to_numpy(), binned.distance_km)
    low, high = np.quantile(binned.semivariance, BAND, axis=0)
    columns = (binned.distance_km, binned.semivariance.mean(axis=0), binned.pairs, np.maximum(curve, 0))
    bins = pd.DataFrame({**dict(zip(COLUMNS, columns, strict=True)), "low": low, "high": high})
    return IndexVariogram(bins, cloud, (*variogram_notes(binned), *_cloud_notes(len(positions_km))))


def variogram_where_known(positions_km: Floats, draws: Floats) -> IndexVariogram:
    """Among the regions that have a value."""
    known = np.flatnonzero(~np.isnan(draws[0]))
    found = index_variogram(positions_km[known], draws[:, known])
    return replace(
        found, cloud=found.cloud.assign(**{end: known[found.cloud[end]] for end in ("first", "second")})
    )


def _cloud_notes(regions: int) -> list[Note]:
    if regions <= CLOUD_REGIONS:
        return []
    message = Message(
        "The variogram's cloud and LOESS curve rest on an even selection of {some:,} of the {all:,} regions.",
        some=CLOUD_REGIONS,
        all=regions,
    )
    return [Note("variogram-selection", message)]


def _mean_cloud(positions_km: Floats, draws: Floats, cutoff_km: float) -> pd.DataFrame:
    regions = evenly_spaced(len(positions_km), CLOUD_REGIONS)
    first, second = np.triu_indices(len(regions), 1)
    distance = distances_km(positions_km[regions])[first, second]
    half_squares = distances_km(draws[:, regions].T)[first, second] ** 2 / (2 * len(draws))
    near = distance <= cutoff_km
    return pd.DataFrame(
        {
            "distance_km": distance[near],
            "semivariance": half_squares[near],
            "first": regions[first[near]],
            "second": regions[second[near]],
        }
    )
