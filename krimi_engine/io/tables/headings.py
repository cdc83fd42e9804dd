"""Which column plays which role."""

from collections.abc import Iterable, Mapping

from krimi_engine.core.errors import InputError, Question
from krimi_engine.core.messages import Message, Setting, listing, verbatim
from krimi_engine.core.notes import Notes
from krimi_engine.io.tables.further import FURTHER_ROLES
from krimi_engine.io.tables.table import Table, named_column
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import squeezed

# An option names them all, as in `variety=Size + Type`.
OF_SEVERAL_COLUMNS, PLUS = ("variety", "ignored"), " + "
ROLE_NAMES = {
    "region": Message("region"),
    "product": Message("product"),
    "price": Message("price"),
    "name": Message("name"),
    "name_de": Message("German name"),
    "group": Message("group"),
    "coicop": Message("COICOP code"),
    "outlet_type": Message("outlet type"),
    "outlet": Message("outlet"),
    "quote_weight": Message("weight of the quote"),
    "national": Message("national price"),
    "variety": Message("part of the product's name"),
    "ignored": Message("ignored"),
    "lon": Message("longitude"),
    "lat": Message("latitude"),
    "date": Message("date"),
    "year": Message("year"),
    "month": Message("month"),
    "quantity": Message("quantity"),
    "unit": Message("unit"),
    "currency": Message("currency"),
    "price_type": Message("price type"),
    "weight": Message("weight"),
    "expenditure": Message("expenditure"),
    "household": Message("household"),
    "household_weight": Message("weight of the household"),
    "cluster": Message("cluster"),
    "from": Message("origin"),
    "to": Message("destination"),
}


def candidates(table: Table, role: str) -> list[str]:
    """The headings that may stand for a role, best first."""
    ranks = {heading: rank(heading, role) for heading in table.headings}
    return sorted((name for name in ranks if ranks[name] is not None), key=lambda name: ranks[name] or 0)


def check_unrivalled(table: Table, role: str, heading: str) -> None:
    """Refuse to choose between two columns of one name that differ."""
    place = rank(heading, role)
    rivals = [
        other
        for other in table.headings
        if table.twins.get(other) == heading or (place is not None and rank(other, role) == place)
    ]
    for other in rivals:
        if other != heading and not table.text(other).equals(table.text(heading)):
            message = Message(
                "{file} has two columns for '{role}' that differ: '{first}' and '{second}'. Remove one, "
                "or choose it ({choice}).",
                file=table.name,
                role=ROLE_NAMES.get(role, role),
                first=heading,
                second=other,
                choice=_choice(table, role, heading),
            )
            raise InputError(message, question=column_question(table, role, (heading, other)))


def find_columns(table: Table, roles: Iterable[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """Headings by role. A column serves the first role that wants it, unless the user gave it several."""
    found: dict[str, str] = {}
    for role, name in chosen.items():
        is_list = role in OF_SEVERAL_COLUMNS and name not in table.headings
        for part in filter(None, name.split(PLUS) if is_list else [name]):
            add_column(found, role, named_column(table.headings, part, table.name))
    for role in roles:
        free = [name for name in candidates(table, role) if name not in found.values()]
        if free and role not in chosen:
            check_unrivalled(table, role, free[0])
            found[role] = free[0]
    return found


def add_column(columns: dict[str, str], role: str, heading: str) -> None:
    """A second column of a role is `variety 2`."""
    others = len(columns_in(columns, role))
    columns[f"{role} {others + 1}" if others else role] = heading


def columns_in(columns: Mapping[str, str], role: str) -> list[str]:
    return [heading for name, heading in columns.items() if name.partition(" ")[0] == role]


def column_question(table: Table, role: str, headings: Iterable[str]) -> Question:
    answers = tuple(
        (verbatim(name) if name else Message("none"), _choice(table, role, name)) for name in headings
    )
    return Question(Message("Which column holds: {role}?", role=ROLE_NAMES.get(role, role)), answers)


def missing_column(table: Table, role: str) -> InputError:
    message = Message(
        "{file} has no column for '{role}'. Its headings are: {headings}. Rename the right one to "
        "'{contract}', or choose it ({choice}).",
        file=table.name,
        role=ROLE_NAMES.get(role, role),
        contract=role,
        headings=listing(table.headings, most=20),
        choice=_choice(table, role),
    )
    return InputError(message, question=column_question(table, role, table.headings[:100]))


def column_choice(role: str, heading: str = "HEADING") -> Setting:
    """How a text tells the reader to name a column. `role` is written as in `ReadOptions.columns`."""
    return Setting("columns", (role, heading))


def _choice(table: Table, role: str, heading: str = "HEADING") -> Setting:
    file = table.source.role
    is_further = file in ("basket", "covariates") or role in FURTHER_ROLES.get(file, ())
    return column_choice(f"{file}.{role}" if is_further else role, heading)


def column_advice(table: Table, role: str) -> Message:
    return Message("Or choose the column ({choice}).", choice=_choice(table, role))


def note_columns(
    table: Table, columns: Mapping[str, str], notes: Notes, also_used: Iterable[str] = ()
) -> None:
    """Says which columns were taken for what, where their headings do not say so themselves."""
    renamed = [f"{name} → {role}" for role, name in columns.items() if squeezed(name) != squeezed(role)]
    unused = [name for name in table.headings if name not in (*columns.values(), *also_used)]
    if renamed:
        message = Message(
            "{file}: columns were read as follows: {pairs}.", file=table.name, pairs=listing(renamed, most=20)
        )
        notes.add("columns", message)
    if unused:
        message = Message(
            "{file}: these columns are not used: {names}.", file=table.name, names=listing(unused, most=10)
        )
        notes.add("unused-columns", message)
