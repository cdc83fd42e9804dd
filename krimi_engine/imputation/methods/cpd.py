"""The official method: each group's gaps from product and region effects, and nothing where no
quote links."""

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message
from krimi_engine.imputation.cpd import CpdFit
from krimi_engine.imputation.method import Method


def fill(prices: Floats, groups: Integers) -> Floats:
    filled = prices.copy()
    for group in np.unique(groups):
        filled[groups == group] = np.exp(CpdFit.of(np.log(prices[groups == group])).fitted(prices.shape[1]))
    return np.where(np.isnan(prices), filled, prices)


METHOD = Method(
    title=Message("CPD (official)"),
    description=Message(
        "The method of statistics offices: a gap gets the product's usual price at the region's "
        "level in that group. It says nothing about an unsurveyed region."
    ),
    fill=fill,
)
