"""The basket's groups and their COICOP classes, with their shares."""

from dataclasses import dataclass

import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.reporting.wording import class_name, group_labels
from krimi_engine.survey.model import Survey
from krimi_engine.survey.modelled import index_basket

_CLASS_DIGITS = 4


@dataclass(frozen=True)
class Branch:
    code: str
    name: Message
    share: float
    classes: tuple["Branch", ...] = ()


def basket_tree(survey: Survey) -> tuple[Branch, ...]:
    basket = index_basket(survey)
    basket = basket.assign(share=basket["weight"] / basket["weight"].sum()).sort_values(
        "share", ascending=False, kind="stable"
    )
    labels = group_labels(survey)
    return tuple(
        Branch(group, labels[group], members["share"].sum(), _classes(members))
        for group, members in basket.groupby("group")
    )


def _classes(members: pd.DataFrame) -> tuple[Branch, ...]:
    digits = min(int(members["code"].str.len().min()), _CLASS_DIGITS)
    if digits <= 2 or (codes := members["code"].str[:digits]).nunique() < 2:
        return ()
    branches = []
    for code, products in members.groupby(codes):
        dotted = ".".join([code[:2], *code[2:]])
        branches.append(Branch(dotted, class_name(dotted, products), products["share"].sum()))
    return tuple(branches)
