"""Writes the site, with as much of the study as fits into a mail attachment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message, enumeration
from krimi_engine.core.resources import ASSETS
from krimi_engine.imputation.methods import METHODS
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.parts import is_a_sum
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.files import MB
from krimi_engine.reporting import place_words, summaries, wording
from krimi_engine.reporting.charts.theme import CHEAP, EXPENSIVE, SERIES
from krimi_engine.reporting.choropleth import MOSTLY_ESTIMATED, outlines_of
from krimi_engine.reporting.colours import MISSING, Scale, level_scale
from krimi_engine.reporting.documents import rendered
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.legends import SCALE_ENDS, legend_html
from krimi_engine.reporting.place_names import region_labels, search_entries
from krimi_engine.reporting.publication import GroupIndex, group_indices, group_shares
from krimi_engine.reporting.revisions import current_edition
from krimi_engine.reporting.site import maps, numbers, texts
from krimi_engine.reporting.site.packing import Parcel, import_map, libraries
from krimi_engine.study.edition import ELEMENT
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.cells import extent_of

MOST_BYTES = 15 * MB
_MOST_GROUPS = 40
# The scripts, the style and the pages; and a row of the table that needs no script.
_FRAME_BYTES, _ROW_BYTES = 300_000, 200
# By name: how many numbers a region has in the parcel at least, and what fills it.
_Wanted: TypeAlias = dict[str, tuple[int, Callable[[Parcel], object]]]
_PARTS = {
    "imputations": Message("the comparison of two places"),
    "levels": Message("each region's groups"),
    "methods": Message("the methods side by side"),
    "course": Message("the course over time"),
    "parts": Message("the choice of groups"),
}
TEXTS = {
    "contents": Message("Pages"),
    "language": Message("Language"),
    "places": Message("Map"),
    "compare": Message("Compare two places"),
    "table": Message("All regions"),
    "about": Message("Method and sources"),
    "amount": Message("Amount"),
    "swap": Message("Swap"),
    "show": Message("Show"),
    "courses": {"index": Message("Against the other regions"), "level": Message("With inflation")},
    "reset": Message("Back to all groups"),
    "as_published": Message("This is for the published basket, whichever groups you choose."),
    "no_ranks": Message("Ranks and costs are given for the published basket only."),
    "no_scripts": Message("With scripts allowed, you can search this file, compare places and zoom the map."),
    "variogram": Message("Are neighbours alike?"),
    "variances": Message("Where does the uncertainty come from?"),
    "methods_text": Message(
        "Under each map, the variogram shows how much regions differ as they lie further apart. The bars "
        "split the uncertainty: grey comes from visiting only some shops (within variance), colour from not "
        "knowing the missing prices (between variance)."
    ),
}


@dataclass(frozen=True, eq=False)
class Site:
    """`left_out` says what a reader will miss, and why."""

    content: bytes
    left_out: tuple[Message, ...]


def write_site(export: Export, stream: BinaryIO) -> None:
    stream.write(build_site(export).content)


def build_site(export: Export) -> Site:
    result, regions, series = export.result, export.result.survey.regions, export.series
    readers = {language: export.in_language(language) for language in languages()}
    scale = level_scale(extent_of(result.survey).rough_index, result.pooled.estimate)
    outlines = outlines_of(regions.shapes) if regions.has_map else None
    groups = group_indices(result, _MOST_GROUPS)
    svg = outlines and maps.svg_data(result, outlines, scale)
    labels, study = region_labels(regions), export.study or Study(Inputs.of(result.survey))
    ranked = result.index.join(index_ranks(result), on="region")
    core = numbers.published(result, ranked) | {
        "keys": regions.keys,
        "names": [labels[key] for key in regions.keys],
        "search": search_entries(regions),
        "examples": _examples(result),
        "scale": {"breaks": scale.breaks, "colours": [*scale.colours, MISSING], "ends": [CHEAP, EXPENSIVE]},
        "map": outlines and maps.deck_data(result, outlines, scale),
        "groups": [{"code": group.code, "share": group.share} for group in groups],
        "costFormat": result.cost and place_words.amount_format(result.index["cost"]),
    }
    parcels = libraries() | {
        "core": Parcel().packed(core),
        ELEMENT.removeprefix("krimi-"): current_edition(result, series, study).packed(),
    }

    wanted, left_out = _optional_parcels(export, readers, groups)
    room = (
        MOST_BYTES
        - _FRAME_BYTES
        - _ROW_BYTES * len(regions)
        - len(str(svg))
        - sum(map(len, parcels.values()))
    )
    too_large = []
    for name, (maps_at_least, make) in wanted.items():
        parcel = Parcel()
        # A number takes two bytes at the very least, so some parcels need not be made to know.
        packed = parcel.packed(make(parcel)) if 2 * maps_at_least * len(regions) < room else None
        if packed and len(packed) <= room:
            parcels[name], room = packed, room - len(packed)
        else:
            too_large.append(_PARTS[name])
    if too_large:
        left_out.append(
            Message(
                "To keep this file near {size} MB, it leaves out {parts}.",
                size=MOST_BYTES // MB,
                parts=enumeration(too_large),
            )
        )

    def page(reader: Export, **still: Any) -> str:
        values = _page_values(reader, scale) | {"has": [*parcels], "left_out": left_out}
        return rendered("site-page.html", reader, **values | {"svg": None, "rows": None} | still)

    parcels["texts"] = Parcel().packed(
        _by_language(
            readers,
            lambda reader: (
                texts.texts(reader)
                | {"page": page(reader), "groups": [reader.text(group.name) for group in groups]}
            ),
        )
    )
    table = ranked.sort_values("index", ascending=False)
    style = "".join((ASSETS / name).read_text("utf-8") for name in ("style.css", "site/site.css"))
    body = page(export, svg=svg, rows=table.to_dict("records"))
    html = rendered(
        "site.html", export, body=body, style=style, imports=import_map(), parcels=parcels, svg=svg
    )
    return Site(html.encode(), tuple(left_out))


def _by_language(
    readers: Mapping[Language, Export], make: Callable[[Export], object]
) -> dict[Language, object]:
    return {language: make(reader) for language, reader in readers.items()}


def _optional_parcels(
    export: Export, readers: Mapping[Language, Export], groups: Sequence[GroupIndex]
) -> tuple[_Wanted, list[Message]]:
    """What the study offers, the most useful first, and why a choice of groups is not among it."""
    result, series = export.result, export.series
    left_out: list[Message] = []
    wanted: _Wanted = {
        "imputations": (result.imputation.m, lambda parcel: numbers.imputations(result, parcel))
    }
    if len(groups) > 1:
        wanted["levels"] = (len(groups), lambda parcel: numbers.group_levels(groups, parcel))
    if export.compared:
        wanted["methods"] = (
            len(export.results),
            lambda parcel: {
                "results": numbers.methods(export.results, parcel),
                "texts": _by_language(readers, texts.method_charts),
            },
        )
    if series:
        wanted["course"] = (
            len(series.periods),
            lambda parcel: (
                numbers.course(series, parcel)
                | {"texts": _by_language(readers, lambda reader: texts.course_charts(reader, series))}
            ),
        )
    if len(groups) < len(group_shares(result)):
        left_out.append(
            Message(
                "Only the {count} groups with the most weight are shown, and none can be chosen.",
                count=len(groups),
            )
        )
    elif len(groups) > 1 and not is_a_sum(result):
        left_out.append(Message("Groups cannot be chosen here, as this index is no plain sum of them."))
    elif len(groups) > 1:
        codes = [group.code for group in groups]
        wanted["parts"] = (result.imputation.m, lambda parcel: numbers.group_parts(result, codes, parcel))
    return wanted, left_out


def _page_values(export: Export, scale: Scale) -> dict[str, Any]:
    result, language = export.result, export.language
    heading = Message("Price level ({base})", base=place_words.hundred_is(result))
    has_map = result.survey.regions.has_map
    hatched = MOSTLY_ESTIMATED if has_map and result.mostly_estimated.any() else None
    missing = None if result.has_index.all() else Message("no index")
    differences = summaries.method_differences(export.results) if export.compared else None
    methods = zip(wording.method_labels(export.results), export.results, SERIES, strict=False)
    return {
        "s": TEXTS,
        "languages": languages(),
        "has_map": has_map,
        "has_cost": result.cost is not None,
        "caveats": [texts.as_html(caveat, language) for caveat in texts.public_provenance(export).caveats],
        "legend": legend_html(scale, heading, language, SCALE_ENDS, None, missing, hatched),
        "margins": summaries.margins(result),
        "hindsight": export.series and summaries.hindsight(export.series),
        "differences": differences and texts.as_html(differences, language),
        "methods": [
            {
                "label": label,
                "colour": colour,
                "description": METHODS[other.imputation.options.method].description,
                "caveat": (caveat := summaries.interval_caveat(other)) and texts.as_html(caveat, language),
            }
            for label, other, colour in methods
        ],
    }


def _examples(result: IndexResult) -> list[str]:
    """The two regions that show until a reader has chosen: large ones, or else well known ones."""
    table = result.index.set_index("region").assign(usable=result.has_index & ~result.too_uncertain)
    people = result.survey.regions.covariates.get("population", table["quotes"])
    return list(table.assign(size=people).sort_values(["usable", "size"], ascending=False).index[:2])
