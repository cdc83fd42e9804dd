"""How a text names an option. The engine says which one, and each front end spells it in its own way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Setting:
    """An option as a value of a `Message`, by its Python name and perhaps with the value that is advised.

    `Setting("decimal", ",")` reads `--decimal ,` in the command, `decimal=","` in Python, and as the
    control's label in the dashboard. For an option that takes pairs, `value` is one pair.
    """

    name: str
    value: object = None


# Returns plain text or a `Message`.
Spelling: TypeAlias = Callable[[Setting], object]


def as_keyword(setting: Setting) -> str:
    value = setting.value
    if value is None:
        return f"`{setting.name}`"
    return f"{setting.name}={dict([value]) if isinstance(value, tuple) else value!r}"


_CURRENT: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def current_spelling() -> Spelling:
    return _CURRENT.get()


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Texts that are rendered inside this block name options in the front end's way."""
    token = _CURRENT.set(spelling)
    try:
        yield
    finally:
        _CURRENT.reset(token)
