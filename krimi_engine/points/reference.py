"""The reference dwelling or outlet: what a regional estimate is the price of."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import column_names
from krimi_engine.listings.attributes import is_number
from krimi_engine.points.design import TrendDesign
from krimi_engine.points.periods import PERIOD


def reference_attributes(
    design: TrendDesign, attributes: pd.DataFrame, given: tuple[tuple[str, str], ...], latest: str | None
) -> tuple[Floats, list[Note]]:
    """The design rows of all points, with the given attributes and the period set to one value."""
    fixed: dict[str, object] = {PERIOD: latest} if latest else {}
    fixed |= reference_values(design, attributes, given)
    changed = attributes.copy()
    for name, value in fixed.items():
        changed[name] = value
    for column in design.columns:
        if set(column_names(column.term)) <= set(fixed) and np.isnan(column(changed.head(1))).any():
            name = column_names(column.term)[0]
            wanted = Message("a value for which {term} exists", term=column.label)
            raise _impossible(name, str(fixed[name]), wanted)
    described = [name for name in design.names if name != PERIOD]
    notes = [_reference_note(described, given)] if described else []
    return design.of_attributes(changed), notes + _extrapolation_notes(fixed, attributes)


def reference_values(
    design: TrendDesign, attributes: pd.DataFrame, given: tuple[tuple[str, str], ...]
) -> dict[str, object]:
    return {name: _value(name, text, design, attributes) for name, text in given}


def _value(name: str, text: str, design: TrendDesign, attributes: pd.DataFrame) -> object:
    if name not in design.names:
        raise InputError(
            Message(
                "The reference names '{name}', which is no attribute of the model. Its attributes: {known}.",
                name=name,
                known=listing(design.names, 20) if design.names else Message("none"),
            )
        )
    if is_number(attributes[name]):
        number = pd.to_numeric(text, errors="coerce")
        if not np.isfinite(number):
            raise _impossible(name, text, Message("a number such as 72.5"))
        return float(number)
    levels = {level.casefold(): level for level in attributes[name].value_counts().index if level}
    if text.casefold() not in levels:
        raise _impossible(name, text, Message("one of {known}", known=listing(levels.values(), 12)))
    return levels[text.casefold()]


def _impossible(name: str, text: str, wanted: Message) -> InputError:
    return InputError(
        Message("The reference sets {name} to '{text}'. Give {wanted}.", name=name, text=text, wanted=wanted)
    )


def _reference_note(names: list[str], given: tuple[tuple[str, str], ...]) -> Note:
    reference = Message("the same mix as in all points together")
    if given:
        reference = Message(
            "{given}, and otherwise the mix of all points",
            given=listing((f"{name} = {text}" for name, text in given), 20),
        )
    message = Message(
        "The regression takes out the effect of {names}. So regions compare like with like: each is priced "
        "for {reference}.",
        names=listing(names, 20),
        reference=reference,
    )
    return Note("reference", message)


def _extrapolation_notes(fixed: dict[str, object], attributes: pd.DataFrame) -> list[Note]:
    outside = [
        name
        for name, value in fixed.items()
        if isinstance(value, float) and not attributes[name].min() <= value <= attributes[name].max()
    ]
    if not outside:
        return []
    message = Message(
        "The reference lies outside the observed range of {names}, so its price is an extrapolation.",
        names=listing(outside),
    )
    return [Note("reference-outside", message, warning=True)]
