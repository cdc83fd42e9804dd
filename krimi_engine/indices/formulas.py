"""Index formulas that use each region's own quantities (thesis 6.1, in their standard definitions).

Prices and quantities are (product, region). Bilateral formulas set every region against a base, given as
(product, 1) or region by region, and return ratios. Multilateral ones return levels on an arbitrary scale.
"""

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message

_ROUNDS = 10_000
_SETTLED = 1e-13


def spending_shares(prices: Floats, quantities: Floats) -> Floats:
    spending = prices * quantities
    return np.asarray(spending / spending.sum(axis=0))


def _cost_ratio(prices: Floats, base_prices: Floats, basket: Floats) -> Floats:
    return np.asarray((prices * basket).sum(axis=0) / (base_prices * basket).sum(axis=0))


def laspeyres(prices: Floats, quantities: Floats, base_prices: Floats, base_quantities: Floats) -> Floats:
    return _cost_ratio(prices, base_prices, base_quantities)


def paasche(prices: Floats, quantities: Floats, base_prices: Floats, base_quantities: Floats) -> Floats:
    return _cost_ratio(prices, base_prices, quantities)


def fisher(prices: Floats, quantities: Floats, base_prices: Floats, base_quantities: Floats) -> Floats:
    both = _cost_ratio(prices, base_prices, base_quantities) * _cost_ratio(prices, base_prices, quantities)
    return np.sqrt(both)


def tornqvist(prices: Floats, quantities: Floats, base_prices: Floats, base_quantities: Floats) -> Floats:
    shares = (spending_shares(prices, quantities) + spending_shares(base_prices, base_quantities)) / 2
    return np.asarray(np.exp((shares * np.log(prices / base_prices)).sum(axis=0)))


def _log_laspeyres_matrix(prices: Floats, quantities: Floats) -> Floats:
    """[r, k] sets region r against base k. Its negative transpose is the Paasche matrix."""
    log_cost = np.log(prices.T @ quantities)
    return np.asarray(log_cost - np.diagonal(log_cost))


def geks(prices: Floats, quantities: Floats) -> Floats:
    """The geometric mean of a region's Fisher indices against all regions."""
    log_laspeyres = _log_laspeyres_matrix(prices, quantities)
    return np.asarray(np.exp((log_laspeyres.mean(axis=1) - log_laspeyres.mean(axis=0)) / 2))


def similarity_links(prices: Floats, quantities: Floats) -> Integers:
    """The spanning tree with the least gap between Laspeyres and Paasche along its links.

    Rows are a region and the one it is linked to, which is region 0 or stands in an earlier row.
    """
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    log_laspeyres = _log_laspeyres_matrix(prices, quantities)
    # A length of zero would mean no link; adding to all lengths leaves the shortest tree as it is.
    tree = minimum_spanning_tree(np.triu(1 + np.abs(log_laspeyres + log_laspeyres.T), 1))
    order, linked_to = breadth_first_order(tree, 0, directed=False)
    return np.column_stack([order[1:], linked_to[order[1:]]])


def chain_linked(prices: Floats, quantities: Floats, links: Integers) -> Floats:
    """Fisher indices multiplied along the links of a spanning tree."""
    regions, bases = links.T
    steps = fisher(prices[:, regions], quantities[:, regions], prices[:, bases], quantities[:, bases])
    levels = np.ones(prices.shape[1])
    for region, base, step in zip(regions, bases, steps, strict=True):
        levels[region] = levels[base] * step
    return levels


def geary_khamis(prices: Floats, quantities: Floats) -> Floats:
    """Each region's spending over its cost at common prices, which are the mean prices after deflation."""
    bought = quantities.sum(axis=1) > 0
    spending, quantities = (prices * quantities)[bought], quantities[bought]
    levels = np.ones(prices.shape[1])
    for _ in range(_ROUNDS):
        common_prices = spending @ (1 / levels) / quantities.sum(axis=1)
        earlier, levels = levels, spending.sum(axis=0) / (common_prices @ quantities)
        levels /= levels.mean()
        if np.abs(levels - earlier).max() < _SETTLED:
            return np.asarray(levels)
    raise InputError(
        Message(
            "The Geary-Khamis index does not settle, because the regions buy almost no product in common. "
            "Choose GEKS instead."
        )
    )
