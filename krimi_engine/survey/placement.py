"""Puts each row of a table in its region, by key, name or coordinates."""

from collections import Counter

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.files import Source
from krimi_engine.io.findings import Findings, RowFilter, Unmatched, quote_count
from krimi_engine.io.maps.coordinates import NEAR_DEGREES, locate, swapped_note
from krimi_engine.io.maps.matching import Matching, RegionFinder
from krimi_engine.io.maps.reading import regions_around, regions_without_map
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.headings import column_choice
from krimi_engine.io.text import squeezed
from krimi_engine.survey.columns.labels import is_country, is_nationwide


def note_matches(
    matching: Matching, finder: RegionFinder, options: ReadOptions, file: str, notes: Notes
) -> None:
    """Tells all that is taken without being written as on the map."""
    chosen = [name for name, _ in options.matches if name in matching.keys]
    findings = (
        ("matched-names", matching.loose, Message("names were matched despite their spelling")),
        ("chosen-matches", chosen, Message("names were matched as you chose")),
    )
    for code, concerned, what in findings:
        if concerned:
            pairs = listing((f"{name} → {finder.names[matching.keys[name]]}" for name in concerned), most=8)
            notes.add(code, Message("{file}: {what}: {pairs}.", file=file, what=what, pairs=pairs))


def unmatched_names(role: str, names: pd.Series, finder: RegionFinder, matching: Matching) -> list[Unmatched]:
    """Those with the most rows first."""
    counts = names[names != ""].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    proposals = finder.with_proposals(Matching(matching.keys, dict.fromkeys(counts.index, ()))).proposals
    return [Unmatched(role, str(name), int(count), proposals[str(name)]) for name, count in counts.items()]


def place_quotes(
    row_filter: RowFilter, finder: RegionFinder, options: ReadOptions, findings: Findings
) -> None:
    """Replaces the names in `region` by keys of the map, and leaves out what has no place on it."""
    names = row_filter.rows["region"]
    matching = finder.match(names.unique(), options.matches)
    keys, names_hold = names.map(matching.keys).astype("str"), True
    if "lon" in row_filter.rows and row_filter.rows["lon"].notna().any():
        keys, names_hold = _with_coordinates(row_filter, keys, finder.regions)
    if names_hold:
        note_matches(matching, finder, options, row_filter.file, row_filter.notes)
    unknown = keys.isna() & (names != "")
    missing = unmatched_names("prices", names[unknown], finder, matching)
    if larger := _larger_areas(missing, {*keys.unique()}, finder.regions) if keys.notna().any() else []:
        known = Message("They are: {names}.", names=listing(larger))
        gone = unknown & names.isin(larger)
        row_filter.leave_out(gone, "larger-areas", Message("a figure for a larger area"), known)
        keys, unknown, missing = (
            keys[~gone],
            unknown[~gone],
            [one for one in missing if one.name not in larger],
        )
    findings.unmatched += missing
    detail = Message(
        "{names}. Each can be assigned to a region ({match}).",
        match=Setting("matches", ("NAME", "KEY")),
        names=listing([_described(entry, finder) for entry in missing], 30, "; "),
    )
    if keys.isna().all() and missing:
        message = Message(
            "{file}: none of its regions is on the map, whose regions are {known}. Check that it is the "
            "right map and the right column ({choice}). Not found: {detail}",
            choice=column_choice("region"),
            file=row_filter.file,
            known=listing((f"{key} ({name})" for key, name in finder.names.items()), most=3),
            detail=listing([_described(entry, finder) for entry in missing], 5, "; "),
        )
        raise InputError(message)
    if keys.isna().mean() > 0.5:
        message = Message(
            "{percent:.0f} % of the quotes are not on the map, so the index rests on the rest. Check that "
            "it is the right map and the right column ({choice}).",
            percent=100 * keys.isna().mean(),
            choice=column_choice("region"),
        )
        row_filter.note("mostly-off-map", message, warning=True)
    row_filter.rows = row_filter.rows.assign(region=keys)
    reason = Message("region not on the map")
    row_filter.leave_out(unknown, "unmatched-regions", reason, detail, warning=True)
    reason = Message("coordinates outside the map")
    row_filter.leave_out(row_filter.rows["region"].isna(), "outside-map", reason, warning=True)


def _larger_areas(missing: list[Unmatched], quoted: set[str], regions: Regions) -> list[str]:
    """Totals, the one country among the names, the map's parent regions, and keys that begin its own."""
    # A name that is like that of a region without quotes may be misspelt.
    if not (names := [one.name for one in missing if quoted.issuperset(one.proposals)]):
        return []
    parents = {
        squeezed(str(name)) for _, cells in regions.labels.items() for name in cells[cells.duplicated()]
    }
    starts = Counter(key[:end] for key in regions.keys for end in range(2, len(key)))
    is_nested = len({*map(len, regions.keys)}) == 1
    countries = [name for name in names if is_country(name)]
    # On a map of countries, one more is a region that it lacks.
    is_whole = len(countries) == 1 and sum(map(is_country, regions.names)) < len(regions) / 4
    return [
        name
        for name in names
        if is_nationwide(name)
        or (is_whole and name in countries)
        or (squeezed(name) in parents and not name.isdecimal())
        or (is_nested and starts[name] > 1)
    ]


def _described(entry: Unmatched, finder: RegionFinder) -> Message:
    similar = listing(f"{finder.names[key]} [{key}]" for key in entry.proposals)
    return Message(
        "'{name}' ({count}{hint})",
        name=entry.name,
        count=quote_count(entry.rows),
        hint=Message(", perhaps {similar}", similar=similar) if entry.proposals else "",
    )


def _with_coordinates(row_filter: RowFilter, keys: pd.Series, regions: Regions) -> tuple[pd.Series, bool]:
    """Coordinates place what the names do not. Also says whether the names were used at all."""
    lonlat = row_filter.rows[["lon", "lat"]].to_numpy()
    given = ~np.isnan(lonlat[:, 0])
    located = locate(lonlat, regions, NEAR_DEGREES)
    if (located[given] >= 0).mean() < 0.2:
        swapped = locate(lonlat[:, ::-1], regions, NEAR_DEGREES)
        if (swapped[given] >= 0).mean() > 0.8:
            lonlat, located = lonlat[:, ::-1], swapped
            row_filter.rows = row_filter.rows.assign(lon=lonlat[:, 0], lat=lonlat[:, 1])
            row_filter.notes.append(swapped_note(row_filter.file))
    named = pd.Index(regions.keys).get_indexer(keys)
    far = given & (named >= 0) & (named != located)
    far[far] = ~shapely.dwithin(regions.shapes[named[far]], shapely.points(lonlat[far]), NEAR_DEGREES)
    # The World Food Programme names two levels of regions, and the map may show neither.
    names_hold = (
        "market" not in row_filter.rows or (given & (named >= 0) & ~far).sum() >= 0.6 * (located >= 0).sum()
    )
    if not names_hold:
        named = np.where(given, -1, named)
    elif far.any():
        message = Message(
            "{count} with coordinates outside the region that the row names; the name counts. Rows: {rows}.",
            count=quote_count(int(far.sum())),
            rows=listing(np.unique(row_filter.rows["row"][far])),
        )
        row_filter.note("coordinates-elsewhere", message, warning=True)
    placed = (named < 0) & (located >= 0)
    if placed.any():
        _note_placed(row_filter, placed, np.array(regions.names)[located[placed]], names_hold)
    positions = np.where(placed, located, named)
    found = pd.Series(np.array(regions.keys)[positions], index=keys.index, dtype="str")
    return found.mask(positions < 0), bool(names_hold)


def _note_placed(row_filter: RowFilter, placed: Mask, targets: np.ndarray, names_hold: bool) -> None:
    message = Message(
        "{count} placed by coordinates, in the region around them or the nearest within about 5 km.",
        count=quote_count(int(placed.sum())),
    )
    row_filter.note("placed-by-coordinates", message)
    names = row_filter.rows["region"][placed]
    moves = (names + " → " + targets)[names != ""].value_counts().sort_index()
    if names_hold and len(moves):
        parts = [Message("{move} ({n})", move=move, n=quote_count(n)) for move, n in moves.items()]
        message = Message(
            "these names are not on the map, so the coordinates decided: {moves}.",
            moves=listing(parts, 30, "; "),
        )
        row_filter.note("names-placed-by-coordinates", message, warning=True)


def place_names(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """What a place is called without a map: with its position, and plainly."""
    if "lon" not in rows:
        return rows["region"], rows["region"]
    position = rows["lat"].map("{:.4f}".format) + ", " + rows["lon"].map("{:.4f}".format)
    places = rows["region"].mask(rows["region"] == "", position)
    return places + " (" + position + ")", places


def cells_for_places(row_filter: RowFilter, source: Source) -> Regions:
    """Without a map each place becomes a region: with a cell around it, if there are coordinates."""
    rows = row_filter.rows
    if "lon" not in rows or rows["lon"].isna().all():
        return regions_without_map(rows["region"], source)
    located, places = place_names(rows)
    if "market" in rows:
        # Two markets in different provinces may share a name.
        places = places.mask(located.groupby(places).transform("nunique") > 1, located)
    row_filter.rows = rows.assign(region=places)
    unlocated = rows["lon"].groupby(places).transform("count") == 0
    row_filter.leave_out(unlocated, "no-coordinates", Message("no coordinates"), warning=True)
    return regions_around(row_filter.rows["region"], row_filter.rows[["lon", "lat"]].to_numpy(), source)
