"""The basket's groups and their COICOP classes, with their shares."""

from dataclasses import dataclass

import pandas as pd

from krimi_engine.core.messages import Message, Translated, listing
from krimi_engine.reporting.wording import group_labels
from krimi_engine.survey.model import Survey
from krimi_engine.survey.modelled import not_replaced, with_modelled

from ..server.cache import cached

_CLASS_DIGITS = 4


@dataclass(frozen=True)
class Branch:
    code: str
    name: Message
    share: float
    classes: tuple["Branch", ...] = ()


def basket_tree(survey: Survey) -> tuple[Branch, ...]:
    return cached(("basket-tree", survey.digest), lambda: _tree(survey))


def _tree(survey: Survey) -> tuple[Branch, ...]:
    whole = survey.whole_basket
    basket = with_modelled(whole[not_replaced(whole, survey)], survey)
    basket = basket.assign(share=basket["weight"] / basket["weight"].sum()).sort_values(
        "share", ascending=False, kind="stable"
    )
    labels = group_labels(survey)
    return tuple(
        Branch(group, labels[group], members["share"].sum(), _classes(members))
        for group, members in basket.groupby("group")
    )


def _classes(members: pd.DataFrame) -> tuple[Branch, ...]:
    """Named after their main products, which holds in every edition of COICOP."""
    digits = min(int(members["code"].str.len().min()), _CLASS_DIGITS)
    if digits <= 2 or (codes := members["code"].str[:digits]).nunique() < 2:
        return ()
    branches = []
    for code, products in members.groupby(codes):
        dotted = ".".join([code[:2], *code[2:]])
        names = [
            Translated(en=row.name, de=row.name_de or row.name)
            for row in products.fillna({"name_de": ""}).itertuples()
        ]
        branches.append(
            Branch(
                dotted,
                Message("{code} {name}", code=dotted, name=listing(names, 2, "; ")),
                products["share"].sum(),
            )
        )
    return tuple(branches)
