"""What a reader must know of an index: what its basket rests on, and what could move it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, Plural, Translated, joined, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.options import STEADY_M
from krimi_engine.survey.products import product_listing, translated_names
from krimi_engine.survey.relatives import inherited_share, is_national

if TYPE_CHECKING:
    from krimi_engine.indices.result import IndexResult

# A doubtful quote is named from this effect on, in index points, and warned of from the second.
_NAMED_POINTS, _WARNING_POINTS = 0.1, 1.0
_MAX_MISSING_SHARE = 0.1
# The largest of a hundred normal differences between two runs, in Monte Carlo standard errors.
_SEED_REACH = 2.5 * np.sqrt(2)


def basket_shares(result: "IndexResult") -> dict[str, float]:
    """How much of the basket is `observed`, `imputed`, `national` and `missing`, on average over the map."""
    imputation = result.imputation
    own = result.weights * (1 - inherited_share(imputation.basket))
    national = is_national(imputation.basket)
    imputed = float(own @ imputation.imputed.mean(axis=1))
    shares = {"observed": float(own[~national].sum()) - imputed, "imputed": imputed}
    return shares | {"national": float(own[national].sum()), "missing": max(1 - float(own.sum()), 0.0)}


def index_notes(result: "IndexResult") -> Iterator[Note]:
    shares = basket_shares(result)
    message = Message(
        "Over all regions, {observed:.1f} % of the basket is observed, {imputed:.1f} % imputed, "
        "{national:.1f} % "
        "has one national price, and {missing:.1f} % is missing and carried by related products.",
        **{name: 100 * max(share, 0) for name, share in shares.items()},
    )
    yield Note("basket-coverage", message, warning=shares["missing"] > _MAX_MISSING_SHARE)
    yield from _quote_notes(result)
    largest = np.nan_to_num(result.mc_error).max()
    if 1 < result.imputation.m < STEADY_M and _SEED_REACH * largest >= 0.05:
        message = Message(
            "With {m} imputations, another seed can move a region's index by about {points:.1f} points, and "
            "change close verdicts. For steadier digits take more ({auto}).",
            m=result.imputation.m,
            points=_SEED_REACH * float(np.quantile(result.mc_error, 0.75)),
            auto=Setting("m", "auto"),
        )
        yield Note("monte-carlo-error", message)


def _quote_notes(result: "IndexResult") -> Iterator[Note]:
    review = result.review
    size, wild = np.abs(review["effect"].to_numpy()), review["wild"].to_numpy()
    named = np.flatnonzero(((size >= _NAMED_POINTS) & (review["quotes"].to_numpy() == 1)) | wild)
    if len(named):
        cases = review.take(named[:5]).to_dict("records")
        products = translated_names(result.imputation.basket.loc[[case["product"] for case in cases]])
        message = Message(
            "These doubtful quotes move an index most: {cases}. They stay in their own region's price.",
            cases=joined(list(map(_described, cases, products)), "; "),
        )
        margins = np.nan_to_num(result.pooled.interval()[1] - result.pooled.estimate)
        margin = margins[pd.Index(result.survey.regions.keys).get_indexer(review["region"])]
        alarming = wild & (size >= np.maximum(margin / 4, _WARNING_POINTS))
        yield Note("influential-quotes", message, warning=bool(alarming.any()))
    if wild.any():
        message = Plural(
            "{count:,} quote is off by a factor of more than 2. Other regions are imputed as if it "
            "were tame.",
            "{count:,} quotes are off by a factor of more than 2. Other regions are imputed as if "
            "they were tame.",
            count=int(wild.sum()),
        )
        yield Note("wild-quotes", message)
    if result.tamed_reference.any():
        message = Message(
            "Wild quotes are kept out of the reference price of {names}, since they would move every region. "
            "The indices therefore do not average exactly 100.",
            names=product_listing(result.imputation.basket[result.tamed_reference]),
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
