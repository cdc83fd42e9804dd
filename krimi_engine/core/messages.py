"""Texts for readers: English templates for a catalogue, their values, and the options that they name."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field
from numbers import Real
from string import Formatter
from typing import Any, Self, TypeAlias

from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, catalogue, format_number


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


@dataclass(frozen=True, init=False)
class Message:
    """An English `str.format` template and its values.

    Users' text belongs in the values, never in a template: only values are escaped for a page. A template
    with words must be a literal, so that it reaches the catalogue.
    """

    template: str
    values: Mapping[str, object] = field(hash=False)

    def __init__(self, template: str, /, **values: object) -> None:
        object.__setattr__(self, "template", template)
        object.__setattr__(self, "values", values)

    def filled(self, **values: object) -> Self:
        """The same text with further values."""
        other = copy(self)
        object.__setattr__(other, "values", {**self.values, **values})
        return other

    def render(
        self,
        language: Language = SOURCE_LANGUAGE,
        escape: Callable[[str], str] = str,
        spelling: Spelling | None = None,
    ) -> str:
        """`spelling` says how a `Setting` among the values is written; by default as the caller sets it."""
        formatter = _LocalFormatter(language, escape, spelling or current_spelling())
        return formatter.vformat(self._translated(language), (), self.values)

    def _translated(self, language: Language) -> str:
        # gettext answers the empty text with the catalogue's header.
        return self.template and catalogue(language).gettext(self.template)

    def __str__(self) -> str:
        return self.render()


@dataclass(frozen=True, init=False)
class Plural(Message):
    """A text whose wording follows the value `count`, by the rules of the reader's language."""

    plural: str

    def __init__(self, singular: str, plural: str, /, **values: object) -> None:
        super().__init__(singular, **values)
        object.__setattr__(self, "plural", plural)

    def _translated(self, language: Language) -> str:
        count: Any = self.values["count"]
        return catalogue(language).ngettext(self.template, self.plural, int(count))


@dataclass(frozen=True, init=False)
class InContext(Message):
    """An English text that needs another translation here than elsewhere, such as a shorter one."""

    context: str

    def __init__(self, context: str, template: str, /, **values: object) -> None:
        super().__init__(template, **values)
        object.__setattr__(self, "context", context)

    def _translated(self, language: Language) -> str:
        return catalogue(language).pgettext(self.context, self.template)


class Translated(Message):
    """Data that bring their own translations, by language code, such as the name of a product."""

    def __init__(self, **texts: str) -> None:
        super().__init__(f"{{{SOURCE_LANGUAGE}}}", **texts)

    def _translated(self, language: Language) -> str:
        return f"{{{language}}}" if language in self.values else self.template


class _LocalFormatter(Formatter):
    def __init__(self, language: Language, escape: Callable[[str], str], spelling: Spelling) -> None:
        self.language = language
        self.escape = escape
        self.spelling = spelling

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Setting):
            value = self.spelling(value)
        if isinstance(value, Message):
            return value.render(self.language, self.escape, self.spelling)
        if isinstance(value, Real):
            return format_number(value, format_spec, self.language)  # type: ignore[arg-type]
        return self.escape(format(value, format_spec))


def verbatim(text: str) -> Message:
    """Text that is the same in every language, such as a name from a user's file."""
    return Message("{text}", text=text)


def joined(parts: Iterable[object], separator: str = ", ") -> Message:
    """Messages or plain names in a row."""
    values = {
        f"part{place}": part if isinstance(part, Message | Setting) else str(part)
        for place, part in enumerate(parts)
    }
    return Message(separator.join(f"{{{name}}}" for name in values), **values)


def listing(names: Iterable[object], most: int = 5, separator: str = ", ") -> Message:
    """The first few names or messages, and how many more there are."""
    items = list(names)
    shown = joined(items[:most], separator)
    if len(items) <= most:
        return shown
    return Message("{shown} and {more:,} more", shown=shown, more=len(items) - most)


def enumeration(parts: Sequence[Message]) -> Message:
    """A, B and C."""
    *leading, last = parts
    return Message("{a} and {b}", a=joined(leading), b=last) if leading else last


def settings_named(message: Message) -> Iterator[str]:
    """The options that a text names, also inside its parts."""
    for value in message.values.values():
        if isinstance(value, Setting):
            yield value.name
        elif isinstance(value, Message):
            yield from settings_named(value)


def with_settings(message: Message, changed: Callable[[Setting], Setting]) -> Message:
    """The same text with other settings, also inside its parts."""
    return message.filled(
        **{
            name: changed(value) if isinstance(value, Setting) else with_settings(value, changed)
            for name, value in message.values.items()
            if isinstance(value, Setting | Message)
        }
    )
