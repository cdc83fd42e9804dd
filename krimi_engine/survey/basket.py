"""Gives each quoted product its weight."""

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.survey.basket_file import BasketFile
from krimi_engine.survey.coicop import coicop_codes, is_national, move_weights
from krimi_engine.survey.products import DESCRIPTIONS, classified

_EQUAL_WEIGHTS = Note(
    "equal-weights",
    Message("There is no basket with weights, so all products have equal weights."),
)


def weighted_products(
    row_filter: RowFilter, quoted: pd.DataFrame, file: BasketFile | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The survey's basket, and its national products that have no quote.

    Quotes of products that a basket file gives no weight are left out.
    """
    if file is None:
        products = classified(quoted, row_filter.file, row_filter.notes)
        return products.assign(weight=_weights_beside_prices(row_filter))[["weight", *products]], None
    unquoted = file.products.index.difference(quoted.index)
    listed = file.products.reindex(quoted.index.append(unquoted).rename("product"))
    stated = listed[list(DESCRIPTIONS)].fillna("")
    described = stated.mask(stated == "", quoted[list(DESCRIPTIONS)].reindex(listed.index, fill_value=""))
    national = is_national(listed)
    # A quantity without a price gives no weight.
    priced = listed.index.isin(quoted.index) | (national & _has_weights(file))
    products = classified(described[priced], file.name, row_filter.notes)
    products = products.assign(weight=_product_weights(row_filter, file, listed[priced]))[
        ["weight", *products]
    ]
    if national.any():
        products["national"] = national[priced]
    lacking = listed[~priced].reindex(columns=["weight"])
    if len(lacking):
        lacking = lacking.join(classified(described[~priced], file.name, Notes()))
    if len(file.groups):
        products = _within_groups(row_filter, products, lacking, file)
    elif _has_weights(file):
        _note_lost_weight(row_filter, file.name, file.products["weight"].fillna(0), lacking.index)
        products = _with_moved(products, lacking)
    else:
        _note_lost_weight(row_filter, file.name, pd.Series(1.0, file.products.index), lacking.index)
        if "quantity" in listed:
            products["quantity"] = listed["quantity"].astype(float)
        else:
            row_filter.notes.append(_EQUAL_WEIGHTS)
            products["weight"] = 1.0
    is_quoted = products.index.isin(quoted.index)
    without_quote = products[~is_quoted & (products["weight"] > 0)]
    return _weighted_only(row_filter, products[is_quoted], file), without_quote if len(
        without_quote
    ) else None


def _has_weights(file: BasketFile) -> bool:
    return "weight" in file.products and bool(file.products["weight"].notna().any() or file.groups.empty)


def _with_moved(products: pd.DataFrame, lacking: pd.DataFrame) -> pd.DataFrame:
    moved = move_weights(products.fillna({"weight": 0.0}), lacking)
    return moved.assign(weight=moved["weight"].mask(products["weight"].isna()))


def _weighted_only(row_filter: RowFilter, products: pd.DataFrame, file: BasketFile) -> pd.DataFrame:
    if not (products["weight"] > 0).any():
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
    absent = products.index[products["weight"].isna()]
    detail = Message("The products are: {names}.", names=listing(absent, most=15))
    reason = Message("product without a weight in the basket")
    row_filter.leave_out(
        row_filter.rows["product"].isin(absent), "not-in-basket", reason, detail, warning=True
    )
    return products.drop(index=absent)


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


def _product_weights(row_filter: RowFilter, file: BasketFile, listed: pd.DataFrame) -> pd.Series:
    """NaN for a product that has none."""
    if _has_weights(file):
        return listed["weight"].astype(float)
    if "quantity" not in listed:
        return pd.Series(np.nan, listed.index)
    message = Message(
        "{file} has quantities, so each product's weight is its quantity times its mean price.",
        file=file.name,
    )
    row_filter.notes.add("weights-from-quantities", message)
    ordered = row_filter.rows.sort_values("price")
    prices = ordered.groupby(["product", "region"])["price"].mean().groupby("product").mean()
    return listed["quantity"].astype(float) * prices


def _note_lost_weight(row_filter: RowFilter, file: str, weights: pd.Series, absent: pd.Index) -> None:
    lost = weights[absent].sort_index().sort_values(ascending=False, kind="stable")
    if lost.sum() > 0:
        share = float(lost.sum() / weights.sum())
        message = Message(
            "{file}: {percent:.1f} % of the basket has no quotes, and its nearest relatives stand in for it: "
            "{names}.",
            file=file,
            percent=100 * share,
            names=listing(lost.index, most=10),
        )
        row_filter.notes.add("unquoted-basket", message, warning=share > 0.1)


def _within_groups(
    row_filter: RowFilter, products: pd.DataFrame, lacking: pd.DataFrame, file: BasketFile
) -> pd.DataFrame:
    """Each product takes a part of the narrowest listed group that holds it."""
    codes = coicop_codes(file.groups.index, file.name, row_filter.notes)
    labels = {str(label).casefold(): label for label in file.groups.index}
    deepest_first = sorted(codes, key=lambda label: -len(codes[label]))

    def holder(group: str, code: str) -> str | None:
        by_code = (label for label in deepest_first if code.startswith(codes[label]))
        return next(by_code, labels.get(group.casefold()))

    def with_holders(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(
            weight_group=pd.Series(map(holder, rows["group"], rows["code"]), rows.index, object)
        )

    products, has_own = with_holders(products), bool(products["weight"].notna().any())
    holders = products["weight_group"]
    if len(lacking):
        lacking = with_holders(lacking)
        products = _with_moved(products, lacking[lacking["weight_group"].isin(holders)])
    remaining, own = _without_subgroups(file.groups, codes), products["weight"]
    # In a group whose products have no weights of their own, all count alike.
    parts = own.mask(own.groupby(holders).transform("count") == 0, 1.0)
    shares = (parts / parts.groupby(holders).transform("sum")).mask(parts == 0, 0.0)
    products["weight"] = (shares * holders.map(remaining).astype(float)).mask(holders.isna(), own)
    message = Message(
        "{file} weights groups. Their products share each group's weight {how}.",
        file=file.name,
        how=Message("in proportion to their own weights") if has_own else Message("equally"),
    )
    row_filter.notes.add("group-weights", message)
    empty = remaining[~remaining.index.isin(holders)]
    _note_lost_weight(row_filter, file.name, remaining, empty.index)
    code = pd.Series([codes.get(label, "") for label in empty.index], empty.index, "str")
    lost = pd.DataFrame({"weight": empty, "code": code, "group": code.str[:2]})
    return _with_moved(products, lost).fillna({"weight_group": ""})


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
