"""Controls whose value stands in the link under `name`.

The link holds codes, never labels, so it survives a change of language. A default is left out of it.
Each widget also gets its value as an argument: in a popover it is built late, and would miss the state.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import format_number, languages
from krimi_engine.core.messages import Message
from krimi_engine.core.options import Option
from krimi_engine.io.regions import Regions

from ..server.routes import publish
from ..state import url
from ..state.places import region_labels, search_entries
from ..state.revising import revise
from ..state.study import current_survey
from .component import mount
from .text import escape_markdown, md, plain, show_error

# A sign or a code of a currency, or a per cent sign, before or after a number.
_UNIT = re.compile(r"^(?:[A-Z]{3}|Rs\.?|US\$|[$£¥€₹₩₺₽])|(?:[A-Z]{3}|[Ee]uros?|zł|,-|[$£¥€₹₩₺₽%])$")
Labels = Mapping[str, Message | str]


def bound(name: str, value: object, store: Callable[[Any], None], variant: object = "") -> dict[str, Any]:
    """Arguments that make any Streamlit widget show `value`, and hand a new value to `store`."""
    key = f"{name}-{url.language()}{variant}"
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    return {"key": key, "on_change": lambda: store(st.session_state[key])}


def _store(name: str, value: Any, default: object = None, text: Callable[[Any], str] = str) -> None:
    value = None if value == default else value
    if name in url.DECISIONS:
        revise(**{url.DECISIONS[name]: value})
    else:
        url.write(name, None if value is None else text(value))


def _in_link(name: str, value: object, default: object, text: Callable[[Any], str] = str) -> dict[str, Any]:
    return bound(name, value, lambda new: _store(name, new, default, text))


def _labelled(label: Message, help: Message | None, extra: Mapping[str, Any]) -> dict[str, Any]:
    return {"label": md(label), "help": help and md(help), **extra}


def _format(options: Labels, markdown: bool) -> Callable[[str], str]:
    language, escape = url.language(), escape_markdown if markdown else str
    texts = {
        code: label.render(language, escape) if isinstance(label, Message) else escape(label)
        for code, label in options.items()
    }
    return texts.__getitem__


def choice(
    name: str,
    label: Message,
    options: Labels,
    default: str | None = None,
    *,
    style: Literal["list", "buttons", "radio"] = "list",
    help: Message | None = None,
    **extra: Any,
) -> str:
    """One of the options' codes; by default the first. `extra` goes to the Streamlit widget."""
    default = next(iter(options)) if default is None else default
    value = url.read_choice(name, options) or default
    common = {"options": list(options), **_labelled(label, help, extra), **_in_link(name, value, default)}
    if style == "buttons":
        st.segmented_control(
            default=value, format_func=_format(options, True), required=True, wrap=True, **common
        )
    elif style == "radio":
        st.radio(index=list(options).index(value), format_func=_format(options, True), **common)
    else:
        st.selectbox(index=list(options).index(value), format_func=_format(options, False), **common)
    return value


def several(
    name: str,
    label: Message,
    options: Labels,
    default: Sequence[str] = (),
    *,
    placeholder: Message | None = None,
    help: Message | None = None,
    **extra: Any,
) -> tuple[str, ...]:
    given = url.read_list(name, options)
    value = tuple(default) if given is None else given
    st.multiselect(
        default=list(value),
        options=list(options),
        format_func=_format(options, False),
        placeholder=plain(placeholder or Message("Choose")),
        select_all=False,
        **_labelled(label, help, extra),
        **_in_link(name, list(value), list(default), url.join),
    )
    return value


def for_option(option: Option) -> Any:
    """The usual control for a declared switch, number or choice."""
    assert option.link is not None
    help = option.help if isinstance(option.help, Message) else None
    if option.kind == "switch":
        return switch(option.link, option.label, option.default, help=help)
    if option.choices:
        return choice(option.link, option.label, option.choices, option.default, help=help)
    low, high = url.link_bounds(option)
    whole = option.kind == "whole"
    return amount(
        option.link, option.label, low, high, option.default, whole=whole, placeholder=option.unset, help=help
    )


def switch(
    name: str, label: Message, default: bool | None = False, *, help: Message | None = None, **extra: Any
) -> bool:
    value = (url.read_choice(name, ("0", "1")) or str(int(bool(default)))) == "1"
    st.toggle(
        value=value,
        **_labelled(label, help, extra),
        **_in_link(name, value, default, lambda on: str(int(on))),
    )
    return value


def slider(
    name: str, label: Message, low: int, high: int, default: int, *, help: Message | None = None, **extra: Any
) -> int:
    given = url.read_number(name, low, high, whole=True)
    value = default if given is None else int(given)
    st.slider(
        value=value,
        min_value=low,
        max_value=high,
        **_labelled(label, help, extra),
        **_in_link(name, value, default),
    )
    return value


def amount(
    name: str,
    label: Message,
    low: float,
    high: float,
    default: float | None,
    *,
    whole: bool = False,
    placeholder: Message | None = None,
    help: Message | None = None,
    **extra: Any,
) -> float | None:
    """A number typed in the reader's format; None only if the default is None and the field is empty.

    Streamlit's number field follows the browser's language rather than the page's, so this is a text field.
    """
    language, complaint = url.language(), f"{name}-complaint"

    def store(typed: str) -> None:
        number = parse_amount(typed, language)
        if not typed.strip():
            _store(name, None)
        elif number is None or not low <= number <= high or (whole and number != int(number)):
            st.session_state[complaint] = typed
        else:
            _store(name, int(number) if whole else number, default, "{:.16g}".format)

    given = url.read_number(name, low, high, whole=whole)
    value = default if given is None else given
    shown = "" if value is None else format_number(value, ",.16g", language)
    st.text_input(
        value=shown,
        placeholder=plain(placeholder) if placeholder else None,
        **_labelled(label, help, extra),
        **bound(name, shown, store),
    )
    if (typed := st.session_state.pop(complaint, None)) is not None:
        kind = Message("a whole number") if whole else Message("a number")
        st.error(md(_not_used(typed, kind, low, high)))
    return value


def percentage(
    name: str, label: Message, value: float, store: Callable[[float], None], most: float = 99
) -> None:
    """For a share that has no parameter of its own."""
    language, complaint = url.language(), f"{name}-complaint"

    def typed(text: str) -> None:
        number = parse_amount(text, language)
        try:
            if number is None or not 0 <= number <= most:
                raise InputError(_not_used(text, Message("a number"), 0, most))
            store(number)
        except InputError as error:
            st.session_state[complaint] = error

    st.text_input(md(label), **bound(name, format_number(value, ".6g", language), typed))
    if error := st.session_state.pop(complaint, None):
        show_error(error)


def _not_used(typed: str, kind: Message, low: float, high: float) -> Message:
    return Message(
        "“{typed}” was not used. Type {kind} from {low:,.16g} to {high:,.16g}.",
        typed=typed,
        kind=kind,
        low=low,
        high=high,
    )


def parse_amount(typed: str, language: str) -> float | None:
    """`1.234,5` in German and `1,234.5` in English. The other mark is decimal where it cannot group."""
    grouping, decimal = (languages()[language].localised(mark) for mark in ",.")
    text = _UNIT.sub("", "".join(typed.split())).replace("−", "-")
    whole, _, fraction = text.partition(decimal)
    first, *groups = whole.split(grouping)
    if groups and all(len(group) == 3 for group in groups) and first.lstrip("+-").strip("0"):
        text = f"{first}{''.join(groups)}.{fraction}"
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def text(name: str, label: Message, default: str = "", *, help: Message | None = None, **extra: Any) -> str:
    given = url.read(name)
    value = default if given is None else given
    st.text_input(value=value, **_labelled(label, help, extra), **_in_link(name, value, default))
    return value


def region(
    label: Message,
    name: str = "region",
    default: str | None = None,
    *,
    regions: Regions | None = None,
    width: int | None = None,
) -> str | None:
    """A search box for a region. Under the name `region` it is the selection that all maps share."""
    source = regions or current_survey()
    labels = region_labels(regions or current_survey().regions)
    value, widget = url.read_choice(name, labels) or default, f"search-{name}"
    data = {
        "regions": publish(("search", source.digest), lambda: search_entries(source)),
        "value": value,
        "name": labels.get(value or "", ""),
        "optional": default is None,
        "width": width,
        "label": plain(label),
        "placeholder": plain(Message("A name or a town")),
        "nothing": plain(Message("No such place")),
    }
    mount("search", widget, data, lambda: _store(name, str(st.session_state[widget]["event"]), ""))
    return value
