"""Every command has the same reading options. One that cannot act on a command's input says so."""

from collections.abc import Collection

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.core.spelling import Setting
from krimi_engine.io.options import ReadOptions

SURVEY_ONLY = ("coicop",)


def check_applicable(
    options: ReadOptions, kind: Message, meaningless: Collection[str], roles: Collection[str], notes: Notes
) -> None:
    """Refuses the options among `meaningless` that are set, and warns of columns that have no role here."""
    declared = options.declared()
    for name in meaningless:
        if getattr(options, name) != declared[name].default:
            raise InputError(
                Message("{name} has no meaning for {kind}. Leave it out.", name=Setting(name), kind=kind)
            )
    if idle := [role for role, name in options.columns_of("prices").items() if name and role not in roles]:
        message = Message(
            "These roles have no meaning for {kind}, so their columns are read as any other: {roles}.",
            kind=kind,
            roles=listing(idle),
        )
        notes.add("idle-columns", message, warning=True)
