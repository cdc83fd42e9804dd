"""What a column's cells say about its role, and which column names the regions."""

import datetime as dt
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.maps.attributes import is_code_heading
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.headings import candidates, check_unrivalled, column_choice, column_question
from krimi_engine.io.tables.numbers import CURRENCY, is_missing, is_numeric, rough_numbers
from krimi_engine.io.tables.periods import read_dates
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import cell_text, squeezed
from krimi_engine.survey.products import is_pack
from krimi_engine.survey.quotes import is_wfp, market_column

_WRITTEN_DATE = re.compile(r".*(19|20)\d\d.*|\d\d?[./-]\d\d?[./-]\d\d|\D+\W\d\d")
_YEARS = range(1950, dt.date.today().year + 10)
_SIZE_CLASS = re.compile(
    r"(?i)\d ?[-–] ?\d|[<>≤≥]"
    r"|\b(to|under|over|from|than|bis|ab|unter|über|do|od|hasta|desde|plus|moins|до|от)\b"
)
_FIRST_CELLS = 20
PERIOD_ROLES = ("date", "year", "month")


def distinct(table: Table, heading: str) -> list[str]:
    return [text for text in table.text(heading).unique() if not is_missing(text)]


def first_cells(table: Table, heading: str) -> list[str]:
    """Enough to rule most roles out, without a pass over a long column."""
    texts = map(cell_text, table.cells[heading].iloc[: 50 * _FIRST_CELLS].unique()[:_FIRST_CELLS])
    return [text for text in texts if not is_missing(text)]


def are_periods(texts: list[str]) -> bool:
    """Stricter than the reading of a column that is known to hold dates: a code may look like one."""
    if not texts or not all(
        len(text) < 40 and _WRITTEN_DATE.fullmatch(text.replace(",", "")) for text in texts
    ):
        return False
    if any(re.fullmatch(r"\d{5}|\d+[.,]\d{1,2}|\d{1,2}[.,]\d{4}", text) for text in texts):
        return False
    # Only a whole year makes it worth looking through all languages.
    readings = read_dates(texts, thorough=all(re.search(r"\b(19|20)\d\d\b", text) for text in texts))
    return any(all(day and day.start.year in _YEARS for day in days.values()) for days in readings)


def holds_periods(table: Table, heading: str) -> bool:
    return are_periods(first_cells(table, heading)) and are_periods(distinct(table, heading))


def holds_years(table: Table, heading: str) -> bool:
    return all(re.fullmatch(r"[12][,. ]?\d{3}", text) for text in distinct(table, heading))


def holds_units(table: Table, heading: str) -> bool:
    if not any(map(_is_bare_pack, first_cells(table, heading))):
        return False
    texts = distinct(table, heading)
    # A lone letter may as well be a grade or a flag.
    return (
        sum(map(_is_bare_pack, texts)) >= 0.7 * len(texts)
        and any(len(text) > 1 for text in texts)
        and not are_size_classes(texts)
    )


def are_size_classes(texts: Collection[str]) -> bool:
    """Such as `up to 40 m2` and `40-60 m2`, which say what is priced and not how much of it."""
    return sum(_SIZE_CLASS.search(text) is not None for text in texts) > len(texts) / 5


def _is_bare_pack(text: str) -> bool:
    """`Rice 1 kg` names a product."""
    return is_pack(text) and not re.match(rf"(?!{CURRENCY}|(?i:per|pro) )[^\W\d]{{3,}}.*\d", text)


def holds_codes(table: Table, heading: str) -> bool:
    """Keys, codes and serial numbers, though they are written in digits."""
    texts = pd.Series(distinct(table, heading), dtype="str")
    if texts.empty or not texts.str.fullmatch(r"\d+").all():
        return False
    if texts.str.match(r"0\d").any() or is_code_heading(heading):
        return True
    numbers = rough_numbers(table.cells[heading]).dropna().to_numpy()
    serial = len(numbers) > 3 and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())
    # Prices of that length end in zeros.
    long = texts.str.len().nunique() == 1 and len(texts.iloc[0]) >= 7 and texts.str.endswith("0").mean() < 0.5
    return serial or bool(long)


def classes(table: Table, headings: Iterable[str]) -> Integers:
    """Numbers the distinct combinations of these columns' cells."""
    number = np.zeros(len(table.cells), dtype=int)
    for heading in headings:
        codes, values = pd.factorize(table.text(heading))
        number = pd.factorize(number * len(values) + codes)[0]
    return np.asarray(number)


def splits(table: Table, heading: str, within: Integers) -> bool:
    """Whether the column takes several values inside one of these classes."""
    codes, values = pd.factorize(table.text(heading))
    return len(pd.unique(within * len(values) + codes)) > int(within.max()) + 1


def recurs(table: Table, heading: str, region: Integers) -> bool:
    """Whether its values are mostly found in several regions, as products are and shops are not."""
    texts = table.text(heading)
    return bool((pd.Series(region, texts.index).groupby(texts).transform("nunique") > 1).mean() > 0.5)


# A file may list so many smaller places beside the map's regions.
_LEAST_SPLIT_KEY, _SMALLER_PLACES = 4, 3000
_MAX_COLUMNS_SEARCHED, _MAX_COLUMNS_INDENTED = 30, 6
# The share of a column's cells that must be on the map, and of two columns' regions that must agree.
_MOSTLY, _AGREEING = 0.5, 0.7


def region_column(table: Table, finder: RegionFinder | None, taken: Collection[str] = ()) -> str | None:
    """Of the columns that may name regions, the one that fits the map best; else any that plainly does."""
    named = [heading for heading in candidates(table, "region") if heading not in taken]
    if finder is None:
        named = [market_column(table)] if is_wfp(table) else named
    else:
        fits = {heading: _fit(table, heading, finder) for heading in named}
        if not (named and squeezed(named[0]) == "region" and fits[named[0]][1] >= _MOSTLY):
            named.sort(key=lambda heading: -fits[heading][0] * fits[heading][1])
        elif fuller := [heading for heading in named if _completes(table, heading, named[0], fits, finder)]:
            return max(fuller, key=lambda heading: fits[heading][1])
        regions, share = fits[named[0]] if named else (0, 0.0)
        if share < _MOSTLY and not (regions and is_wfp(table)):
            other = _by_content(table, finder, [*taken, *named], max(regions * share, 1))
            if other or not regions:
                return other or next(iter(named), None)
    if named:
        check_unrivalled(table, "region", named[0])
    return next(iter(named), None)


def with_whole_keys(table: Table, finder: RegionFinder, notes: Notes) -> Table:
    """Offices split a key over neighbouring columns, such as `state` and `county`. One takes their place."""
    lengths = {len(key) for key in finder.regions.keys if key.isdecimal() and len(key) >= _LEAST_SPLIT_KEY}
    headings = table.headings[:_MAX_COLUMNS_SEARCHED] if lengths else []
    coded = {name for name in headings if "".join(first_cells(table, name)).isdecimal()}
    runs = (headings[at : at + size] for size in (2, 3, 4) for at in range(len(headings) - size + 1))
    for run in (run for run in runs if coded >= {*run}):
        parts = [table.text(name) for name in run]
        widths = [int(part.str.len().max()) for part in parts]
        # A spreadsheet may have dropped the leading zeros.
        if not lengths & {sum(widths), sum(widths) + 1}:
            continue
        keys = reduce(add, (part.str.zfill(width) for part, width in zip(parts, widths, strict=True)))
        heading = " + ".join(run)
        whole = replace(table, cells=table.cells.drop(columns=run).assign(**{heading: keys}))
        regions, share = _fit(whole, heading, finder)
        if share >= 0.95 and all(_fit(table, name, finder)[0] < 0.9 * regions for name in headings):
            message = Message(
                "{file}: the columns {names} together give the regions' keys.",
                file=table.name,
                names=listing(run),
            )
            notes.add("split-keys", message)
            return whole
    return table


def with_one_column_of_names(
    table: Table, finder: RegionFinder, taken: Collection[str], notes: Notes
) -> Table:
    """Offices indent most regions into a second column, and leave a few, such as a capital, in the first."""
    for pair in pairwise(table.headings[:_MAX_COLUMNS_INDENTED]):
        start = table.cells[pair[1]].iloc[:200]
        if (start.notna() & (start != "")).all() or pair[0] in taken or is_numeric(table, pair[1], _MOSTLY):
            continue
        first, second = map(table.text, pair)
        inner, outer = (finder.match(texts.unique()).keys for texts in (second, first[second == ""]))
        further = {name for name, key in outer.items() if key not in inner.values() and not name.isdecimal()}
        if further and len(inner) > len(further):
            message = Message(
                "{file}: the columns {names} together name the regions.", file=table.name, names=listing(pair)
            )
            notes.add("split-keys", message)
            names = second.mask(second == "", first.where(first.isin(further), ""))
            return replace(table, cells=table.cells.assign(**{pair[1]: names}).drop(columns=pair[0]))
    return table


def _fit(table: Table, heading: str, finder: RegionFinder) -> tuple[int, float]:
    """How many regions a column names, and the share of its cells that name one."""
    counts = table.text(heading).value_counts().drop("", errors="ignore")
    keys = finder.match(counts.index[:50_000]).keys
    return len(set(keys.values())), float(counts[list(keys)].sum() / max(counts.sum(), 1))


def _completes(
    table: Table, other: str, first: str, fits: dict[str, tuple[int, float]], finder: RegionFinder
) -> bool:
    """Whether `other` places all rows as `first` does, and further ones: as codes do beside namesakes."""
    if fits[other][1] <= fits[first][1]:
        return False
    placed, known = _keys(table, other, finder), _keys(table, first, finder).dropna()
    return bool(placed[known.index].equals(known))


def _by_content(table: Table, finder: RegionFinder, taken: Collection[str], least: float) -> str | None:
    """Names beat numbers, since any count would match a map whose keys are 1, 2, 3."""
    merits = {}
    for heading in table.headings[:_MAX_COLUMNS_SEARCHED]:
        if heading in taken or table.text(heading).nunique() > 20 * len(finder.regions) + _SMALLER_PLACES:
            continue
        regions, share = _fit(table, heading, finder)
        numeric, whole_map = is_numeric(table, heading, _MOSTLY), regions >= 0.8 * len(finder.regions)
        # Codes of several digits, or with a leading zero, do not match by chance.
        numeric = numeric and table.text(heading).str.match(r"0\d|\d{4}").mean() < 0.9
        if numeric and share < 0.95:
            continue
        if regions > least and (share >= _MOSTLY or whole_map):
            merits[heading] = (share >= _MOSTLY, not numeric, regions * share)
    best = [heading for heading in merits if merits[heading] == max(merits.values())]
    if len(best) > 1 and not all(
        _keys(table, heading, finder).equals(_keys(table, best[0], finder)) for heading in best
    ):
        raise _two_joins(table, *best[:2])
    return next(iter(best), None)


def _keys(table: Table, heading: str, finder: RegionFinder) -> pd.Series:
    texts = table.text(heading)
    return texts.map(finder.match(texts.unique()).keys).astype("str").rename(None)


def _two_joins(table: Table, first: str, second: str) -> InputError:
    return InputError(
        Message(
            "{file}: the columns '{first}' and '{second}' both fit the map, but put rows into different "
            "regions. Say which holds ({choice}).",
            file=table.name,
            first=first,
            second=second,
            choice=column_choice("region", second),
        ),
        question=column_question(table, "region", (first, second)),
    )


def checked_join(
    table: Table, columns: dict[str, str], finder: RegionFinder, *, chosen: bool, notes: Notes
) -> Table:
    """Sets the join against the columns that are not used. Namesakes get their parent region beside them."""
    others = [
        heading
        for heading in table.headings[:_MAX_COLUMNS_SEARCHED]
        if heading not in [name for role, name in columns.items() if role != "name"]
        and any(any(map(str.isalpha, text)) for text in first_cells(table, heading))
        and 1 < table.text(heading).nunique() <= 2 * table.text(columns["region"]).nunique()
    ]
    for heading in others:
        if _contradicts(table, columns["region"], heading, finder):
            if not chosen and not is_numeric(table, columns["region"]):
                raise _two_joins(table, columns["region"], heading)
            used = columns["region"] if chosen else heading
            message = Message(
                "{file}: the names in '{names}' contradict the codes in '{codes}' as keys of this "
                "map. The column '{used}' counts.",
                file=table.name,
                names=heading,
                codes=columns["region"],
                used=used,
            )
            notes.add("join-contradicted", message, warning=True)
            columns["region"] = used
    for heading in others:
        if (
            heading != columns["region"]
            and (names := _within_parents(table, columns["region"], heading, finder)) is not None
        ):
            message = Message(
                "{file}: regions are looked up within the column '{column}'.", file=table.name, column=heading
            )
            notes.add("regions-within-parents", message)
            columns["parent"] = heading
            return replace(table, cells=table.cells.assign(**{columns["region"]: names}))
    return table


def _contradicts(table: Table, joined: str, other: str, finder: RegionFinder) -> bool:
    """Whether another column says the same thing in names, and means other regions by it."""
    pairs = table.where(~pd.Series(classes(table, [joined, other])).duplicated().to_numpy())
    if len(pairs.cells) > 1.1 * min(pairs.text(joined).nunique(), pairs.text(other).nunique()):
        return False
    first, second = _keys(pairs, joined, finder), _keys(pairs, other, finder)
    both = first.notna() & second.notna()
    return bool(
        both.sum() > 1 and second.notna().mean() >= _MOSTLY and (first == second)[both].mean() < _AGREEING
    )


def _within_parents(table: Table, joined: str, other: str, finder: RegionFinder) -> pd.Series | None:
    """The region column with each name resolved in its parent, or None if that changes nothing."""
    number = classes(table, [joined, other])
    first = ~pd.Series(number).duplicated().to_numpy()
    names, parents = table.text(joined)[first], table.text(other)[first]
    if parents.nunique() >= names.nunique() or len(names) > 1.5 * names.nunique():
        return None
    keys, namesakes = names.map(finder.match(names).keys), names.duplicated(keep=False) & (parents != "")
    label = _parent_label(finder.regions, parents)
    if label is None:
        unclear = namesakes & (rank(other, "region") is not None)
        resolved = names.mask(unclear, names + " (" + parents + ")")
    else:
        expected = parents.map(squeezed)
        known, placed = expected.isin(label) & keys.notna(), keys.map(label) == expected
        if known.any() and placed[known].mean() < _AGREEING and not namesakes.any():
            return None
        resolved = names.copy()
        for at in np.flatnonzero(((known | namesakes) & ~placed) | keys.isna()):
            key = finder.among(names.iloc[at], label.index[label == expected.iloc[at]])
            if key or pd.notna(keys.iloc[at]):
                resolved.iloc[at] = key or f"{names.iloc[at]} ({parents.iloc[at]})"
    return (
        None
        if resolved.equals(names)
        else pd.Series(resolved.to_numpy()[number], table.cells.index, dtype=object)
    )


def _parent_label(regions: Regions, parents: pd.Series) -> pd.Series | None:
    """The map's column that has most of these parents, in the form in which names are compared."""
    wanted = set(parents.map(squeezed)) - {""}
    labels = [
        column.fillna("").map(squeezed)
        for _, column in regions.labels.items()
        if column.nunique() < len(column)
    ]
    best = max(labels, key=lambda label: len(wanted & set(label)), default=None)
    return best if best is not None and len(wanted & set(best)) >= _MOSTLY * len(wanted) else None
