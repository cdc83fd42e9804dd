"""Index formulas that use each region's own quantities (thesis 6.1), and those quantities as a full table.

Prices and quantities are (product, region). Bilateral formulas set every region against a base, given as
(product, 1) or region by region, and return ratios. Multilateral ones return levels on an arbitrary scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completed import Imputation
from krimi_engine.indices.choice import chosen_products, product_weights, reference_shares
from krimi_engine.indices.options import FORMULAS, IndexChoice

# GEKS and chain-linking compare every pair of regions.
MAX_PAIRED_REGIONS = 3000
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


NO_QUANTITIES = Message(
    "These formulas weight prices by what each region itself buys, and this basket has one set of weights "
    "for all regions. To switch them on, give the basket a row per region and product, with a column "
    "'quantity' or 'expenditure'."
)
_FITTING_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class RegionalBaskets:
    """`amounts` is (product, region), for the products at these positions of the imputation's basket."""

    products: Integers
    amounts: Floats
    are_expenditures: bool
    notes: tuple[Note, ...]

    def quantities(self, prices: Floats) -> Floats:
        """A given expenditure buys less in an imputation where the price is higher."""
        return self.amounts / prices if self.are_expenditures else self.amounts


def regional_baskets(imputation: Imputation, choice: IndexChoice) -> RegionalBaskets:
    """An edited weight changes its group's amounts in all regions alike."""
    given, basket, regions = imputation.survey.quantities, imputation.basket, imputation.survey.regions
    chosen = chosen_products(basket, choice)
    if given is None:
        raise InputError(NO_QUANTITIES)
    column = "quantity" if "quantity" in given else "expenditure"
    table = given.groupby(["product", "region"])[column].sum(min_count=1).unstack()
    amounts = table.reindex(index=basket.index, columns=list(regions.keys)).to_numpy(dtype=float)
    bought = np.nansum(amounts, axis=1) > 0
    products = np.flatnonzero(chosen & bought)
    if not len(products):
        raise InputError(
            Message("No product of the chosen groups has a regional quantity or expenditure. Choose others.")
        )
    amounts = amounts[products]
    # A region that buys nothing has no basket of its own to price.
    amounts[:, np.nansum(amounts, axis=0) == 0] = np.nan
    notes = []
    if (chosen & ~bought).any():
        message = Message(
            "Left out of these formulas, because no region has a quantity or expenditure for them: {names}.",
            names=listing(basket["name"][chosen & ~bought]),
        )
        notes.append(Note("product-without-quantities", message, warning=True))
    if np.isnan(amounts).any():
        message = Plural(
            "{count:,} of {cells:,} regional quantities or expenditures is not given, in {names}. It "
            "follows the buying pattern of the other regions; the intervals do not allow for that.",
            "{count:,} of {cells:,} regional quantities or expenditures are not given, in {names}. They "
            "follow the buying pattern of the other regions; the intervals do not allow for that.",
            count=int(np.isnan(amounts).sum()),
            cells=amounts.size,
            names=listing(np.array(regions.names)[np.isnan(amounts).any(axis=0)]),
        )
        notes.append(Note("quantities-filled", message, warning=True))
        prices = np.array([imputation.prices[product].mean() for product in products])
        amounts = _filled(amounts, prices if column == "quantity" else np.ones(len(products)))
    if choice.group_weights:
        edited, usual = (product_weights(basket, each)[products] for each in (choice, IndexChoice()))
        amounts = amounts * np.divide(edited, usual, out=np.ones(len(usual)), where=usual > 0)[:, None]
    return RegionalBaskets(products, amounts, column == "expenditure", tuple(notes))


def _filled(amounts: Floats, unit_values: Floats) -> Floats:
    """Gaps become the product's usual amount times the region's size, both fitted to the given cells.

    Sizes are measured in money, so that the unit of one product has no effect on another.
    """
    given, known = ~np.isnan(amounts), np.nan_to_num(amounts)
    has_basket = given.any(axis=0)
    sizes = np.ones(amounts.shape[1])
    for _ in range(_FITTING_ROUNDS):
        usual = known.sum(axis=1) / (given @ sizes)
        sizes[has_basket] = (unit_values @ known)[has_basket] / ((unit_values * usual) @ given)[has_basket]
    sizes[~has_basket] = sizes[has_basket].mean()
    return np.where(given, amounts, np.outer(usual, sizes))


_BILATERAL = {"laspeyres": laspeyres, "paasche": paasche, "fisher": fisher, "tornqvist": tornqvist}


def formula_draws(
    imputation: Imputation, choice: IndexChoice, of_shops: Floats
) -> tuple[Floats, Floats | None, tuple[Note, ...]]:
    """(imputation, region): the index under the chosen formula, and its sampling variance.

    `of_shops` is what shops add to the Lowe index's relative variance, and so about to that of any formula.
    """
    name, reference = choice.index_formula, reference_shares(imputation.survey.regions, choice)
    baskets = regional_baskets(imputation, choice)
    compute = _index_function(imputation, name, baskets, reference)
    draws, within = [], []
    if reference.max() == 1:
        of_shops = (of_shops + of_shops @ reference) * (1 - reference)
    for position in range(imputation.m):
        prices = np.asarray(imputation.prices[baskets.products, position], dtype=float)
        quantities = baskets.quantities(prices)
        levels = compute(prices, quantities)
        # The mean of noisy unit values lies above the nation's own, which would lower every index.
        draws.append(100 * (levels / (levels @ reference) if imputation.survey.of_purchases else levels))
        if imputation.sampling_variance is not None:
            errors = imputation.sampling_variance[baskets.products]
            relative = _relative_variance(prices, quantities, errors, reference, FORMULAS[name].own_share)
            within.append(draws[-1] ** 2 * np.maximum(relative + of_shops, 0))
    return np.array(draws), np.array(within) if within else None, baskets.notes


def _index_function(
    imputation: Imputation, name: str, baskets: RegionalBaskets, reference: Floats
) -> Callable[[Floats, Floats], Floats]:
    if name in _BILATERAL:
        return lambda p, q: _BILATERAL[name](p, q, p @ reference[:, None], q @ reference[:, None])
    if name != "geary-khamis" and len(reference) > MAX_PAIRED_REGIONS:
        raise InputError(
            Message(
                "{formula} compares every pair of regions, which is too much for more than {most:,} regions. "
                "Choose Geary-Khamis or Fisher.",
                formula=FORMULAS[name].title,
                most=MAX_PAIRED_REGIONS,
            )
        )
    levels_of: Callable[[Floats, Floats], Floats] = geks if name == "geks" else geary_khamis
    if name == "chain":
        # One tree for all imputations, so that they differ in prices alone.
        mean_prices = np.array([imputation.prices[product].mean(axis=0) for product in baskets.products])
        links = similarity_links(mean_prices, baskets.quantities(mean_prices))
        levels_of = partial(chain_linked, links=links)

    def rebased(prices: Floats, quantities: Floats) -> Floats:
        levels = levels_of(prices, quantities)
        return np.asarray(levels / (levels @ reference))

    return rebased


def _relative_variance(
    prices: Floats, quantities: Floats, errors: Floats, reference: Floats, own_share: float
) -> Floats:
    """To first order, a price's relative error enters the index with its share of the basket's cost."""

    def variance_at(at_prices: Floats, at_errors: Floats) -> Floats:
        own = spending_shares(at_prices, quantities)
        common = spending_shares(at_prices, quantities @ reference[:, None])
        return np.asarray(((own_share * own + (1 - own_share) * common) ** 2 * at_errors).sum(axis=0))

    variance = variance_at(prices, errors)
    if reference.max() == 1:
        base = [reference.argmax()]
        variance += variance_at(prices[:, base], errors[:, base])
        variance[base] = 0
    return variance
