"""Checks that all kinds of options share."""

from collections.abc import Sequence

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.spelling import Setting


def names_from(given: str | Sequence[str]) -> tuple[str, ...]:
    """A list of names, which may also be written as one text with commas."""
    names = given.split(",") if isinstance(given, str) else given
    return tuple(dict.fromkeys(str(name).strip() for name in names if str(name).strip()))


def check_choice(name: Setting | Message | str, value: object, known: Sequence[object]) -> None:
    if value not in known:
        raise InputError(
            Message(
                "'{value}' is no choice for {name}. Choose one of {known}.",
                value=str(value),
                name=name,
                known=", ".join(f"'{choice}'" if choice in (".", ",") else str(choice) for choice in known),
            )
        )
