"""Products that a model prices in every region, joined to the surveyed basket."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Plural
from krimi_engine.core.notes import Note
from krimi_engine.survey.groups import group_members
from krimi_engine.survey.model import ModelledProduct, Survey


def not_replaced(basket: pd.DataFrame, survey: Survey) -> Mask:
    """Whether each product stays, its group not being replaced by a modelled product."""
    replaced = np.zeros(len(basket), dtype=bool)
    for item in survey.modelled:
        if item.replaces_group:
            replaced |= group_members(basket, item.group)
    return ~replaced


def with_modelled(basket: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """The basket with a row for each modelled product, weighted so that it has its share."""
    if not survey.modelled:
        return basket
    total = (basket["weight"].sum() or 1.0) / (1 - sum(item.share for item in survey.modelled))
    rows = {
        item.product: {
            "weight": item.share * total,
            "name": item.product,
            "name_de": item.product,
            "group": item.group_in({*survey.basket["group"]}),
            "code": item.code,
        }
        for item in survey.modelled
    }
    return pd.concat([basket, pd.DataFrame.from_dict(rows, orient="index").rename_axis(basket.index.name)])


def modelled_prices(
    item: ModelledProduct, survey: Survey, m: int, multiple: bool, rng: np.random.Generator
) -> tuple[Floats, list[Note]]:
    """(imputation, region): m of the product's draws, or their mean for a single-imputation method."""
    draws = item.draws[:, pd.Index(item.regions).get_indexer(list(survey.regions.keys))]
    if not multiple:
        return draws.mean(axis=0, keepdims=True), []
    chosen = draws[np.resize(rng.permutation(len(draws)), m)]
    if m <= len(draws):
        return chosen, []
    message = Plural(
        "{product} comes with {count:,} draw, which is used in every imputation.",
        "{product} comes with {count:,} draws, fewer than there are imputations, so they are used more "
        "than once.",
        product=item.product,
        count=len(draws),
    )
    return chosen, [Note("modelled-draws-reused", message)]
