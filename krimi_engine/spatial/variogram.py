"""The empirical variogram (thesis 3.4.7), the covariogram around the median, and LOESS."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from krimi_engine.core.arrays import Floats, Integers, Mask

ALL_PAIRS_UP_TO_PLACES = 2500
# Beyond that, a bin takes as many places as form about this many pairs up to its upper edge.
_PAIRS_PER_SEARCH = 400_000
_PILOT_PLACES = 1000
_CHUNK_VALUES = 1 << 16
Pairs = tuple[Integers, Integers, Floats]


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """One entry for each bin that holds a pair. `semivariance` has the leading axes of the values.

    `distance_km` is the mean distance of the bin's `pairs`. If `thinned`, some bins rest on a random
    selection of the places, and `pairs` counts those that were used.
    """

    distance_km: Floats
    semivariance: Floats
    pairs: Integers
    thinned: bool = False


def empirical_variogram(
    positions_km: Floats,
    values: Floats,
    edges_km: Floats,
    *,
    robust: bool = False,
    direction_degrees: float | None = None,
    tolerance_degrees: float = 22.5,
) -> EmpiricalVariogram:
    """Matheron's estimator, or if `robust` that of Cressie and Hawkins, for values shaped (..., place).

    A bin includes its upper edge, and the first one its lower edge too. Positions are east and north on a
    plane, or earth-centred. A direction is clockwise from north, and keeps the pairs within the tolerance.
    """
    by_place = np.ascontiguousarray(np.reshape(values, (-1, len(positions_km))).T, dtype=float)
    plane = None if direction_degrees is None else east_and_north_km(positions_km)
    pairs, thinned = _pairs(positions_km, edges_km)
    distances, estimates, counts = [], [], []
    for first, second, distance in pairs:
        if plane is not None and direction_degrees is not None:
            along = _points_along(plane[first] - plane[second], direction_degrees, tolerance_degrees)
            first, second, distance = first[along], second[along], distance[along]
        if len(distance):
            distances.append(distance.mean())
            estimates.append(_semivariance(by_place, first, second, robust))
            counts.append(len(distance))
    semivariance = np.array(estimates).T.reshape(*np.shape(values)[:-1], len(counts))
    return EmpiricalVariogram(np.array(distances), semivariance, np.array(counts, dtype=int), thinned)


def east_and_north_km(positions_km: Floats) -> Floats:
    """Earth-centred positions on the plane that touches the globe at their middle; plane ones as they are."""
    if positions_km.shape[1] == 2:
        return positions_km
    x, y, z = positions_km.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return np.asarray((positions_km - [x, y, z]) @ np.array([east, north]).T)


def pairs_by_bin(positions_km: Floats, edges_km: Floats) -> Iterator[Pairs]:
    """The pairs on which `empirical_variogram` rests: both places and their distance, bin by bin."""
    return iter(_pairs(positions_km, edges_km)[0])


def _pairs(positions_km: Floats, edges_km: Floats) -> tuple[tuple[Pairs, ...], bool]:
    """The pairs of each bin, and whether some were left out."""
    places, edges = (np.asarray(values, dtype=float).tobytes() for values in (positions_km, edges_km))
    return _remembered_pairs(places, positions_km.shape[1], edges, ALL_PAIRS_UP_TO_PLACES)


# The search is most of the work, and every index on one map has the same pairs.
@lru_cache(maxsize=2)
def _remembered_pairs(places: bytes, axes: int, edges: bytes, most: int) -> tuple[tuple[Pairs, ...], bool]:
    positions_km, edges_km = np.frombuffer(places).reshape(-1, axes), np.frombuffer(edges)
    sizes = _places_per_bin(positions_km, edges_km, most)
    return tuple(_pairs_by_bin(positions_km, edges_km, sizes)), bool((sizes < len(positions_km)).any())


def _shuffled(count: int) -> Integers:
    return np.random.default_rng(0).permutation(count)


def _places_per_bin(positions_km: Floats, edges_km: Floats, most: int) -> Integers:
    """Short distances have few pairs and keep all places; long ones have pairs to spare."""
    count = len(positions_km)
    if count <= most:
        return np.full(len(edges_km) - 1, count)
    pilot = np.sort(pdist(positions_km[_shuffled(count)[:_PILOT_PLACES]]))
    share_in_reach = (np.searchsorted(pilot, edges_km[1:], side="right") + 1) / len(pilot)
    return np.asarray(np.minimum(np.sqrt(2 * _PAIRS_PER_SEARCH / share_in_reach), count).astype(int))


def _pairs_by_bin(positions_km: Floats, edges_km: Floats, sizes: Integers) -> Iterator[Pairs]:
    """Both places and the distance of each pair, bin by bin. Bins of one size share a search."""
    order = _shuffled(len(positions_km))
    for size in np.unique(sizes)[::-1]:
        bins = np.flatnonzero(sizes == size)
        places = np.sort(order[:size])
        # The tree rounds distances differently, so it looks a little further than the edge.
        reach_km = edges_km[bins[-1] + 1] * (1 + 1e-9)
        first, second = places[KDTree(positions_km[places]).query_pairs(reach_km, output_type="ndarray").T]
        distance = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in positions_km.T))
        for number, (low, high) in zip(bins, pairwise(edges_km[bins[0] :]), strict=False):
            inside = np.flatnonzero((distance > low if number else distance >= low) & (distance <= high))
            yield first[inside], second[inside], distance[inside]


def _points_along(offsets_km: Floats, direction_degrees: float, tolerance_degrees: float) -> Mask:
    bearing = np.degrees(np.arctan2(offsets_km[:, 0], offsets_km[:, 1]))
    deviation = np.abs((bearing - direction_degrees + 90) % 180 - 90)
    # Two places at one address lie in every direction.
    return np.asarray((deviation <= tolerance_degrees) | ~offsets_km.any(axis=1))


def _semivariance(by_place: Floats, first: Integers, second: Integers, robust: bool) -> Floats:
    total = np.zeros(by_place.shape[1])
    step = max(1, _CHUNK_VALUES // len(total))
    for start in range(0, len(first), step):
        gaps = by_place.take(first[start : start + step], axis=0)
        gaps -= by_place.take(second[start : start + step], axis=0)
        total += np.sqrt(np.abs(gaps)).sum(axis=0) if robust else np.einsum("pv,pv->v", gaps, gaps)
    mean = total / len(first)
    return mean**4 / (2 * (0.457 + 0.494 / len(first))) if robust else mean / 2


def median_covariogram(positions_km: Floats, values: Floats, edges_km: Floats) -> Floats:
    """The mean product of two deviations from the median, for each bin that holds a pair."""
    deviations = values - np.median(values)
    bins = pairs_by_bin(positions_km, edges_km)
    return np.array([(deviations[one] * deviations[other]).mean() for one, other, _ in bins if len(one)])


def variogram_cloud(
    positions_km: Floats, values: Floats, edges_km: Floats, most_per_bin: int
) -> tuple[Floats, Floats]:
    """Distance and half the squared difference of a fixed random selection of each bin's pairs."""
    rng = np.random.default_rng(0)
    distances, halves = [], []
    for one, other, distance_km in pairs_by_bin(positions_km, edges_km):
        shown = rng.choice(len(one), min(len(one), most_per_bin), replace=False)
        distances.append(distance_km[shown])
        halves.append((values[one[shown]] - values[other[shown]]) ** 2 / 2)
    return np.concatenate(distances), np.concatenate(halves)


_MAX_CONDITION = 1e10


def loess(x: Floats, y: Floats, at: Floats, span: float = 0.75, degree: int = 2) -> Floats:
    """The curve through (x, y) at each of `at`, each fitted to the nearest share `span` of the points.

    Where those points are too few for the degree, a lower one is fitted.
    """
    neighbours = min(len(x), max(1, int(len(x) * span + 1e-5)))
    return np.array([_local_fit(x - centre, y, neighbours, degree) for centre in at])


def _local_fit(offsets: Floats, y: Floats, neighbours: int, degree: int) -> float:
    gaps = np.abs(offsets)
    radius = np.partition(gaps, neighbours - 1)[neighbours - 1]
    inside = np.flatnonzero(gaps < radius)
    if not len(inside):
        return float(y[gaps == radius].mean())
    scaled, values = offsets[inside] / radius, y[inside]
    closeness = 1 - np.abs(scaled) * scaled * scaled
    term = closeness * closeness * closeness
    moments, targets = [], []
    for power in range(2 * degree + 1):
        moments.append(term.sum())
        if power <= degree:
            targets.append(term @ values)
        term *= scaled
    for terms in range(degree + 1, 1, -1):
        normal = np.array([moments[row : row + terms] for row in range(terms)])
        if np.linalg.cond(normal) < _MAX_CONDITION:
            return float(np.linalg.solve(normal, targets[:terms])[0])
    return float(targets[0] / moments[0])
