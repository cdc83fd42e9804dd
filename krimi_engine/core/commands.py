"""A command and its options, which its public function takes as named, documented keywords."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.options import Option, OptionSet

Function = TypeVar("Function", bound=Callable[..., Any])

_TYPE_NAMES = {
    "switch": "bool",
    "whole": "int",
    "number": "float",
    "text": "str",
    "names": "list of str",
    "pairs": "dict",
    "amounts": "dict",
    "file": "path or pandas.DataFrame",
}
_PLACEHOLDER = "{options}"


@dataclass(frozen=True)
class Command:
    """`name` is also that of its public function, which takes the options as keywords.

    In place of the options `loaded`, the function takes the survey that they name, or its `Inputs`.
    """

    name: str
    summary: str
    option_sets: tuple[type[OptionSet], ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()
    loaded: tuple[type[OptionSet], ...] = ()
    needs_folder: bool = True
    # The module whose work always goes to other processes, if there is one.
    runs_in_processes: str = ""

    @cached_property
    def options(self) -> dict[str, Option]:
        return {
            name: replace(option, default=self.defaults.get(name, option.default))
            for name, option in declared_in(*self.option_sets).items()
            if name not in self.without
        }

    @property
    def keywords(self) -> dict[str, Option]:
        """The options that its function takes."""
        taken_by_load = declared_in(*self.loaded)
        return {name: option for name, option in self.options.items() if name not in taken_by_load}


def declared_in(*option_sets: type[OptionSet]) -> dict[str, Option]:
    return {name: option for kind in option_sets for name, option in kind.declared().items()}


class UnknownKeyword(InputError, TypeError):
    """Python's own error for an unknown keyword, and KriMI's for unusable input."""


def with_keywords(options: Mapping[str, Option]) -> Callable[[Function], Function]:
    """The function takes the options that it does not name as `**options`, and is given all of them.

    Its signature shows them as keywords, and their descriptions replace `{options}` in its docstring.
    """

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        *named, _ = own.parameters.values()
        added = {name: option for name, option in options.items() if name not in own.parameters}
        keywords = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=own.empty if option.required else option.default
            )
            for name, option in added.items()
        ]
        signature = own.replace(parameters=[*named, *keywords])

        @wraps(function)
        def checked(*positional: Any, **given: Any) -> Any:
            for name in given.keys() - signature.parameters.keys():
                raise _unknown(function.__name__, name, list(signature.parameters))
            bound = signature.bind(*positional, **given)
            bound.apply_defaults()
            return function(**bound.arguments)

        documented = inspect.cleandoc(function.__doc__ or "")
        described = [
            _described(option) for name, option in options.items() if f"\n{name} :" not in documented
        ]
        checked.__doc__ = documented.replace(_PLACEHOLDER, "\n".join(described))
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


def _described(option: Option) -> str:
    kind = _TYPE_NAMES[option.kind]
    if option.choices and option.kind == "text":
        kind = f"{{{', '.join(map(repr, option.choices))}}}"
    elif option.kind == "file" and option.repeatable:
        kind = "list of paths"
    if not option.required:
        kind += ", optional" if option.default in (None, ()) else f", default {option.default!r}"
    text = f"{option.help} Default: {option.unset}." if option.unset else str(option.help)
    return f"{option.name} : {kind}\n{textwrap.indent(textwrap.fill(text, 100), '    ')}"


def _unknown(function: str, name: str, known: list[str]) -> UnknownKeyword:
    near = get_close_matches(name, known, n=1)
    return UnknownKeyword(
        Message(
            "{function}() has no setting '{name}'. {hint}",
            function=function,
            name=name,
            hint=Message("Did you mean '{near}'?", near=near[0]) if near else verbatim(""),
        )
    )
