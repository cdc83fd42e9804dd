"""Products priced by a model, such as rent: their file format, and how they join a survey."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.files import open_file
from krimi_engine.survey.model import ASSUMED, ModelledProduct, Survey, group_members, of_origin
from krimi_engine.survey.options import check_share

FORMAT = "krimi-product"
FORMAT_VERSION = 2
PRODUCT_FILE = "product.json"
_HOUSING, _RENTS = "04", "041"
_FIELDS = {"product": str, "group": str, "replaces_group": bool, "simulated": bool}


def product_bytes(product: ModelledProduct) -> bytes:
    """The product as JSON, with the draws of each region under its key."""
    check_share(product.share)
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: getattr(product, name) for name in _FIELDS},
        "share": product.share,
        "outside": list(product.outside),
        "draws": {
            region: [float(f"{price:.8g}") for price in prices]
            for region, prices in zip(product.regions, product.draws.T, strict=True)
        },
    }
    return (json.dumps(record, ensure_ascii=False, allow_nan=False) + "\n").encode()


def read_product(content: bytes, file: str) -> ModelledProduct:
    """The product in a file's content; `file` is its name for messages."""
    try:
        record = json.loads(content)
        if record["format"] != FORMAT:
            raise _no_product(file)
        if record["format_version"] > FORMAT_VERSION:
            message = Message(
                "{file} was written by a newer KriMI (format {version}). Update KriMI to read it.",
                file=file,
                version=record["format_version"],
            )
            raise InputError(message)
        return _product(record, file)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise _no_product(file) from error


def _product(record: dict[str, Any], file: str) -> ModelledProduct:
    draws = np.array(list(record["draws"].values()), dtype=float).T
    # Format 1 does not say which regions are extrapolated.
    outside = record["outside"] if record["format_version"] > 1 else []
    well_typed = isinstance(outside, list) and set(outside) <= record["draws"].keys()
    well_typed &= all(isinstance(record[name], kind) for name, kind in _FIELDS.items())
    if not (well_typed and draws.ndim == 2 and draws.size and (np.isfinite(draws) & (draws > 0)).all()):
        raise _no_product(file)
    return ModelledProduct(
        share=float(record["share"]),
        regions=tuple(record["draws"]),
        outside=tuple(outside),
        draws=draws,
        **{name: record[name] for name in _FIELDS},
    )


def _no_product(file: str) -> InputError:
    message = Message(
        "{file} is not an intact product file. Give the product.json that `krimi krige` or "
        "`krimi hedonic` writes for a named product.",
        file=file,
    )
    return InputError(message)


def add_product_file(survey: Survey, path: Path) -> Survey:
    """The survey with the product of a product.json."""
    file = open_file(path)
    source, extended = file.source("product"), add_product(survey, read_product(file.data, file.name))
    return replace(extended, sources=(*extended.sources, source))


def add_product(survey: Survey, product: ModelledProduct) -> Survey:
    """The survey with one more modelled product, whose draws are put in the order of the survey's map."""
    _check_fit(survey, product)
    column = {region: number for number, region in enumerate(product.regions)}
    keys = survey.regions.keys
    aligned = replace(product, regions=keys, draws=product.draws[:, [column[key] for key in keys]])
    message = Message(
        "{product} is priced by a model in all {regions:,} regions, with its uncertainty, and takes "
        "{percent:.3g} % of the basket.",
        product=product.product,
        regions=len(keys),
        percent=100 * product.share,
    )
    return replace(
        survey,
        modelled=(*survey.modelled, aligned),
        group_names={_HOUSING: Message("Housing"), **survey.group_names}
        if product.code[:2] == _HOUSING
        else survey.group_names,
        simulated=survey.simulated or product.simulated,
        # The true index of a simulation knows nothing of the new product.
        true_prices=None,
        notes=(
            *survey.notes,
            Note("modelled-product", message),
            *_replacement_notes(survey, product),
            *_outside_notes(survey, product),
        ),
    )


def _replacement_notes(survey: Survey, product: ModelledProduct) -> list[Note]:
    basket, values = survey.whole_basket, {"product": product.product, "group": product.group}
    if not product.replaces_group:
        twins = basket[group_members(basket, product.group if len(product.code) > 2 else _RENTS)]
        message = Message(
            "{product} is added beside the surveyed {names}. If they price the same thing it "
            "counts twice; then let it replace their group.",
            names=listing(twins["name"]),
            **values,
        )
        return (
            [Note("modelled-beside-surveyed", message, warning=True)]
            if len(twins) and product.code[:2] == twins["code"].iloc[0][:2]
            else []
        )
    if (replaced := basket[group_members(basket, product.group)]).empty:
        message = Message(
            "{product} is to replace the group '{group}', but no surveyed product belongs to it. "
            "If the survey prices the same thing, it now counts twice. Its groups are {known}.",
            known=listing(survey.groups, 15),
            **values,
        )
        return [Note("nothing-replaced", message, warning=True)]
    message = Message(
        "{product} replaces these surveyed products of the group '{group}' ({count:,}): {names}.",
        count=len(replaced),
        names=listing(replaced["name"], 12),
        **values,
    )
    return [Note("products-replaced", message)]


def _outside_notes(survey: Survey, product: ModelledProduct) -> list[Note]:
    names = [
        name
        for key, name in zip(survey.regions.keys, survey.regions.names, strict=True)
        if key in product.outside
    ]
    message = Message(
        "{product} has no data in or near these regions, so its price there is a guess, and "
        "their index is much less sure ({count:,}): {names}.",
        product=product.product,
        count=len(names),
        names=listing(names, 10),
    )
    return [Note("modelled-outside", message, warning=True)] if names else []


def _check_fit(survey: Survey, product: ModelledProduct) -> None:
    check_share(product.share)
    missing = sorted(set(survey.regions.keys) - set(product.regions))
    if missing:
        message = Message(
            "{product} has no price for the regions {missing}. Estimate it on the map of the survey.",
            product=product.product,
            missing=listing(missing),
        )
        raise InputError(message)
    if product.product in {
        *survey.whole_basket.index[~of_origin(survey.whole_basket, ASSUMED)],
        *(other.product for other in survey.modelled),
    }:
        message = Message(
            "The survey already has a product {product}. Give the new one another name.",
            product=product.product,
        )
        raise InputError(message)
    total = product.share + sum(other.share for other in survey.modelled)
    if total >= 1:
        message = Message(
            "The modelled products would take {percent:.0f} % of the basket. Lower their shares.",
            percent=100 * total,
        )
        raise InputError(message)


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


_NO_PRODUCTS = pd.DataFrame()


def unquoted_products(survey: Survey) -> pd.DataFrame:
    unquoted = survey.unquoted
    return _NO_PRODUCTS if unquoted is None else unquoted[not_replaced(unquoted, survey)]


def index_basket(survey: Survey) -> pd.DataFrame:
    """The whole basket, with the modelled products and without those that they replace."""
    whole = survey.whole_basket
    return with_modelled(whole[not_replaced(whole, survey)], survey)
