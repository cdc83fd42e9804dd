"""The index under another formula or other weights, and how much that changes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.indices.choice import product_weights, region_weights
from krimi_engine.indices.formulas import MAX_PAIRED_REGIONS
from krimi_engine.indices.inference import ranks_of
from krimi_engine.indices.lowe import lowe_index
from krimi_engine.indices.options import FORMULAS, LOWE, IndexChoice
from krimi_engine.indices.result import IndexResult, compute_index


@dataclass(frozen=True, eq=False)
class Change:
    """`table` has a row per region: `name`, `before`, `after`, `change`, `rank_before` and `rank_after`.

    `shift` is the mean change, such as a new reference causes. `largest` is the key of the region that moves
    most apart from that shift, and `beyond_interval` counts those that so leave their earlier interval,
    if they had one.
    """

    table: pd.DataFrame
    shift: float
    largest: str
    typical_points: float
    beyond_interval: int | None
    ranks_changed: int


def formula_table(result: IndexResult) -> pd.DataFrame:
    """A row for each formula and region. A formula that this map is too large for is left out."""
    paired = len(result.survey.regions) <= MAX_PAIRED_REGIONS
    names = [name for name in (LOWE, *FORMULAS) if paired or name not in ("geks", "chain")]
    indices = (
        compute_index(result.imputation, replace(result.choice, index_formula=name)).index for name in names
    )
    tables = [table[["region", "name", "index", "lower", "upper"]] for table in indices]
    return pd.concat(tables, keys=names, names=["formula"]).reset_index("formula")


def index_change(before: pd.DataFrame, after: pd.DataFrame) -> Change:
    """How two index tables of one map differ. Each has `region`, `name`, `index`, `lower` and `upper`."""
    old, new = before["index"].to_numpy(), after["index"].to_numpy()
    on_old_scale = new * old.mean() / new.mean()
    moved, margin = np.abs(on_old_scale - old), (before["upper"] - before["index"]).to_numpy()
    # A reference region stays at 100, however the others move.
    moved[(margin < 1e-9) & np.isclose(new, old, rtol=1e-12)] = 0
    table = pd.DataFrame(
        {
            "name": before["name"].to_numpy(),
            "before": old,
            "after": new,
            "change": new - old,
            "rank_before": ranks_of(old),
            "rank_after": ranks_of(new),
        },
        index=pd.Index(before["region"]),
    )
    return Change(
        table,
        shift=float(new.mean() - old.mean()),
        largest=str(table.index[moved.argmax()]),
        typical_points=float(np.median(moved)),
        beyond_interval=None if np.isnan(margin).any() else int((moved > margin + 1e-9).sum()),
        ranks_changed=int((table["rank_before"] != table["rank_after"]).sum()),
    )


def monte_carlo_noise(*results: IndexResult) -> float:
    """The difference in points that another seed seldom exceeds, even in the less certain regions."""
    errors = np.nan_to_num([result.index["mc_error"].to_numpy() for result in results])
    return float(2 * np.sqrt(2) * np.quantile(errors, 0.9, axis=1).max())


LARGEST_SHARE = 0.95


def group_shares(basket: pd.DataFrame, choice: IndexChoice) -> pd.Series:
    """The share of each chosen group that has products; they sum to 1."""
    shares = pd.Series(product_weights(basket, choice)).groupby(basket["group"].to_numpy()).sum()
    return shares if choice.groups is None else shares[shares.index.isin(choice.groups)]


def doubled_share(share: float) -> float:
    """A group's share of the basket once its weight is doubled, and all others keep theirs."""
    return min(float(2 * share / (1 + share)), LARGEST_SHARE)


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
    return str(group), doubled_share(shares[group])
