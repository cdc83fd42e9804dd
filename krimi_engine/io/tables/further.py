"""The options of an input beside the main one, which name it as its flag does: `truth.price`."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, Setting
from krimi_engine.io.options import LINK_ENDS, OF_SURVEYS, ReadOptions
from krimi_engine.io.text import squeezed

# In a table of figures by region, the column of figures has the role `price`.
FIGURE_ROLES = ("region", "price")
FURTHER_ROLES = {
    **dict.fromkeys(("figures", "official", "benchmark"), FIGURE_ROLES),
    "truth": (*FIGURE_ROLES, "date", "year", "month"),
    "matrix": (*LINK_ENDS, "price"),
    "rents": ("price", "date", "lon", "lat", "currency", "price_type"),
    "at": ("date", "lon", "lat"),
    "dwellings": ("lon", "lat", "weight"),
    "second-points": ("price", "lon", "lat", "date", "product", "unit", "currency", "price_type"),
}


def own_options(options: ReadOptions, role: str, headings: Iterable[str] = ()) -> ReadOptions:
    """As they hold for this input. Of the main input's columns, it shares those among `headings`."""
    present, prefix = set(map(squeezed, headings)), f"{role}."
    if role in FURTHER_ROLES:
        known = [prefix + name for name in FURTHER_ROLES[role]]
        for name in options.columns_of(role):
            check_choice(Setting("columns"), prefix + name, known or ["–"])
    shared = [pair for pair in options.columns_of("prices").items() if squeezed(pair[1]) in present]
    columns = (*shared, *options.columns_of(role).items()) if role in FURTHER_ROLES else ()
    own = replace(
        options,
        columns=columns,
        where=tuple(pair for pair in options.where if pair[0].startswith(prefix)),
        heading_rows=None,
        sheet=None if role in ("basket", "covariates") else options.sheet,
    ).for_file(role, [role])
    # An empty name says that the main input's sheet is not meant for this one.
    return replace(own, sheet=own.sheet or None)


def main_options(options: ReadOptions, further: Collection[str]) -> ReadOptions:
    """Without those of a tool's map and of these further inputs, which must be given."""
    for role, _, name in (key.rpartition(".") for key, _ in options.per_file):
        if role in (*further, "regions") and name in OF_SURVEYS:
            raise InputError(
                Message("{name} has no meaning for {kind}. Leave it out.", name=Setting(name), kind=role)
            )
    rest = options.without_files(further)
    return replace(rest, per_file=tuple(pair for pair in rest.per_file if not pair[0].startswith("regions.")))
