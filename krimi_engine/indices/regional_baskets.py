"""What each region buys, as a full table for the formulas that need one."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.indices.result import IndexResult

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


def regional_baskets(result: IndexResult) -> RegionalBaskets:
    given, basket, regions = result.survey.quantities, result.imputation.basket, result.survey.regions
    if given is None:
        raise InputError(NO_QUANTITIES)
    column = "quantity" if "quantity" in given else "expenditure"
    table = given.groupby(["product", "region"])[column].sum(min_count=1).unstack()
    amounts = table.reindex(index=basket.index, columns=list(regions.keys)).to_numpy(dtype=float)
    bought = np.nansum(amounts, axis=1) > 0
    products = np.flatnonzero(result.chosen & bought)
    if not len(products):
        raise InputError(
            Message("No product of the chosen groups has a regional quantity or expenditure. Choose others.")
        )
    amounts = amounts[products]
    # A region that buys nothing has no basket of its own to price.
    amounts[:, np.nansum(amounts, axis=0) == 0] = np.nan
    notes = []
    if (result.chosen & ~bought).any():
        message = Message(
            "Left out of these formulas, because no region has a quantity or expenditure for them: {names}.",
            names=listing(basket["name"][result.chosen & ~bought]),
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
        prices = np.array([result.imputation.prices[product].mean() for product in products])
        amounts = _filled(amounts, prices if column == "quantity" else np.ones(len(products)))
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
