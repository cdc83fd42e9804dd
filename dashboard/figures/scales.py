"""A map's legend. The colour classes themselves are shared with exported maps."""

from html import escape

from krimi_engine.core.languages import Language, format_number
from krimi_engine.core.messages import Message
from krimi_engine.reporting.colours import (
    CHEAP_FILL,
    EXPENSIVE_FILL,
    MAX_CLASSES,
    MISSING,
    NEUTRAL_FILL,
    Scale,
    categorical,
    diverging,
    sequential,
)

__all__ = [
    "CHEAP_FILL",
    "EXPENSIVE_FILL",
    "MAX_CLASSES",
    "MISSING",
    "NEUTRAL_FILL",
    "Scale",
    "categorical",
    "diverging",
    "legend_html",
    "sequential",
]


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
