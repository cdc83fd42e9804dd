"""The groups of the basket that nobody priced, and what the index assumes of them."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, joined, listing
from krimi_engine.core.notes import Note
from krimi_engine.survey.coicop import inherited_share, is_rent
from krimi_engine.survey.model import ASSUMED, Survey
from krimi_engine.survey.modelled import index_basket

# From the state parities of the US Bureau of Economic Analysis, 2023; see docs/sources.md.
USUAL_ELASTICITY, ELASTICITY_DEVIATION, REMAINDER = 0.1, 0.04, 0.03
_NOTE, _WARNING_SHARE = "unpriced-groups", 0.1
_settled: WeakKeyDictionary[Survey, dict[str, Survey]] = WeakKeyDictionary()


def unpriced_note(survey: Survey) -> list[Note]:
    if survey.unpriced is None:
        return []
    consequence = Message("The index covers only the rest ({setting}).", setting=Setting("unpriced"))
    return [
        _note(survey, survey.unpriced, _consequence(survey, "auto") if has_rents(survey) else consequence)
    ]


def _note(survey: Survey, groups: pd.DataFrame, consequence: Message) -> Note:
    largest = groups.groupby("group")["share"].sum().sort_values(ascending=False, kind="stable")
    names = [survey.group_names.get(group, group) for group in largest.index]
    fact = Message(
        "Nobody priced {percent:.0f} % of the basket: {names}.",
        percent=100 * largest.sum(),
        names=listing(names, 3, "; "),
    )
    return Note(_NOTE, joined([fact, consequence], " "), warning=bool(largest.sum() > _WARNING_SHARE))


def has_rents(survey: Survey) -> bool:
    basket = index_basket(survey)
    return bool((is_rent(basket) & (basket["weight"] > 0)).any())


def assuming(survey: Survey, rule: str) -> Survey:
    """The survey under a value of the option `unpriced`. One that has been settled stays as it is."""
    if survey.unpriced is None or (rule == "auto" and not has_rents(survey)):
        return survey
    known = _settled.setdefault(survey, {})
    if rule not in known:
        known[rule] = _assuming(survey, survey.unpriced, rule)
    return known[rule]


def _assuming(survey: Survey, groups: pd.DataFrame, rule: str) -> Survey:
    # A modelled product has brought a price, and a weight of its own, to its group.
    groups = groups[~groups["group"].isin([item.group_in({*groups["group"]}) for item in survey.modelled])]
    notes = [note for note in survey.notes if note.code != _NOTE]
    if groups.empty:
        return replace(survey, unpriced=None, notes=tuple(notes))
    notes.append(_note(survey, groups, _consequence(survey, rule)))
    if rule == "spread":
        return replace(survey, unpriced=None, notes=tuple(notes))
    share, total = groups["share"].sum(), survey.whole_basket["weight"].sum()

    def without_inheritance(basket: pd.DataFrame) -> pd.DataFrame:
        inherited = np.maximum(inherited_share(basket) - share, 0) / (1 - share)
        return basket.assign(weight=basket["weight"] * (1 - share), inherited=inherited)

    assumed = (
        groups.drop(columns="share")
        .rename_axis("product")
        .assign(
            weight=groups["share"] * total,
            origin=ASSUMED,
            elasticity=np.nan if rule == "auto" else 0.0 if rule == "flat" else float(rule),
            remainder=0.0 if rule == "flat" else REMAINDER,
        )
    )
    unquoted = [] if survey.unquoted is None else [without_inheritance(survey.unquoted)]
    return replace(
        survey,
        basket=without_inheritance(survey.basket),
        unquoted=pd.concat([*unquoted, assumed]),
        unpriced=None,
        true_prices=None,
        notes=tuple(notes),
    )


def _consequence(survey: Survey, rule: str) -> Message:
    if rule == "spread":
        return Message(
            "It is assumed to differ between regions as the priced part does. The intervals "
            "take that for a fact."
        )
    if rule == "flat":
        return Message("It is assumed to cost the same everywhere. The intervals take that for a fact.")
    if not has_rents(survey):
        message = Message(
            "{setting} needs rents, and no product is one. Give rent its COICOP code ({code}), or choose "
            "spread or flat.",
            setting=Setting("unpriced", rule),
            code=Setting("codes", ("PRODUCT", "04.1")),
        )
        raise InputError(message)
    return Message(
        "It is assumed to cost about {percent:.2g} % more where rents are 10 % higher. The intervals allow "
        "for the doubt in that.",
        percent=10 * (USUAL_ELASTICITY if rule == "auto" else float(rule)),
    )


def covered_share(survey: Survey) -> float:
    """The part of the basket that the index is of."""
    return 1.0 if survey.unpriced is None else 1 - float(survey.unpriced["share"].sum())
