"""The country-product-dummy regression: log price = product effect + region effect, by least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.models.interface import Diagnostics, Fit, FixedFit, PriceBlock
from krimi_engine.imputation.options import Remember
from krimi_engine.imputation.prepared.prices import PreparedPrices
from krimi_engine.parallel.workers import Workers
from krimi_engine.survey.coicop import is_national
from krimi_engine.survey.model import group_numbers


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
    # NaN if the effects leave no degree of freedom.
    covariance: Floats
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
        return cls(surveyed, products, regions, variance * inverse, df, product_sets, region_sets)

    def fitted(self, regions: int) -> Floats:
        """(product, region) log prices, NaN where nothing links the two."""
        table = np.full((len(self.product_effects), regions), np.nan)
        linked = self.product_sets[:, None] == self.region_sets
        table[:, self.surveyed] = np.where(
            linked, self.product_effects[:, None] + self.region_effects, np.nan
        )
        return table


class CpdModel:
    """The official method: each group's gaps from product and region effects, in the survey's own period.

    It has no price for a cell that no chain of shared products reaches, and so none for an unsurveyed region.
    """

    name, title, uses = "cpd", Message("CPD (official)"), frozenset[str]()

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        regional = np.flatnonzero(~is_national(prices.basket))
        observed, groups = prices.prices[regional], group_numbers(prices.basket)[regional]
        filled = observed.copy()
        for group in np.unique(groups):
            effects = CpdFit.of(np.log(observed[groups == group]))
            filled[groups == group] = np.exp(effects.fitted(observed.shape[1]))
        filled = np.where(np.isnan(observed), filled, observed)
        empty = np.zeros(prices.prices.shape, dtype=bool)
        empty[regional] = np.isnan(filled)
        filled = np.where(empty[regional], np.nanmean(filled, axis=1, keepdims=True), filled)
        return FixedFit(Diagnostics(empty=empty), (PriceBlock(regional, filled[:, None]),))


def link_notes(prices: PreparedPrices) -> list[Note]:
    """Whether the surveyed regions can be compared through products that they share."""
    seen = ~prices.gaps[~is_national(prices.basket)]
    surveyed = np.flatnonzero(seen.any(axis=0))
    # Mostly the products of the best-surveyed region reach all others.
    if seen[seen[:, seen.sum(axis=0).argmax()]].any(axis=0).sum() == len(surveyed):
        return []
    sets = linked_sets(seen[:, surveyed])[1]
    if len(set(sets)) < 2:
        return []
    apart = surveyed[sets != np.bincount(sets).argmax()]
    message = Message(
        "The surveyed regions fall into {count:,} sets that share no product, so the quotes "
        "cannot say which set is more expensive. Apart from the largest stand: {names}. Give "
        "like products the same name, or survey some in every set.",
        count=len(set(sets)),
        names=listing(np.array(prices.survey.regions.names)[apart]),
    )
    return [Note("regions-unlinked", message, warning=True)]
