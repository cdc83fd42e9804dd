"""The Lowe index of each completed table, and its outlet sampling variance (thesis 6.1.1)."""

import numpy as np

from krimi_engine.core.arrays import Floats

# Prices are reduced this many at a time, so that no second array of their size is needed.
_CHUNK_VALUES = 1 << 17


def lowe_index(
    prices: Floats, weights: Floats, region_weights: Floats, sampling_variance: Floats | None = None
) -> tuple[Floats, Floats | None]:
    """Index and within variance as (imputation, region), from prices as (product, imputation, region).

    Lowe_r = 100 Σ_j w_j p_jr / p̄_j, and U_r = 100² Σ_j w_j² (p_jr / p̄_j)² v_jr for the squared relative
    sampling errors v, given as (product, region).
    """
    index = np.zeros(prices.shape[1:])
    within = np.zeros(prices.shape[1:])
    chosen = np.flatnonzero(weights)
    step = max(1, _CHUNK_VALUES // prices[0].size)
    for start in range(0, len(chosen), step):
        products = chosen[start : start + step]
        points = np.asarray(prices[products], dtype=float)
        reference = np.einsum("jmr,r->jm", points, region_weights)
        points *= (100 * weights[products, None] / reference)[:, :, None]
        index += points.sum(axis=0)
        if sampling_variance is not None:
            within += np.einsum("jmr,jmr,jr->mr", points, points, sampling_variance[products])
    return index, None if sampling_variance is None else within


def relative_to(index: Floats, within: Floats | None, region: int) -> tuple[Floats, Floats | None]:
    """The index with one region at 100, whose sampling error then enters every other region's."""
    base = index[:, [region]]
    ratio = 100 * index / base
    if within is None:
        return ratio, None
    variance = ratio**2 * (within / index**2 + within[:, [region]] / base**2)
    variance[:, region] = 0
    return ratio, variance
