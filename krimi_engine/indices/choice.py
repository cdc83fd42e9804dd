"""Which products an index covers, how they are weighted, and what 100 stands for."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.indices.options import IndexChoice
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import group_members


def chosen_products(basket: pd.DataFrame, choice: IndexChoice) -> Mask:
    if choice.groups is None:
        return np.ones(len(basket), dtype=bool)
    chosen = np.zeros(len(basket), dtype=bool)
    for group in choice.groups:
        chosen |= group_members(basket, group)
    return chosen


def product_weights(basket: pd.DataFrame, choice: IndexChoice) -> Floats:
    """Weights that sum to 1 over the chosen products, and are 0 for the others."""
    weights = basket["weight"].to_numpy(dtype=float, copy=True)
    weights *= 100 / (weights.sum() or 1)
    for group, percent in choice.group_weights:
        members = group_members(basket, group)
        if members.any():
            inside = weights[members] if weights[members].any() else np.ones(members.sum())
            weights[members] = percent * inside / inside.sum()
    weights *= chosen_products(basket, choice)
    if not weights.any():
        raise InputError(
            Message(
                "The chosen groups have no product with a weight that passed screening. Choose other "
                "groups, give them a weight, or keep every product ({off}).",
                off=Setting("screening", "keep"),
            )
        )
    return np.asarray(weights / weights.sum())


def region_weights(regions: Regions, choice: IndexChoice) -> Floats:
    """Each region's share in the reference price of a product."""
    if choice.reference != "population":
        return np.full(len(regions), 1 / len(regions))
    people = regions.covariates.get("population", pd.Series(np.nan, index=list(regions.keys)))
    usable = people.to_numpy() >= 0
    if not (usable.all() and people.sum() > 0):
        raise InputError(
            Message(
                "A population-weighted reference needs the covariate 'population', which is missing for "
                "{regions}. Add it, or use the plain mean.",
                regions=listing(np.array(regions.names)[~usable]),
            )
        )
    return np.asarray(people.to_numpy() / people.sum())


def reference_position(regions: Regions, choice: IndexChoice) -> int:
    if choice.reference_region not in regions.keys:
        raise InputError(
            Message(
                "The reference region '{key}' is not on the map. Give one of its keys: {keys}.",
                key=str(choice.reference_region),
                keys=listing(regions.keys),
            )
        )
    return regions.keys.index(choice.reference_region)


def empty_region_notes(regions: Regions, complete: Mask, choice: IndexChoice) -> list[Note]:
    """Refuses a choice that needs a region without an index."""
    if complete.all():
        return []
    if not complete.any():
        raise InputError(
            Message(
                "No region has quotes that link it to all chosen products, so this method gives "
                "no index. Choose fewer groups, or another method."
            )
        )
    if choice.benchmark or (
        choice.reference == "region" and not complete[reference_position(regions, choice)]
    ):
        raise InputError(
            Message(
                "This method leaves regions empty that the reference or the published index "
                "needs. Choose another reference, or another method."
            )
        )
    message = Message(
        "{count:,} of {all:,} regions stay empty, because no quote links them to some of the "
        "chosen products. The mean is that of the others.",
        count=int((~complete).sum()),
        all=len(complete),
    )
    return [Note("regions-left-empty", message)]


def reference_shares(regions: Regions, choice: IndexChoice) -> Floats:
    """Each region's share in what stands at 100."""
    if choice.reference != "region":
        return region_weights(regions, choice)
    return np.eye(1, len(regions), reference_position(regions, choice)).ravel()
