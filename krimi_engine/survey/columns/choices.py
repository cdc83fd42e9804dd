"""The columns that may have a role, each with what speaks for it in the unit of a reading's merit."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.io.tables.headings import ROLE_NAMES, column_choice, column_question
from krimi_engine.io.tables.table import Table
from krimi_engine.survey.columns.labels import MARGIN


class Choice(NamedTuple):
    """An empty heading says that no column has the role."""

    role: str
    heading: str
    merit: float


def ranked(choices: Iterable[Choice], alike: Callable[[str, str], bool]) -> list[Choice]:
    """The best, and those that come so near that the prices must decide, with their merits from its own.

    Of columns that are `alike` in what they would give, the better stands for both.
    """
    found: list[Choice] = []
    for choice in sorted(choices, key=lambda one: -one.merit):
        is_near = not found or found[0].merit - choice.merit < 2 * MARGIN
        if is_near and not any(alike(other.heading, choice.heading) for other in found):
            found.append(choice)
    return [choice._replace(merit=choice.merit - found[0].merit) for choice in found]


def disagreement(table: Table, role: str, headings: Sequence[str]) -> InputError:
    named = [*filter(None, headings)]
    if len(named) < len(headings):
        message = Message(
            "{file}: the rows of a region differ in {names}, and their prices do not show whether those are "
            "products. Name the column of products ({choice}), or say that there is only one ({none}).",
            file=table.name,
            names=listing(named),
            choice=column_choice(role, named[0]),
            none=column_choice(role, ""),
        )
    else:
        message = Message(
            "{file} has '{role}' in several columns that differ: {names}. Say which holds ({choice}).",
            file=table.name,
            role=ROLE_NAMES[role],
            names=listing(named),
            choice=column_choice(role, named[0]),
        )
    return InputError(message, question=column_question(table, role, headings))
