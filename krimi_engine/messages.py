"""Texts for readers, in English and German: messages, notes on automatic decisions, and input errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from string import Formatter
from typing import Any, Literal, TypeAlias

Language: TypeAlias = Literal["en", "de"]

_GERMAN_SEPARATORS = str.maketrans(",.", ".,")


def format_number(value: float, spec: str, language: Language) -> str:
    """Format as `format` does, with the language's decimal and thousands separators."""
    text = format(value, spec)
    return text.translate(_GERMAN_SEPARATORS) if language == "de" else text


@dataclass(frozen=True, init=False)
class Message:
    """Two `str.format` templates and their values.

    Users' text belongs in the values, never in a template: only values are escaped for a page.
    """

    en: str
    de: str
    values: Mapping[str, object] = field(hash=False)

    def __init__(self, en: str, de: str, /, **values: object) -> None:
        object.__setattr__(self, "en", en)
        object.__setattr__(self, "de", de)
        object.__setattr__(self, "values", values)

    def render(self, language: Language = "en", escape: Callable[[str], str] = str) -> str:
        template = self.de if language == "de" else self.en
        return _LocalFormatter(language, escape).vformat(template, (), self.values)

    def __str__(self) -> str:
        return self.render()


class _LocalFormatter(Formatter):
    def __init__(self, language: Language, escape: Callable[[str], str]) -> None:
        self.language = language
        self.escape = escape

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Message):
            return value.render(self.language, self.escape)
        if isinstance(value, Real):
            return format_number(value, format_spec, self.language)  # type: ignore[arg-type]
        return self.escape(format(value, format_spec))


def verbatim(text: str) -> Message:
    """Text that is the same in both languages, such as a name from a user's file."""
    return Message("{text}", "{text}", text=text)


def listing(names: Iterable[object], most: int = 5) -> Message:
    """The first few names, and how many more there are."""
    items = [str(name) for name in names]
    shown = ", ".join(items[:most])
    if len(items) <= most:
        return verbatim(shown)
    return Message(
        "{shown} and {more:,} more", "{shown} und {more:,} weitere", shown=shown, more=len(items) - most
    )


@dataclass(frozen=True)
class Note:
    """An automatic decision or a caveat. `code` is a stable kebab-case name for programs and tests."""

    code: str
    message: Message
    warning: bool = False

    def __str__(self) -> str:
        return str(self.message)


def note_records(notes: Sequence[Note]) -> list[dict[str, object]]:
    """Notes as they stand in a run's JSON record."""
    return [{"code": note.code, "warning": note.warning, "text": str(note)} for note in notes]


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message
