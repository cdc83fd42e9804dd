"""Which products a group's name stands for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.survey.coicop import coicop_digits
from krimi_engine.survey.model import Survey


def group_members(basket: pd.DataFrame, group: str) -> Mask:
    """The products with this label, or else under this COICOP code (`4`, `04`, `04.1` or `0411`)."""
    members = np.asarray(basket["group"].array == group)
    if members.any() or not (digits := coicop_digits(group)):
        return members
    return np.asarray((basket["group"] == digits) | basket["code"].str.startswith(digits))


def group_numbers(basket: pd.DataFrame) -> Integers:
    """Each product's group, counted from 0 in the order of their names."""
    groups = basket["group"].to_numpy()
    numbers = {group: at for at, group in enumerate(sorted({*groups}))}
    return np.array([numbers[group] for group in groups], dtype=np.intp)


def check_groups(survey: Survey, groups: Iterable[str]) -> None:
    for group in groups:
        if group not in survey.groups and not group_members(survey.whole_basket, group).any():
            raise InputError(
                Message(
                    "The survey has no group '{group}'. Its groups are {known}.",
                    group=group,
                    known=listing(survey.groups, most=15),
                )
            )


def products_where(basket: pd.DataFrame, kept: Mask) -> pd.DataFrame:
    """The basket itself if all are kept, since a copy of its text columns is slow."""
    return basket if kept.all() else basket[kept]
