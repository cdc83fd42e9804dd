"""The flags that say which index is computed from the completed prices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message

if TYPE_CHECKING:
    from krimi_engine.indices.choice import IndexChoice
    from krimi_engine.io.maps.regions import Regions


@dataclass(frozen=True)
class IndexFlags:
    groups: Annotated[
        str | None,
        typer.Option(metavar="01,04", help="Groups or COICOP codes that the index covers. Default: all."),
    ] = None
    group_weight: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP=PERCENT", help="A group's share of the whole basket. Repeatable."),
    ] = None
    reference: Annotated[
        str,
        typer.Option(metavar="mean|population|REGION", help="What stands at 100: a mean, or one region."),
    ] = "mean"

    def choice(self, regions: "Regions") -> "IndexChoice":
        from krimi_engine.core.arguments import names_from
        from krimi_engine.indices.choice import IndexChoice

        groups = None if self.groups is None else names_from(self.groups)
        weights = tuple(map(_weight, self.group_weight or ()))
        if self.reference in ("mean", "population"):
            return IndexChoice(groups, weights, self.reference)
        return IndexChoice(groups, weights, "region", _region_key(self.reference, regions))


def _weight(text: str) -> tuple[str, float]:
    group, _, percent = text.rpartition("=")
    try:
        if group.strip():
            return group.strip(), float(percent.removesuffix("%").replace(",", "."))
    except ValueError:
        pass
    raise InputError(
        Message("--group-weight takes a group and its percentage, such as 04=25, not '{text}'.", text=text)
    )


def _region_key(name: str, regions: "Regions") -> str:
    from krimi_engine.io.maps.matching import match_regions

    matching = match_regions([name], regions)
    if name in matching.keys:
        return matching.keys[name]
    names = dict(zip(regions.keys, regions.names, strict=True))
    examples = matching.proposals.get(name) or regions.keys[:3]
    raise InputError(
        Message(
            "--reference '{name}' names no single region of the map. Give mean, population, or a key such as "
            "{examples}.",
            name=name,
            examples="; ".join(f"{key} ({names[key]})" for key in examples),
        )
    )
