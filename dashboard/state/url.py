"""The visitor's choices as text, mirrored in the address bar so that any view can be shared as a link.

The address is read once, when the visit begins. After that the session leads: two quick clicks would
otherwise send an address that lacks the first.
"""

from collections.abc import Collection, Mapping
from typing import Any

import streamlit as st

from krimi_engine.core.commands import declared_in
from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, languages
from krimi_engine.core.messages import Message
from krimi_engine.core.options import Option
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.study.output import Output

LINK_FORMAT_VERSION = 1
AUTO_M = "auto"
# The parameter of each of the study's decisions. All others say what the reader looks at.
PARAMETERS = {
    **{
        name: option.link for name, option in declared_in(Options, IndexChoice, Output).items() if option.link
    },
    **{name: name for name in ("survey", "period", "surveyed", "deal", "added", "benchmark")},
}
DECISIONS = {parameter: name for name, parameter in PARAMETERS.items()}
_STATE = "link-state"
_REJECTED = "link-rejected"


def _state() -> dict[str, str]:
    state: dict[str, str] | None = st.session_state.get(_STATE)
    if state is None:
        state = st.session_state[_STATE] = st.query_params.to_dict()
        # A stored link has a version, and without `m` it means the engine's default.
        if "v" not in state:
            state.setdefault("m", AUTO_M)
    return state


def read(name: str) -> str | None:
    return _state().get(name)


def write(name: str, text: str | None) -> None:
    """Set a parameter of the view, or with None remove it."""
    update({name: text})


def update(changes: Mapping[str, str | None]) -> None:
    if decisions := changes.keys() & DECISIONS.keys():
        raise ValueError(
            f"{sorted(decisions)} belong to the study, which only `state.revising.revise` changes."
        )
    store(changes)


def store(changes: Mapping[str, str | None]) -> None:
    """Also for the study's parameters, and so for `state.revising` alone."""
    for name, text in changes.items():
        if text is None:
            _state().pop(name, None)
        else:
            _state()[name] = text


def clear(keep: Collection[str] = ("lang",)) -> None:
    store({**dict.fromkeys(_state().keys() - set(keep)), "m": AUTO_M})


def reject(name: str) -> None:
    """Remove a parameter that makes no sense here. The router tells the reader."""
    st.session_state.setdefault(_REJECTED, []).append(f"{name}={_state().pop(name, '')}"[:80])


def take_rejected() -> list[str]:
    rejected: list[str] = st.session_state.pop(_REJECTED, [])
    return rejected


def read_choice(name: str, known: Collection[str]) -> str | None:
    text = read(name)
    if text is None or text in known:
        return text
    reject(name)
    return None


def read_list(name: str, known: Collection[str]) -> tuple[str, ...] | None:
    text = read(name)
    if text is None:
        return None
    items = split(text)
    if all(item in known for item in items):
        return items
    reject(name)
    return None


def read_number(name: str, low: float, high: float, *, whole: bool = False) -> float | None:
    text = read(name)
    if text is None:
        return None
    try:
        number = int(text) if whole else float(text)
        if low <= number <= high:
            return number
    except ValueError:
        pass
    reject(name)
    return None


def link_bounds(option: Option) -> tuple[float, float]:
    return option.link_bounds or option.bounds


def read_option(option: Option) -> Any:
    """A switch, a number or a choice from its parameter. None if the link lacks it, or for other kinds."""
    if option.link is None:
        return None
    if option.kind == "switch":
        text = read_choice(option.link, ("0", "1"))
        return None if text is None else text == "1"
    if (word := read(option.link)) in option.words:
        return word
    if option.kind in ("whole", "number"):
        return read_number(option.link, *link_bounds(option), whole=option.kind == "whole")
    return read_choice(option.link, option.choices) if option.kind == "text" and option.choices else None


def join(items: Collection[str]) -> str:
    return ",".join(item.replace("%", "%25").replace(",", "%2C") for item in items)


def split(text: str) -> tuple[str, ...]:
    items = (item.replace("%2C", ",").replace("%25", "%") for item in text.split(",") if item)
    return tuple(dict.fromkeys(items))


def language() -> Language:
    return read_choice("lang", languages()) or SOURCE_LANGUAGE


def parameters() -> dict[str, str]:
    return {**_state(), "v": str(LINK_FORMAT_VERSION)}


def show_in_address_bar() -> None:
    if st.query_params.to_dict() != parameters():
        st.query_params.from_dict(parameters())


def check_version() -> None:
    version = read("v")
    if version not in (None, str(LINK_FORMAT_VERSION)):
        raise InputError(
            Message(
                "This link has format {version}, and this KriMI reads format {known}. Update KriMI to open "
                "it.",
                version=version,
                known=LINK_FORMAT_VERSION,
            )
        )


def follow_history() -> None:
    """After the browser's Back or Forward, a page shows the places that it showed. The study stays."""
    update({name: st.query_params.get(name) for name in ("region", "versus")})
