"""The phrases that the answers about places are made of."""

from collections.abc import Sequence
from math import isnan

import numpy as np
import pandas as pd

from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import InContext, Message, joined, verbatim
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.maps.builtin import DISTRICT_CREDITS
from krimi_engine.reporting.figures.index import VERDICT_NAMES
from krimi_engine.survey.model import Survey

NOTHING = verbatim("")
INTERVAL = Message("Very likely (95\u00a0% interval)")
IS_REFERENCE = Message("**{name}** is the reference, so its price level is **100**.")
LEVEL = Message("Its price level is **{index:,.1f}**{interval}.")
RANKS = Message("Counted from the most expensive, it ranks **{rank:,} of {count:,}**{interval}.")
NOT_COLLECTED = Message("No prices were collected here in this period; all are estimated.")
COLLECTED = Message("Prices collected here cover {share} of the basket.")
COST = Message("The basket costs **{cost}**{interval}.")
WORTH = Message("What costs {given} in {a} costs about **{there}** in {b}.")
SAME_REGION = Message("Both are the same region. Choose another.")
SPAN = Message("{low} to {high}")
VERY_LIKELY = Message(" (very likely {span})")
PERCENT = Message("{shown}\u00a0%")


def sentences(*parts: Message | None) -> Message:
    """Several messages in a row, with a space between them."""
    return joined([part for part in parts if part is not None], " ")


def number(value: float, spec: str = ",.1f") -> Message:
    if isnan(value):
        return verbatim("–")
    return Message(f"{{value:{spec}}}", value=float(value))


def amount_format(values: pd.Series | float) -> str:
    """Whole numbers for large amounts, and about four digits for small ones."""
    size = float(np.nanmedian(np.abs(values)))
    return f",.{0 if size >= 500 else 1 if size >= 200 else 2 if size >= 0.5 else 4}f"


def has_builtin_map(survey: Survey) -> bool:
    return survey.regions.credits == DISTRICT_CREDITS


def money(value: float, survey: Survey, spec: str) -> Message:
    return in_currency(number(value, spec), survey)


def in_currency(amount: Message, survey: Survey) -> Message:
    """In the survey's currency, if that is known. The built-in German maps have euros."""
    currency = survey.currency or ("EUR" if has_builtin_map(survey) else "")
    if sign := {"EUR": "€", "USD": "$", "GBP": "£"}.get(currency):
        return InContext("money", "{currency}{amount}", currency=sign, amount=amount)
    return joined([amount, *([currency] if currency else [])], "\u00a0")


def span(lower: float, upper: float, spec: str = ",.1f") -> Message:
    if isnan(lower):
        return verbatim("–")
    low, high = number(lower, spec), number(upper, spec)
    return low if str(low) == str(high) else SPAN.filled(low=low, high=high)


def spans(
    table: pd.DataFrame, language: Language, spec: str = ",.1f", ends: Sequence[str] = ("lower", "upper")
) -> list[str]:
    """The intervals of a table as cells that do not break."""
    joint = SPAN.filled(low="", high="").render(language).replace(" ", "\u00a0")
    lows, highs = (_texts(table[end], spec, language) for end in ends)
    return [low if low == high else low + joint + high for low, high in zip(lows, highs, strict=True)]


def _texts(values: pd.Series, spec: str, language: Language) -> list[str]:
    return [
        "–" if isnan(value) else format_number(value, spec, language).replace("-", "−")
        for value in values.tolist()
    ]


def very_likely(lower: float, upper: float, spec: str = ",.1f") -> Message:
    """The interval in brackets, to follow a figure in a sentence; nothing if there is none."""
    if isnan(lower) or format(lower, spec) == format(upper, spec):
        return NOTHING
    return VERY_LIKELY.filled(span=span(lower, upper, spec))


def chance(probability: float) -> Message:
    """Whole per cents, and never certainty: a few imputations cannot support more."""
    if isnan(probability):
        return verbatim("–")
    if probability > 0.99:
        return Message("over 99\u00a0%")
    if probability < 0.01:
        return Message("under 1\u00a0%")
    return percent(100 * probability, ".0f")


def percent(value: float, spec: str = ",.1f") -> Message:
    return PERCENT.filled(shown=number(value, spec))


def name_of(survey: Survey, key: str) -> str:
    return survey.regions.names[survey.regions.keys.index(key)]


def reference_name(result: IndexResult) -> Message:
    """What stands at 100, to follow "than" or "als"."""
    if result.choice.reference == "region":
        return verbatim(name_of(result.survey, str(result.choice.reference_region)))
    if result.choice.benchmark is not None:
        return Message("the published base")
    if result.choice.reference == "population":
        return Message("the average by population")
    return Message("the average")


def hundred_is(result: IndexResult) -> Message:
    return Message("100 is {reference}", reference=reference_name(result))


def difference(ratio: float, verdict: str, first: str, second: Message | str) -> Message:
    """Says whether the first place is more expensive than the second, as firmly as is known."""
    gap = abs(100 * ratio - 100)
    values = {
        "first": first,
        "second": second,
        "gap": percent(gap, ",.0f" if gap >= 9.95 else ".1f"),
        "way": VERDICT_NAMES["higher" if ratio > 1 else "cheaper"],
    }
    if gap < 0.05:
        return Message("**{first}** comes out **at the same level** as {second}.", **values)
    if verdict == "undecided":
        return Message(
            "Whether **{first}** is more expensive than {second} is **too close to call**; the best estimate "
            "is {gap} {way}.",
            **values,
        )
    if verdict.startswith("likely"):
        return Message("**{first}** is **probably {way}** than {second}, by about {gap}.", **values)
    return Message("**{first}** is about **{gap} {way}** than {second}.", **values)


def hover_lines(language: Language, *lines: tuple[Message, pd.Series, str]) -> list[str]:
    """For each region, a line per label, column and number format."""
    columns = []
    for title, values, spec in lines:
        name = title.render(language)
        columns.append([f"{name}: {text}" for text in _texts(values, spec, language)])
    return ["\n".join(texts) for texts in zip(*columns, strict=True)]
