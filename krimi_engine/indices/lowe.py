"""The Lowe index of each completed table: its quantities, and its sampling variance (thesis 6.1.1)."""

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.completed import Imputation

# Outlying quotes leave a product's reference price once they would move other regions by this many points.
_MAX_SPILL_POINTS = 0.25


def lowe_quantities(imputation: Imputation, weights: Floats, region_weights: Floats) -> tuple[Floats, Mask]:
    """(product, imputation): q with index = Σ_j q_j p_jr, and the products whose reference is winsorised.

    For expenditure weights q_j = 100 w_j / p̄_j. A basket of quantities keeps their proportions.
    """
    reference, excess, spill = reference_prices(imputation, weights, region_weights)
    winsorised = spill > 1
    reference = reference - (excess * winsorised)[:, None]
    shares = spending_at(reference, imputation, weights)
    return 100 * shares / shares.sum(axis=0) / reference, winsorised


def reference_prices(
    imputation: Imputation, weights: Floats, region_weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """(product, imputation) mean prices, what outlying quotes add to each product's, and how far that would
    move other regions, as a multiple of what is allowed."""
    reference = np.asarray(imputation.prices.reshape(-1, len(region_weights)) @ region_weights)
    reference, outlying = reference.reshape(len(weights), -1), imputation.outlier_excess
    excess = np.zeros(len(weights)) if outlying is None else outlying @ region_weights
    return reference, excess, np.abs(100 * weights * excess / reference.mean(axis=1)) / _MAX_SPILL_POINTS


def spending_at(reference: Floats, imputation: Imputation, weights: Floats) -> Floats:
    """(product, imputation): the weights at these prices, on any scale."""
    shares = weights[:, None] * np.ones_like(reference)
    if "base_price" in imputation.basket:
        base = imputation.basket["base_price"].to_numpy(dtype=float)[:, None]
        shares *= np.where(np.isnan(base), 1.0, reference / base)
    return shares


def priced(imputation: Imputation, quantities: Floats) -> tuple[Floats, Floats | None]:
    """(imputation, region): the cost of (product, imputation) quantities, and its sampling variance."""
    prices = imputation.prices
    cost = (quantities.T[:, None] @ prices.transpose(1, 0, 2))[:, 0]
    if imputation.sampling_variance is None:
        return cost, None
    # An observed price is the same in all imputations.
    first, observed = prices[:, 0].copy(), imputation.observed
    within = quantities.T**2 @ (first**2 * imputation.sampling_variance * observed)
    of_imputed = imputation.sampling_variance * ~observed
    if of_imputed.any():
        within += np.einsum("jm,jmr,jmr,jr->mr", quantities**2, prices, prices, of_imputed)
    # Prices that share errors are observed, or nearly the same in all imputations.
    within += imputation.shared_variance(quantities.mean(axis=1, keepdims=True) * first)
    return cost, np.maximum(within, 0)


# Prices are reduced this many at a time, so that no second array of their size is needed.
_CHUNK_VALUES = 1 << 17


def curvature_of_costs(prices: Floats, quantities: Floats) -> Floats:
    """(imputation, region): the share of the quantities' cost that is not linear in the log prices."""
    bent, cost = np.zeros(prices.shape[1:]), np.zeros(prices.shape[2])
    chosen, step = np.flatnonzero(quantities), max(1, _CHUNK_VALUES // prices[0].size)
    for start in range(0, len(chosen), step):
        products = chosen[start : start + step]
        ratios = (prices[products] / prices[products, :1]).astype(np.float32)
        logs = np.log(ratios)
        centres = np.exp(logs.mean(axis=1, keepdims=True))
        ratios -= centres * logs
        costs = quantities[products, None] * prices[products, 0]
        bent += np.einsum("jmr,jr->mr", ratios, costs.astype(np.float32))
        cost += (costs * centres[:, 0]).sum(axis=0)
    return np.asarray((bent - bent.mean(axis=0)) / cost)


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
