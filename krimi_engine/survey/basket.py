"""Gives each quoted product its weight."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.text import cell_text, plain_key
from krimi_engine.survey.basket_file import BasketFile
from krimi_engine.survey.coicop import coicop_codes, is_national, is_rent, move_weights
from krimi_engine.survey.products import ALL, DESCRIPTIONS, OTHER, classified

_EQUAL_WEIGHTS = Note(
    "equal-weights", Message("There is no basket with weights, so all products have equal weights.")
)


@dataclass(frozen=True, eq=False)
class Weighted:
    """The priced products, the national ones that have no quote, and the groups that nobody priced."""

    products: pd.DataFrame
    national: pd.DataFrame | None = None
    unpriced: pd.DataFrame | None = None


def weighted_products(row_filter: RowFilter, quoted: pd.DataFrame, file: BasketFile | None) -> Weighted:
    """Tables are as `Survey` has them.

    Quotes of products that a basket file gives no weight are left out.
    """
    if file is None:
        products = classified(quoted, row_filter.file, row_filter.notes)
        return Weighted(products.assign(weight=_weights_beside_prices(row_filter))[["weight", *products]])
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
    unpriced = None
    if len(file.groups):
        products, unpriced = _within_groups(row_filter, products, lacking, file)
    elif _has_weights(file):
        unpriced = _unpriced(products, lacking, file.products["weight"].sum())
        _note_lost_weight(
            row_filter, file.name, file.products["weight"].fillna(0), lacking.index.difference(unpriced.index)
        )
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
    return Weighted(
        _weighted_only(row_filter, products[is_quoted], file),
        without_quote if len(without_quote) else None,
        unpriced if unpriced is not None and len(unpriced) else None,
    )


def _unpriced(products: pd.DataFrame, lacking: pd.DataFrame, total: float) -> pd.DataFrame:
    """Those of `lacking` that share neither group nor division with a priced product."""
    lacking = lacking[lacking["weight"] > 0].reindex(columns=["weight", "name", "name_de", "group", "code"])
    priced = products[products["weight"] > 0]
    # Without any groups, only rents are known to be unlike the rest.
    groups = {*priced["group"]} - ({ALL, OTHER} if is_rent(priced).any() else set())
    divisions = {*priced["code"].str[:2]} - {""}
    apart = lacking[~lacking["group"].isin(groups) & ~lacking["code"].astype(str).str[:2].isin(divisions)]
    return apart.assign(share=apart["weight"] / total)


def _has_weights(file: BasketFile) -> bool:
    return "weight" in file.products and bool(file.products["weight"].notna().any() or file.groups.empty)


def _with_moved(products: pd.DataFrame, lacking: pd.DataFrame) -> pd.DataFrame:
    moved = move_weights(products.fillna({"weight": 0.0}), lacking)
    return moved.assign(weight=moved["weight"].mask(products["weight"].isna()))


def _weighted_only(row_filter: RowFilter, products: pd.DataFrame, file: BasketFile) -> pd.DataFrame:
    if not (products["weight"] > 0).any():
        message = Message(
            "{basket} gives no weight above zero to any product of {prices} ({quoted}). It lists: "
            "{listed}. Spell products and groups alike in both files, and give them weights.",
            basket=file.name,
            prices=row_filter.file,
            quoted=listing(products.index, most=3),
            listed=listing([*file.products.index, *file.groups.index], most=3),
        )
        raise InputError(message)
    absent = products.index[products["weight"].isna()]
    detail = Message(
        "The products are: {names}. If the basket calls one otherwise, rename it ({setting}).",
        names=listing(absent, most=15),
        setting=Setting("renamed"),
    )
    reason = Message("product without a weight in the basket")
    row_filter.leave_out(
        row_filter.rows["product"].isin(absent), "not-in-basket", reason, detail, warning=True
    )
    return products.drop(index=absent)


def _weights_beside_prices(row_filter: RowFilter) -> pd.Series | float:
    if "spent" in row_filter.rows and row_filter.rows["spent"].notna().all():
        row_filter.note("weights-from-spending", Message("the households' spending gives the weights."))
        return row_filter.rows.groupby("product")["weight"].first()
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
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each product takes a part of the narrowest listed group that holds it. The unpriced groups follow."""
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
    code = pd.Series([codes.get(label, "") for label in empty.index], empty.index, "str")
    lost = pd.DataFrame({"weight": empty, "code": code, "group": code.str[:2]})
    labelled = lost.assign(
        name=lost.index, name_de=lost.index, group=lost["group"].mask(code == "", lost.index)
    )
    unpriced = _unpriced(products, labelled, products["weight"].sum() + empty.sum())
    _note_lost_weight(row_filter, file.name, remaining, empty.index.difference(unpriced.index))
    return _with_moved(products, lost).fillna({"weight_group": ""}), unpriced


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


def as_edited(
    file: BasketFile | None, quoted: pd.DataFrame, options: ReadOptions
) -> tuple[BasketFile | None, pd.DataFrame]:
    """The basket file and the quoted products, with the codes and weights that the user has set."""
    listed = quoted.index if file is None else quoted.index.union(file.products.index)
    spellings, codes = {plain_key(name): name for name in listed}, {}
    for product, code in options.codes:
        if plain_key(cell_text(product)) not in spellings or not coicop_codes([code], "", Notes()):
            message = Message(
                "{setting} does not fit. Give one of the products ({names}) a COICOP code such as 04.1.",
                setting=Setting("codes", (product, code)),
                names=listing(listed),
            )
            raise InputError(message)
        codes[spellings[plain_key(cell_text(product))]] = code

    def coded(table: pd.DataFrame) -> pd.DataFrame:
        new = table.index.to_series().map(codes)
        return table.assign(coicop=new.fillna(table["coicop"]), group=table["group"].mask(new.notna(), ""))

    if codes:
        quoted, file = coded(quoted), file and replace(file, products=coded(file.products))
    if options.basket_weights:
        nothing = pd.DataFrame(columns=list(DESCRIPTIONS), dtype="str")
        file = file or BasketFile(
            str(ReadOptions.declared()["basket_weights"].label), nothing, pd.Series(), None
        )
        file = replace(file, groups=pd.Series(dict(options.basket_weights)))
    return file, quoted
