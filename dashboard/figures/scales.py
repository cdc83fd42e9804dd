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


def legend_html(
    scale: Scale,
    title: Message,
    language: Language,
    ends: tuple[Message, Message] | None = None,
    marked: Message | None = None,
    missing: Message | None = None,
    ringed: Message | None = None,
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
        places = next((n for n in range(9) if all(round(b, n) == b for b in scale.breaks)), 9)
        ticks = [format_number(value, f",.{places}f", language) for value in scale.breaks]
        cells = "".join(
            f'<span style="border-color:{colour}"><span>{tick}</span></span>'
            for colour, tick in zip(scale.colours, ["", *ticks], strict=True)
        )
        low, high = (f"<span>{words(end)}</span>" for end in ends) if ends else ("", "")
        width = max(2.1, 0.5 * max(map(len, ticks)) + 0.55) * len(scale.colours)
        ramp = f'<span class="ramp" style="width:{width:.1f}em">{cells}</span>'
        parts.append(f'<span class="scale">{low}{ramp}{high}</span>')
    if marked:
        parts.append(entry('<i class="dot"></i>', marked))
    if ringed:
        parts.append(entry('<i class="dot ring"></i>', ringed))
    if missing:
        parts.append(entry(swatch(MISSING), missing))
    return f'<div class="krimi-legend">{"".join(parts)}</div>'
