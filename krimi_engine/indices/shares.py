"""How much of an index's basket is observed, imputed and assumed."""

from collections.abc import Mapping

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, joined
from krimi_engine.core.notes import Note
from krimi_engine.imputation.completed import Imputation
from krimi_engine.survey.coicop import inherited_share, is_national
from krimi_engine.survey.model import ASSUMED, of_origin
from krimi_engine.survey.unpriced import covered_share

_MAX_MISSING_SHARE = 0.1


def basket_shares(imputation: Imputation, weights: Floats) -> dict[str, float]:
    """How much of the basket is `observed`, `imputed`, `assumed`, `national` and `missing`, over the map.

    The groups that an index leaves out, as nobody priced them, are no part of its basket.
    """
    covered = covered_share(imputation.survey)
    own = weights * np.minimum((1 - inherited_share(imputation.basket)) / covered, 1)
    national, assumed = is_national(imputation.basket), of_origin(imputation.basket, ASSUMED)
    imputed = float(own @ imputation.imputed.mean(axis=1))
    return {
        "observed": max(float(own[~national & ~assumed].sum()) - imputed, 0.0),
        "imputed": imputed,
        "assumed": float(own[assumed].sum()),
        "national": float(own[national].sum()),
        "missing": max(1 - float(own.sum()), 0.0),
    }


def shares_in_words(shares: Mapping[str, float]) -> Message:
    """A national price, and one that related products stand in for, are assumptions too."""
    return Message(
        "Of the basket, {observed:.0f} % is observed, {imputed:.0f} % imputed and {assumed:.0f} % assumed.",
        observed=100 * shares["observed"],
        imputed=100 * shares["imputed"],
        assumed=100 * (shares["assumed"] + shares["national"] + shares["missing"]),
    )


def coverage_note(shares: Mapping[str, float]) -> Note:
    message = Message(
        "Over all regions, {observed:.1f} % of the basket is observed, {imputed:.1f} % imputed, "
        "{national:.1f} % has one national price, and {missing:.1f} % is missing and carried by related "
        "products.",
        **{name: 100 * max(share, 0) for name, share in shares.items()},
    )
    if shares["assumed"]:
        assumed = Message("The other {percent:.1f} % is assumed.", percent=100 * shares["assumed"])
        message = joined([message, assumed], " ")
    return Note("basket-coverage", message, warning=shares["missing"] > _MAX_MISSING_SHARE)
