"""The words around a map: its legend, and the text for each region under the pointer."""

from html import escape

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.languages import Language, format_number, languages
from krimi_engine.core.messages import Message
from krimi_engine.reporting.colours import (
    MISSING,
    Scale,
)
from krimi_engine.reporting.figures.index import MEASURES

SCALE_ENDS = (Message("cheaper"), Message("more expensive"))
HOVER_WORDS = {
    "interval": Message("95 % interval"),
    "surveyed": Message("Basket surveyed"),
    "extrapolated": Message("Rent or another modelled price is extrapolated here"),
    "tooUncertain": Message("Too uncertain to rank"),
    "unsurveyed": Message("Not surveyed: all prices estimated"),
}


def tick_texts(scale: Scale, language: Language) -> list[str]:
    return [name.render(language) for name in scale.categories] or [
        format_number(value, ",.10g", language) for value in scale.breaks
    ]


def legend_html(
    scale: Scale,
    title: Message,
    language: Language,
    ends: tuple[Message, Message] | None = None,
    marked: Message | None = None,
    missing: Message | None = None,
    hatched: Message | None = None,
) -> str:
    def words(message: Message) -> str:
        return message.render(language, escape)

    def entry(symbol: str, message: Message) -> str:
        return f'<span class="entry">{symbol}{words(message)}</span>'

    def swatch(colour: str) -> str:
        return f'<i class="swatch" style="background:{colour}"></i>'

    parts = [f"<strong>{words(title)}</strong>"]
    if scale.categories:
        parts += map(entry, map(swatch, scale.colours), scale.categories)
    else:
        ticks = tick_texts(scale, language)
        centre = next((at for at, value in enumerate(scale.breaks) if value == scale.centre), None)
        # A phone has room for every other tick only.
        looks = [""] + [
            ' class="centre"' if at == centre else ' class="minor"' * ((at - (centre or 0)) % 2)
            for at in range(len(scale.breaks))
        ]
        cells = "".join(
            f'<span style="border-color:{colour}"><span{look}>{tick}</span></span>'
            for colour, tick, look in zip(scale.colours, ["", *ticks], looks, strict=True)
        )
        low, high = (f"<span>{words(end)}</span>" for end in ends) if ends else ("", "")
        width = max(1.9, 0.5 * max(map(len, ticks)) + 0.4) * len(scale.colours)
        ramp = f'<span class="ramp" style="width:{width:.1f}em">{cells}</span>'
        parts.append(f'<span class="scale">{low}{ramp}{high}</span>')
    keys = (
        (marked, '<i class="dot"></i>'),
        (hatched, '<i class="swatch hatched"></i>'),
        (missing, swatch(MISSING)),
    )
    parts += [entry(symbol, name) for name, symbol in keys if name]
    return f'<div class="krimi-legend">{"".join(parts)}</div>'


def hover_texts(index: pd.DataFrame, language: Language, name: str, values: Floats) -> list[str]:
    """For each region: the measure shown, the index with its interval, and whether it was surveyed."""
    interval, quoted, guessed, unknown, unsurveyed, title = (
        message.render(language) for message in (*HOVER_WORDS.values(), MEASURES[name].title)
    )

    def shown(column: Floats, spec: str) -> list[str]:
        numbers = "\n".join(format(value, spec) for value in column.tolist()).replace("nan", "–")
        return languages()[language].localised(numbers).split("\n")

    estimate, lower, upper = (
        shown(index[column].to_numpy(), ",.1f") for column in ("index", "lower", "upper")
    )
    extras = [""] * len(index)
    if name != "index":
        unit = " %" if name == "fmi" else ""
        extras = [f"{title}: {text}{unit}\n" for text in shown(values, MEASURES[name].format)]
    known = np.isfinite(index["lower"].to_numpy()).tolist()
    shares = shown(100 - 100 * index["imputed_share"].to_numpy(), ".0f")
    outside, vague = (
        index.get(flag, pd.Series(False, index.index)).tolist() for flag in ("extrapolated", "too_uncertain")
    )
    return [
        f"{extras[row]}Index {estimate[row]}\n"
        + (f"{interval}: {lower[row]}–{upper[row]}\n" if known[row] else "")
        + (f"{quoted}: {shares[row]} %" if quotes else unsurveyed)
        + (f"\n{guessed}" if outside[row] else "")
        + (f"\n{unknown}" if vague[row] else "")
        for row, quotes in enumerate(index["quotes"].tolist())
    ]
