"""The basket of an imputation: what screening leaves, and what needs no quote."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.modelled import not_replaced, with_modelled
from krimi_engine.imputation.options import THRESHOLDS, Options
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import move_weights
from krimi_engine.survey.screening import NO_RULES, THESIS, Thresholds

_NO_PRODUCTS = pd.DataFrame()


def thresholds_of(options: Options) -> Thresholds:
    if options.screen is False and not options.by_thesis:
        return NO_RULES
    given = {name: value for name in THRESHOLDS if (value := getattr(options, name)) is not None}
    if options.drop_flat:
        given = {"min_variation_percent": THESIS.min_variation_percent, **given, "drop_flat": True}
    return replace(THESIS if options.by_thesis else NO_RULES, **given)


def unquoted_national(survey: Survey) -> pd.DataFrame:
    national = survey.national
    return _NO_PRODUCTS if national is None else national[not_replaced(national, survey)]


def final_basket(survey: Survey, kept: Mask, prices: Floats) -> pd.DataFrame:
    """`prices` are the completed ones of the kept products.

    With quantities, `weight` is the cost at `base_price`, the mean over all regions.
    """
    basket = survey.basket if kept.all() else survey.basket[kept]
    if "quantity" in basket:
        base = np.array([table.mean() for table in prices[: len(basket)]])
        basket = basket.assign(base_price=base, weight=basket["quantity"] * base)
    if len(national := unquoted_national(survey)):
        basket = pd.concat([basket, national])
    if (screened_out := ~kept & not_replaced(survey.basket, survey)).any():
        basket = move_weights(basket, survey.basket[screened_out])
    return with_modelled(basket, survey)
