"""The groups' shares of the basket: reading them, changing one, and finding the one that matters most."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.indices.choice import product_weights, region_weights
from krimi_engine.indices.lowe import lowe_index
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult

LARGEST_SHARE = 0.95


def group_shares(basket: pd.DataFrame, choice: IndexChoice) -> pd.Series:
    """The share of each chosen group that has products; they sum to 1."""
    shares = pd.Series(product_weights(basket, choice)).groupby(basket["group"].to_numpy()).sum()
    return shares if choice.groups is None else shares[shares.index.isin(choice.groups)]


def with_group_share(basket: pd.DataFrame, choice: IndexChoice, group: str, share: float) -> IndexChoice:
    """The choice under which the group has this share, and the others keep their proportions."""
    percent = 100 * group_shares(basket, IndexChoice())
    percent.update(pd.Series(dict(choice.group_weights), dtype=float))
    others = percent[group_shares(basket, choice).index].drop(group).sum()
    if not others:
        return choice
    weight = float(f"{others * share / (1 - share):.4g}")
    return replace(choice, group_weights=tuple({**dict(choice.group_weights), group: weight}.items()))


def most_influential_group(result: IndexResult) -> tuple[str, float]:
    """The group that moves the map most when its weight is doubled, and its share after that."""
    imputation, reference = result.imputation, region_weights(result.survey.regions, result.choice)
    shares, groups = group_shares(imputation.basket, result.choice), imputation.basket["group"].to_numpy()
    parts = np.array(
        [
            lowe_index(imputation.prices, result.weights * (groups == g), reference)[0].mean(axis=0)
            for g in shares.index
        ]
    )
    index = parts.sum(axis=0)
    doubled = (index + parts) / (1 + shares.to_numpy()[:, None])
    group = shares.index[np.abs(doubled - index).mean(axis=1).argmax()]
    return str(group), min(float(2 * shares[group] / (1 + shares[group])), LARGEST_SHARE)
