"""The country-product-dummy regression: log price = product effect + region effect, by least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from krimi_engine.core.arrays import Floats, Integers, Mask


def linked_sets(seen: Mask) -> tuple[Integers, Integers]:
    """For each product and each region of a (product, region) table, the number of the set it is
    linked to."""
    table = sparse.csr_array(seen)
    _, labels = connected_components(sparse.block_array([[None, table], [table.T, None]]), directed=False)
    return labels[: len(seen)], labels[len(seen) :]


def linked_cells(seen: Mask, groups: Integers) -> Mask:
    """The cells that a chain of shared products inside their group reaches."""
    linked = np.zeros(seen.shape, dtype=bool)
    for group in np.unique(groups):
        products, regions = linked_sets(seen[groups == group])
        linked[groups == group] = products[:, None] == regions
    return linked


@dataclass(frozen=True, eq=False)
class CpdFit:
    """Region effects sum to zero in each linked set. `covariance` is theirs, for the `surveyed` regions."""

    surveyed: Integers
    product_effects: Floats
    region_effects: Floats
    covariance: Floats
    # NaN if the effects leave no degree of freedom.
    residual_variance: float
    df: int
    product_sets: Integers
    region_sets: Integers

    @classmethod
    def of(cls, log_prices: Floats) -> "CpdFit":
        """From a (product, region) table with NaN for gaps, in which every product has a price."""
        surveyed = np.flatnonzero(np.isfinite(log_prices).any(axis=0))
        logs = log_prices[:, surveyed]
        seen = np.isfinite(logs)
        product_sets, region_sets = linked_sets(seen)
        # With the product effects eliminated, the normal equations are a graph Laplacian.
        laplacian = np.diag(seen.sum(axis=0)) - seen.T @ (seen / seen.sum(axis=1, keepdims=True))
        averaging = (region_sets[:, None] == region_sets) / np.bincount(region_sets)[region_sets]
        inverse = np.linalg.inv(laplacian + averaging) - averaging
        regions = inverse @ np.nansum(logs - np.nanmean(logs, axis=1, keepdims=True), axis=0)
        products = np.nanmean(logs - regions, axis=1)
        df = int(seen.sum()) - len(products) - len(regions) + len(set(region_sets))
        variance = float(np.nansum((logs - regions - products[:, None]) ** 2)) / df if df else np.nan
        return cls(surveyed, products, regions, variance * inverse, variance, df, product_sets, region_sets)

    def fitted(self, regions: int) -> Floats:
        """(product, region) log prices, NaN where nothing links the two."""
        table = np.full((len(self.product_effects), regions), np.nan)
        linked = self.product_sets[:, None] == self.region_sets
        table[:, self.surveyed] = np.where(
            linked, self.product_effects[:, None] + self.region_effects, np.nan
        )
        return table
