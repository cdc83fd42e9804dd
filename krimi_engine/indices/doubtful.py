"""What doubtful quotes do to an index."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message, Plural, Translated, joined, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completed import Imputation
from krimi_engine.indices.rubin import Pooled
from krimi_engine.survey.products import product_listing, translated_names

_COLUMNS = [
    "row",
    "region",
    "name",
    "product",
    "price",
    "expected",
    "against",
    "wild",
    "effect",
    "quotes",
    "key",
    "score",
]
# A doubtful quote is named from this effect on, in index points, and warned of from the second.
_NAMED_POINTS, _WARNING_POINTS = 0.1, 1.0


def ranked_by_effect(imputation: Imputation, weights: Floats, points_per_price: Floats) -> pd.DataFrame:
    if imputation.quote_review is None:
        return pd.DataFrame(columns=[*_COLUMNS]).astype({"effect": float, "wild": bool, "score": float})
    regions, doubtful = imputation.survey.regions, imputation.quote_review.doubtful
    product = imputation.basket.index.get_indexer(doubtful["product"])
    names = np.array(regions.names, dtype=object)[pd.Index(regions.keys).get_indexer(doubtful["region"])]
    effect = doubtful["excess"].to_numpy() * points_per_price[product]
    order = np.argsort(-np.abs(effect), kind="stable")
    table = doubtful.assign(name=names, effect=effect)[_COLUMNS]
    return table.take(order[weights[product[order]] > 0]).reset_index(drop=True)


def quote_notes(
    imputation: Imputation, review: pd.DataFrame, pooled: Pooled, winsorised_reference: Mask
) -> Iterator[Note]:
    size, outlying = np.abs(review["effect"].to_numpy()), review["wild"].to_numpy()
    named = np.flatnonzero(((size >= _NAMED_POINTS) & (review["quotes"].to_numpy() == 1)) | outlying)
    if len(named):
        cases = review.take(named[:5]).to_dict("records")
        products = translated_names(imputation.basket.loc[[case["product"] for case in cases]])
        message = Message(
            "These doubtful quotes move an index most: {cases}. They stay in their own region's price.",
            cases=joined(list(map(_described, cases, products)), "; "),
        )
        margins = np.nan_to_num(pooled.interval()[1] - pooled.estimate)
        margin = margins[pd.Index(imputation.survey.regions.keys).get_indexer(review["region"])]
        alarming = outlying & (size >= np.maximum(margin / 4, _WARNING_POINTS))
        yield Note("influential-quotes", message, warning=bool(alarming.any()))
    if outlying.any():
        message = Plural(
            "{count:,} quote is off by a factor of more than 2. Other regions are imputed as if it "
            "were less extreme (winsorised).",
            "{count:,} quotes are off by a factor of more than 2. Other regions are imputed as if "
            "they were less extreme (winsorised).",
            count=int(outlying.sum()),
        )
        yield Note("wild-quotes", message)
    if winsorised_reference.any():
        message = Message(
            "Outlying quotes are kept out of the reference price of {names}, since they would move every "
            "region. The indices therefore do not average exactly 100.",
            names=product_listing(imputation.basket[winsorised_reference]),
        )
        yield Note("reference-tamed", message)


def _described(case: Mapping[str, Any], product: Translated) -> Message:
    return Message(
        "row {row}, {product} in {name}, {price:,.6g} against an expected {expected:,.4g}: "
        "{effect:+.1f} points",
        **{key: case[key] for key in ("name", "price", "expected", "effect")},
        product=listing([product]),
        row=str(case["row"]),
    )
