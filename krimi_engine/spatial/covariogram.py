"""The empirical covariogram around the median (Cressie and Glonek), and the variogram cloud."""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.spatial.variogram import pairs_by_bin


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
