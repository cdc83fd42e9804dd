"""The basket's groups and their COICOP classes, with their shares."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from math import fsum
from typing import Any

from krimi_engine.core.messages import Message
from krimi_engine.reporting.wording import by_weight, class_name, group_labels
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
    basket, labels = index_basket(survey), group_labels(survey)
    products = by_weight(basket.assign(share=basket["weight"] / basket["weight"].sum()))
    return tuple(
        Branch(group, labels[group], fsum(row.share for row in members), _classes(members))
        for group, members in _grouped(products, lambda row: row.group)
    )


def _classes(members: list[Any]) -> tuple[Branch, ...]:
    digits = min(*(len(row.code) for row in members), _CLASS_DIGITS)
    classes = _grouped(members, lambda row: row.code[:digits])
    if digits <= 2 or len(classes) < 2:
        return ()
    branches = []
    for code, products in classes:
        dotted = ".".join([code[:2], *code[2:]])
        branches.append(Branch(dotted, class_name(dotted, products), fsum(row.share for row in products)))
    return tuple(branches)


def _grouped(rows: list[Any], key: Callable[[Any], str]) -> list[tuple[str, list[Any]]]:
    """Pandas would take milliseconds for each class, and a page waits for all of them."""
    return [(name, [*members]) for name, members in groupby(sorted(rows, key=key), key)]
