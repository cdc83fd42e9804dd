"""Gives each quoted product its weight."""

import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.findings import RowFilter
from krimi_engine.survey.basket_file import BasketFile
from krimi_engine.survey.coicop import coicop_codes
from krimi_engine.survey.products import DESCRIPTIONS, classified

_EQUAL_WEIGHTS = Note(
    "equal-weights",
    Message("There is no basket with weights, so all products have equal weights."),
)


def weighted_products(row_filter: RowFilter, quoted: pd.DataFrame, file: BasketFile | None) -> pd.DataFrame:
    """The survey's basket. Quotes of products that a basket file gives no weight are left out."""
    if file is None:
        products = classified(quoted, row_filter.file, row_filter.notes)
        return products.assign(weight=_weights_beside_prices(row_filter))[["weight", *products]]
    listed = file.products.reindex(quoted.index)
    stated = listed[list(DESCRIPTIONS)].fillna("")
    products = classified(stated.mask(stated == "", quoted), file.name, row_filter.notes)
    weights = _product_weights(row_filter, file, listed)
    if len(file.groups):
        weights = _within_groups(row_filter, products, weights, file)
    elif weights is None:
        row_filter.notes.append(_EQUAL_WEIGHTS)
        weights = pd.Series(1.0, index=products.index)
    else:
        _note_unquoted(row_filter, file, products.index)
    if not (weights > 0).any():
        raise InputError(
            Message(
                "{basket} gives no weight above zero to any product of {prices} ({quoted}). It lists: "
                "{listed}. Spell products and groups alike in both files, and give them weights.",
                basket=file.name,
                prices=row_filter.file,
                quoted=listing(products.index, most=3),
                listed=listing([*file.products.index, *file.groups.index], most=3),
            )
        )
    absent = weights.index[weights.isna()]
    detail = Message("The products are: {names}.", names=listing(absent, most=15))
    reason = Message("product without a weight in the basket")
    row_filter.leave_out(
        row_filter.rows["product"].isin(absent), "not-in-basket", reason, detail, warning=True
    )
    return products.assign(weight=weights)[["weight", *products]].drop(index=absent)


def _weights_beside_prices(row_filter: RowFilter) -> pd.Series | float:
    if "weight" in row_filter.rows:
        stated = row_filter.rows.groupby("product")["weight"]
        weights = stated.first()
        if (stated.nunique() == 1).all() and (weights >= 0).all() and weights.any():
            message = Message("its column of weights serves as the basket.")
            row_filter.note("weights-beside-prices", message)
            return weights
        message = Message(
            "its weights are not used, as they do not give each product one weight of zero or more."
        )
        row_filter.note("weights-unusable", message, warning=True)
    row_filter.notes.append(_EQUAL_WEIGHTS)
    return 1.0


def _product_weights(row_filter: RowFilter, file: BasketFile, listed: pd.DataFrame) -> pd.Series | None:
    """NaN for a product that has none; None if the file weights no products at all."""
    if "weight" in listed and (file.products["weight"].notna().any() or file.groups.empty):
        return listed["weight"].astype(float)
    if "quantity" not in listed:
        return None
    message = Message(
        "{file} has quantities, so each product's weight is its quantity times its mean price.",
        file=file.name,
    )
    row_filter.notes.add("weights-from-quantities", message)
    ordered = row_filter.rows.sort_values("price")
    prices = ordered.groupby(["product", "region"])["price"].mean().groupby("product").mean()
    return listed["quantity"].astype(float) * prices


def _note_unquoted(row_filter: RowFilter, file: BasketFile, quoted: pd.Index) -> None:
    absent = ~file.products.index.isin(quoted)
    if "weight" in file.products and file.products["weight"].sum() > 0:
        _note_lost_weight(row_filter, file.name, file.products["weight"].fillna(0), absent)
    elif absent.any():
        _note_lost_weight(row_filter, file.name, pd.Series(1.0, index=file.products.index), absent)


def _note_lost_weight(row_filter: RowFilter, file: str, weights: pd.Series, absent: Mask) -> None:
    lost = weights[absent].sort_index().sort_values(ascending=False, kind="stable")
    if lost.sum() > 0:
        share = float(lost.sum() / weights.sum())
        message = Message(
            "{file}: {percent:.1f} % of the basket has no quotes, and the index stands for the rest: "
            "{names}.",
            file=file,
            percent=100 * share,
            names=listing(lost.index, most=10),
        )
        row_filter.notes.add("unquoted-basket", message, warning=share > 0.1)


def _within_groups(
    row_filter: RowFilter, products: pd.DataFrame, own: pd.Series | None, file: BasketFile
) -> pd.Series:
    """Each product takes a part of the narrowest listed group that holds it."""
    codes = coicop_codes(file.groups.index, file.name, row_filter.notes)
    labels = {str(label).casefold(): label for label in file.groups.index}
    deepest_first = sorted(codes, key=lambda label: -len(codes[label]))

    def holder(group: str, code: str) -> str | None:
        by_code = (label for label in deepest_first if code.startswith(codes[label]))
        return next(by_code, labels.get(group.casefold()))

    holders = pd.Series(map(holder, products["group"], products["code"]), index=products.index, dtype=object)
    remaining = _without_subgroups(file.groups, codes)
    parts = pd.Series(1.0, index=products.index) if own is None else own
    # In a group whose products have no weights of their own, all count alike.
    parts = parts.mask(parts.groupby(holders).transform("count") == 0, 1.0)
    weights = (parts / parts.groupby(holders).transform("sum")).mask(parts == 0, 0.0) * holders.map(
        remaining
    ).astype(float)
    message = Message(
        "{file} weights groups. Their products share each group's weight {how}.",
        file=file.name,
        how=Message("equally") if own is None else Message("in proportion to their own weights"),
    )
    row_filter.notes.add("group-weights", message)
    _note_lost_weight(row_filter, file.name, remaining, ~remaining.index.isin(holders))
    return weights if own is None else weights.mask(holders.isna(), own)


def _without_subgroups(weights: pd.Series, codes: dict[str, str]) -> pd.Series:
    """Official tables list a division and its subgroups together; each keeps what the narrower ones leave."""
    label_of = {code: label for label, code in codes.items()}
    remaining = weights.astype(float).copy()
    for label, code in codes.items():
        wider = (
            label_of[code[:length]] for length in range(len(code) - 1, 1, -1) if code[:length] in label_of
        )
        if (parent := next(wider, None)) is not None:
            remaining[parent] -= weights[label]
    return remaining.round(9).clip(lower=0)
