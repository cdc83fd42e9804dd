"""The index under another formula or other weights, and how much that changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.indices import formulas
from krimi_engine.indices.choice import product_weights, reference_shares, region_weights
from krimi_engine.indices.formulas import RegionalBaskets, regional_baskets
from krimi_engine.indices.inference import interval_columns, ranks_of
from krimi_engine.indices.lowe import lowe_index
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.rubin import pool

# GEKS and chain-linking compare every pair of regions.
MAX_PAIRED_REGIONS = 3000


@dataclass(frozen=True)
class IndexFormula:
    """`own_share` is how far the formula weights by a region's own basket rather than the reference's."""

    title: Message
    description: Message
    own_share: float


FORMULAS = {
    "laspeyres": IndexFormula(
        verbatim("Laspeyres"),
        Message("What the reference's shopping costs in each region."),
        0.0,
    ),
    "paasche": IndexFormula(
        verbatim("Paasche"),
        Message("What each region's own shopping costs there, against its cost at the reference's prices."),
        1.0,
    ),
    "fisher": IndexFormula(
        verbatim("Fisher"),
        Message("The middle way between Laspeyres and Paasche."),
        0.5,
    ),
    "tornqvist": IndexFormula(
        verbatim("Törnqvist"),
        Message("Price differences weighted by the mean spending shares of the region and the reference."),
        0.5,
    ),
    "geks": IndexFormula(
        verbatim("GEKS"),
        Message("Fisher comparisons with all regions, averaged so that they agree with each other."),
        0.5,
    ),
    "chain": IndexFormula(
        Message("Chain-linking"),
        Message("Fisher comparisons between the most similar regions, joined step by step."),
        0.5,
    ),
    "geary-khamis": IndexFormula(
        verbatim("Geary-Khamis"),
        Message(
            "Each region's own shopping against one common price list, on which large regions weigh most."
        ),
        1.0,
    ),
}
_BILATERAL = {
    "laspeyres": formulas.laspeyres,
    "paasche": formulas.paasche,
    "fisher": formulas.fisher,
    "tornqvist": formulas.tornqvist,
}


@dataclass(frozen=True, eq=False)
class FormulaIndex:
    """`table` has a row per region: `region`, `name`, `index`, `lower` and `upper`."""

    table: pd.DataFrame
    notes: tuple[Note, ...]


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


def formula_index(result: IndexResult, name: str) -> FormulaIndex:
    """The chosen groups under one of FORMULAS, in each imputation and pooled, against the same reference."""
    check_choice("formula", name, tuple(FORMULAS))
    imputation, regions = result.imputation, result.survey.regions
    baskets, reference = regional_baskets(result), reference_shares(result.survey.regions, result.choice)
    compute = _index_function(result, name, baskets, reference)
    draws, within = [], []
    # Shops raise the variance of every formula by about as much as that of the Lowe index.
    amounts = result.points_per_price[:, None] * imputation.prices[:, 0]
    shared = imputation.shared_variance(amounts) / result.pooled.estimate**2
    if reference.max() == 1:
        shared = (shared + shared @ reference) * (1 - reference)
    for position in range(imputation.m):
        prices = np.asarray(imputation.prices[baskets.products, position], dtype=float)
        quantities = baskets.quantities(prices)
        draws.append(100 * compute(prices, quantities))
        if imputation.sampling_variance is not None:
            errors = imputation.sampling_variance[baskets.products]
            relative = _relative_variance(prices, quantities, errors, reference, FORMULAS[name].own_share)
            within.append(draws[-1] ** 2 * np.maximum(relative + shared, 0))
    pooled = pool(np.array(draws), np.array(within) if within else None, positive=True)
    table = pd.DataFrame({"region": regions.keys, "name": regions.names, **interval_columns(pooled, "index")})
    return FormulaIndex(table, baskets.notes)


def _index_function(
    result: IndexResult, name: str, baskets: RegionalBaskets, reference: Floats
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
    levels_of: Callable[[Floats, Floats], Floats] = formulas.geks if name == "geks" else formulas.geary_khamis
    if name == "chain":
        # One tree for all imputations, so that they differ in prices alone.
        mean_prices = np.array(
            [result.imputation.prices[product].mean(axis=0) for product in baskets.products]
        )
        links = formulas.similarity_links(mean_prices, baskets.quantities(mean_prices))
        levels_of = partial(formulas.chain_linked, links=links)

    def rebased(prices: Floats, quantities: Floats) -> Floats:
        levels = levels_of(prices, quantities)
        return np.asarray(levels / (levels @ reference))

    return rebased


def _relative_variance(
    prices: Floats, quantities: Floats, errors: Floats, reference: Floats, own_share: float
) -> Floats:
    """To first order, a price's relative error enters the index with its share of the basket's cost."""

    def variance_at(at_prices: Floats, at_errors: Floats) -> Floats:
        own = formulas.spending_shares(at_prices, quantities)
        common = formulas.spending_shares(at_prices, quantities @ reference[:, None])
        return np.asarray(((own_share * own + (1 - own_share) * common) ** 2 * at_errors).sum(axis=0))

    variance = variance_at(prices, errors)
    if reference.max() == 1:
        base = [reference.argmax()]
        variance += variance_at(prices[:, base], errors[:, base])
        variance[base] = 0
    return variance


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
