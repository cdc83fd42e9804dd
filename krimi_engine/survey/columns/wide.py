"""The shapes that a table may have: which columns hold its prices, and what their headings stand for."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import check_limit
from krimi_engine.core.messages import Message, Plural, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.headings import add_column, column_choice, missing_column
from krimi_engine.io.tables.numbers import is_numeric, rough_numbers
from krimi_engine.io.tables.periods import parse_date, periods_in
from krimi_engine.io.tables.sheet import in_letters, places_in
from krimi_engine.io.tables.table import HEADING, Table
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import filled, squeezed, words
from krimi_engine.survey.columns.content import (
    PERIOD_ROLES,
    classes,
    distinct,
    first_cells,
    headings_in,
    holds_codes,
    places,
    recurs,
    splits,
)
from krimi_engine.survey.columns.derived import MOST_PRODUCTS, adds_up, derived_note, product_sets
from krimi_engine.survey.columns.heading_parts import Parts, heading_parts
from krimi_engine.survey.columns.labels import is_total, names_a_good, selections, wording
from krimi_engine.survey.columns.product_columns import names_measures

_NEVER_A_PRICE = re.compile(r"id|nr|no|index|unnamed\d+|column\d+|simulated")
_MAX_LABEL_COLUMNS, _MOST_MEASURES, _ROWS_COMPARED = 20, 12, 300
# A series of prices does not change by more than this factor from one period to the next.
_JUMP = 2.0
# A figure that differs this much between regions, and far more than the others do, is no price.
_MAX_PRICE_RATIO, _MAX_RELATIVE_SPREAD = 4.0, 4.0
# What it counts for a shape that its headings are regions or periods.
_EXPLAINED = 1.5


@dataclass(frozen=True)
class Shape:
    """`across` gives, for each role that the headings hold, each heading's value. A long table has none.

    `settings` say the same, and `merit` is what the headings say for it. `good` is one that all name.
    `measures` are what headings say beside regions and periods, and whether it is taken. `others` are the
    columns of those that are not.
    """

    prices: tuple[str, ...]
    across: dict[str, dict[str, str]] = field(default_factory=dict)
    settings: tuple[Setting, ...] = ()
    merit: float = 0.0
    notes: tuple[Note, ...] = ()
    good: str = ""
    measures: dict[str, bool] = field(default_factory=dict)
    others: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """As the option `across` says it."""
        if not self.across or "region" in self.across:
            return "region" if self.across else ""
        return "period" if self.across.keys() & {"date", "month"} else "product"


def later_columns(table: Table, taken: Collection[str]) -> list[str]:
    """Those whose headings name a later period than any of these."""
    days = {name: parse_date("".join(periods_in(name)[0][-1:])) for name in table.headings}
    last = max((day.start for name in taken if (day := days.get(name))), default=None)
    return [name for name, day in days.items() if day and last and day.start > last]


def amount_columns(table: Table, options: ReadOptions, taken: Collection[str]) -> list[str]:
    """Those with numbers, in the user's range if there is one."""
    free = [heading for heading in table.headings if heading not in taken]
    if len(free) > _MAX_LABEL_COLUMNS:
        # From the first rows, so that a huge table is refused before it is looked at.
        share = filled(table.cells.iloc[:20][free]).mean()
        check_limit("rows", len(table.cells) * (len(free) - _MAX_LABEL_COLUMNS) * share, table.name)
    if options.price_columns:
        wanted = places_in(options.price_columns)
        free = [heading for heading in free if any(table.places.get(heading, -1) in one for one in wanted)]
    amounts = [
        heading
        for heading in free
        if is_numeric(table, heading, 0.0) and (options.price_columns or not _is_a_label(table, heading))
    ]
    if (options.across or options.price_columns) and not (amounts and options.across):
        message = Message(
            "{file}: say what its columns of prices stand for ({across}), and choose some that hold "
            "numbers ({columns}).",
            file=table.name,
            across=Setting("across"),
            columns=Setting("price_columns"),
        )
        raise InputError(message)
    return amounts


def _is_a_label(table: Table, heading: str) -> bool:
    if any(rank(heading, role) is not None for role in ("region", "product", *PERIOD_ROLES, "lon", "lat")):
        return True
    # Such as `year_of_price`.
    first = "".join(words(heading)[:1])
    is_called_so = first in ("day", "dia", "tag", "jour") or any(
        rank(first, role) is not None for role in PERIOD_ROLES
    )
    return (
        is_called_so
        and not periods_in(heading)[0]
        and bool(table.text(heading).str.fullmatch(r"[0-3]?\d?|(19|20)\d\d").all())
    )


def shapes_of(
    table: Table,
    columns: dict[str, str],
    amounts: list[str],
    finder: RegionFinder | None,
    options: ReadOptions,
) -> Iterator[Shape]:
    """`columns` are the roles of its other columns."""
    has_product = bool({"product", "coicop"} & columns.keys())
    in_rows = "region" in columns and not is_numeric(table, columns["region"], 0.5)
    may_be_regions = options.across == "region" or (options.across is None and (has_product or not in_rows))
    varying = {role for role in PERIOD_ROLES if role in columns and len(distinct(table, columns[role])) > 1}
    in_headings = {dates[-1] for heading in amounts if (dates := periods_in(heading)[0])}
    is_dated = options.across != "period" and ("date" in varying or bool(varying and len(in_headings) == 1))
    parts = heading_parts(
        table, amounts, finder if may_be_regions else None, options.across, is_dated=is_dated
    )
    if wanted := [squeezed(value) for name, value in options.where if name == HEADING]:
        parts = _under(table, parts, wanted)
    placed = {heading: part for heading, part in parts.items() if part.region}
    dated = {heading: part for heading, part in parts.items() if part.date or part.month}
    if options.across is None and len({part.date for part in dated.values()}) < 2 and "date" in columns:
        dated = {}
    if placed:
        yield from _by_measure(table, placed, "region", chosen=bool(wanted), has_product=has_product)
    if not columns.keys() & {"region", "lon"}:
        return
    if dated and options.across in (None, "period"):
        yield from _by_measure(table, dated, "period", chosen=bool(wanted), has_product=has_product)
    plain = [heading for heading in parts if heading not in dated]
    if options.across == "product" and (options.price_columns or wanted):
        yield Shape(tuple(parts), {"product": {heading: heading for heading in parts}})
    elif options.across in (None, "product"):
        yield from _by_product(table, columns, plain, chosen=options.across is not None)


def _under(table: Table, parts: dict[str, Parts], wanted: list[str]) -> dict[str, Parts]:
    found = {
        heading: part
        for heading, part in parts.items()
        if {*wanted} & {*map(squeezed, (part.rest, *table.parts.get(heading, ())))}
    }
    if not found:
        message = Message(
            "{file} has no column of numbers under that heading. Choose from {known} ({setting}).",
            file=table.name,
            known=listing(dict.fromkeys(part.rest for part in parts.values()), 10),
            setting=Setting("where", (HEADING, next(iter(parts.values())).rest)),
        )
        raise InputError(message)
    return found


def _as_one_series(table: Table, parts: dict[str, Parts]) -> dict[str, Parts]:
    """`2025 provisional` goes on with the longest series, if it has new periods and about the same prices."""
    main, length = Counter(part.rest for part in parts.values()).most_common(1)[0]
    series = {(part.date, part.month): name for name, part in parts.items() if part.rest == main}
    rivals = {part.rest for part in parts.values() if (part.date, part.month) in series}
    further = {name: part for name, part in parts.items() if part.rest not in rivals}
    if length < 2 or len(rivals) > 1 or len({part[1:3] for part in further.values()}) < len(further):
        return parts
    ends = _numbers(table, [*series.values()][:: length - 1])
    return parts | {
        name: part._replace(rest=main)
        for name, part in further.items()
        if wording(part.rest) >= 0
        and ends.div(_numbers(table, [name])[name], axis=0).median().between(1 / _JUMP, _JUMP).any()
    }


def _numbers(table: Table, headings: Iterable[str]) -> pd.DataFrame:
    """Of rows from all over the table."""
    rows = table.cells.iloc[:: len(table.cells) // _ROWS_COMPARED + 1].reset_index(drop=True)
    return pd.DataFrame({name: rough_numbers(rows[name]) for name in headings})


def _vetted(
    table: Table,
    options: dict[tuple[str, ...], float],
    prices_of: Callable[[tuple[str, ...]], pd.DataFrame],
    remedy: Setting,
) -> Iterator[tuple[tuple[str, ...], float, list[Note]]]:
    """Sets of labels as their cells bear them out. Those between which the cells cannot decide are equal."""
    for labels, merit in [*options.items()][:_MOST_MEASURES]:
        sets = product_sets(prices_of(labels)) if 1 < len(labels) <= MOST_PRODUCTS else [labels]
        for taken in sets:
            derived = [label for label in labels if label not in taken and len(sets) == 1]
            yield taken, merit, derived_note(table.name, derived, remedy)


def _by_measure(
    table: Table, parts: dict[str, Parts], kind: str, *, chosen: bool, has_product: bool
) -> Iterator[Shape]:
    """What is left of the headings beside regions and periods tells measures or goods apart."""
    parts = _as_one_series(table, parts) if kind == "period" else parts
    sizes = Counter(part.rest for part in parts.values())

    def prices_of(rests: tuple[str, ...]) -> pd.DataFrame:
        places = [*dict.fromkeys(part[:3] for part in parts.values())][-_MOST_MEASURES:]
        at = {part: name for name, part in parts.items() if part[:3] in places and part.rest in rests}
        values = _numbers(table, at.values())
        blocks = ({part.rest: values[at[part]] for part in at if part[:3] == place} for place in places)
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True).reindex(columns=rests)

    options = selections(sizes, goods_expected=not has_product)
    vetted = _vetted(table, options, prices_of, Setting("where", (HEADING, "NAME")))
    for rests, merit, notes in [(tuple(sizes), 0.0, [])] if chosen else vetted:
        own = {heading: part for heading, part in parts.items() if part.rest in rests}
        roles = {"variety" if has_product else "product": "rest"} | {name: name for name in Parts._fields[:3]}
        across = {
            role: values
            for role, name in roles.items()
            if any((values := {heading: getattr(part, name) for heading, part in own.items()}).values())
        }
        if len(rests) == 1:
            across = {role: values for role, values in across.items() if roles[role] != "rest"}
        good = rests[0] if len(rests) == 1 and kind == "period" and names_a_good(rests[0]) else ""
        columns = max(sizes[rest] for rest in rests)
        merit += _EXPLAINED * (columns > 1) + np.log2(columns / max(sizes.values())) / 2
        under = [Setting("where", (HEADING, rest)) for rest in rests if len(sizes) > 1 and rest]
        others = tuple(heading for heading in parts if heading not in own)
        measures = {rest: rest in rests for rest in sizes}
        settings = (Setting("across", kind), *under)
        yield Shape(tuple(own), across, settings, merit, tuple(notes), good, measures, others)


def _by_product(
    table: Table, columns: dict[str, str], headings: list[str], *, chosen: bool
) -> Iterator[Shape]:
    notes, by_letters = Notes(), Setting("price_columns")
    headings = [
        heading
        for heading in headings
        if is_numeric(table, heading, 0.5) and not _NEVER_A_PRICE.fullmatch(squeezed(heading))
    ]
    # Several totals that each add up their parts, as tariffs do. One may be a basket's cost.
    sums = [heading for heading in headings if is_total(heading) and wording(heading) >= 0 and not chosen]
    if len(sums) > 1 and all(map(partial(adds_up, _numbers(table, headings)), sums)):
        notes.extend(derived_note(table.name, [name for name in headings if name not in sums], by_letters))
        headings = sums
    goods = _without_other_figures(table, columns, headings, notes)
    if len(clean := [heading for heading in goods if is_numeric(table, heading, 0.8)]) == 1:
        # Beside it, a column with much text among its numbers is one of labels, such as house numbers.
        goods = clean
    has_product = bool({"product", "coicop"} & columns.keys())
    expected = chosen or (False if has_product else None if _second_dimension(table, columns) else True)
    labels = {f"{name} {table.captions[name]}" if name in table.captions else name: name for name in goods}
    options = selections(labels, goods_expected=expected)
    for taken, merit, derived in _vetted(
        table,
        options,
        lambda some: _numbers(table, map(labels.__getitem__, some)).set_axis(some, axis=1),
        by_letters,
    ):
        prices = tuple(labels[label] for label in taken)
        # A good that nobody has priced leaves an empty column beside it.
        is_alone = expected and merit == 0 and len(goods) == 1
        has_gap = is_alone and not all(first_cells(table, name) for name in table.headings)
        if len(prices) > 1 or chosen or has_gap:
            role = "variety" if has_product else "product"
            letters = in_letters(table.places[heading] for heading in prices if heading in table.places)
            # Among goods that are not called prices, a word such as `stock` may be part of a good's name.
            doubted = [name for name in goods if wording(name) < 0] if max(map(wording, prices)) <= 0 else []
            said = (
                *notes,
                *derived,
                *_set_aside(table, doubted, Message("other figures, by their headings"), warning=True),
            )
            settings = (Setting("across", "product"), Setting("price_columns", letters))
            yield Shape(prices, {role: {heading: heading for heading in prices}}, settings, merit, said)
            continue
        message = Message(
            "{file}: the column '{column}' is taken for the price.", file=table.name, column=prices[0]
        )
        guess = [Note("price-column", message, warning=True)] if merit <= 0 else []
        yield Shape(prices, {}, (column_choice("price", prices[0]),), merit, (*notes, *derived, *guess))


def _without_other_figures(
    table: Table, columns: dict[str, str], headings: list[str], notes: Notes
) -> list[str]:
    """By their cells, whatever they are called."""
    codes = [heading for heading in headings if wording(heading) <= 0 and holds_codes(table, heading)]
    values = pd.DataFrame(
        {heading: rough_numbers(table.cells[heading]) for heading in headings if heading not in codes}
    )
    logs, unlike = np.log(values.where(values > 0)), (values < 0).mean() > 0.1
    if values.shape[1] > 2:
        # Inflation moves prices far, so only the regions of one period are compared.
        period = classes(table, headings_in(columns, *PERIOD_ROLES))
        logs -= logs.groupby(period).transform("median")
        spread = logs.quantile(0.75) - logs.quantile(0.25)
        # Counts may be as many as the prices, but have no decimals.
        is_whole = (values.fillna(0) % 1 == 0).all()
        usual = spread[~is_whole].median() if 0 < is_whole.mean() < 1 else spread.median()
        usual = pd.Series(np.where(is_whole, min(usual, spread.median()), spread.median()), spread.index)
        unlike |= (
            (logs.max() - logs.min() > np.log(_MAX_PRICE_RATIO))
            & (spread > _MAX_RELATIVE_SPREAD * usual.clip(0.05))
            & (values.columns.map(wording) <= 0)
        )
        # A flag has two or three whole values, where the prices have dozens.
        kinds = values.nunique()
        unlike |= (
            is_whole
            & kinds.between(2, 3)
            & (10 * kinds < kinds.median())
            & (values.columns.map(wording) <= 0)
        )
    others = [heading for heading in values if unlike[heading] and values.shape[1] > 1]
    notes.extend(_set_aside(table, codes, Message("codes or serial numbers"), warning=False))
    doubted = [name for name in others if wording(name) >= 0]
    notes.extend(_set_aside(table, doubted, Message("figures that vary unlike prices"), warning=True))
    return [heading for heading in values if heading not in others]


def _set_aside(table: Table, headings: list[str], what: Message, *, warning: bool) -> list[Note]:
    message = Message(
        "{file}: these columns are taken for {what}, and not for prices: {names}.",
        file=table.name,
        what=what,
        names=listing(headings),
    )
    return [Note("no-price-columns", message, warning)] if headings else []


def _splitting(table: Table, columns: dict[str, str]) -> tuple[list[str], list[str]]:
    """The columns of words that part a place's rows: those that recur from region to region, and shops."""
    place = classes(table, [columns[role] for role in columns if role != "name"])
    region = places(table, columns)
    free = [heading for heading in table.headings[:_MAX_LABEL_COLUMNS] if heading not in columns.values()]
    found = [name for name in free if not is_numeric(table, name, 0.5) and splits(table, name, place)]
    # One region cannot show the difference.
    shops = [heading for heading in found if region.any() and not recurs(table, heading, region)]
    return [heading for heading in found if heading not in shops], shops


def _second_dimension(table: Table, columns: dict[str, str]) -> bool:
    """Whether a column of words may hold the products, under an unknown heading."""
    kinds, shops = _splitting(table, columns)
    if classes(table, [*columns.values(), *shops[:1]]).max() + 1 > 0.98 * len(table.cells):
        return False
    return any(
        sum(map(is_total, distinct(table, heading))) != 1 and not names_measures(table, heading)
        for heading in kinds
    )


def in_shape(
    table: Table, columns: dict[str, str], shape: Shape, notes: Notes
) -> tuple[Table, dict[str, str]]:
    """The table with a quote in each row, and its headings by role."""
    notes.extend(shape.notes)
    valued, across, columns = list(shape.prices), shape.across, dict(columns)
    if not across:
        return table, columns | {"price": valued[0]}
    firsts = Counter(table.twins.get(name, name) for name in valued)
    if twins := [name for name, count in firsts.items() if count > 1]:
        message = Message(
            "{file} has several columns named {names}. Remove or rename all but one.",
            file=table.name,
            names=listing(twins),
        )
        raise InputError(message)
    if "product" in across:
        columns.pop("name", None)
        if "outlet" not in columns and (shops := _splitting(table, columns)[1]):
            columns["outlet"] = shops[0]
    elif "region" in across and not columns.keys() & {"product", "coicop", "name", *PERIOD_ROLES}:
        # Words that give each row a name are products, however few of them have prices.
        free = (name for name in table.headings if name not in (*valued, *columns.values()))
        for name in islice((name for name in free if not is_numeric(table, name, 0.5)), 1):
            if table.text(name).is_unique and not names_measures(table, name):
                columns["product"] = name
    cells = table.cells[valued].to_numpy(dtype=object)
    rows, at = np.nonzero(filled(table.cells[valued]))
    if len(rows) == 0:
        raise missing_column(table, "price")
    check_limit("rows", len(rows), table.name)
    replaced = {*across, *(PERIOD_ROLES if "date" in across else ("date",) if "month" in across else ())}
    if "month" in across and "date" in columns:
        columns.setdefault("year", columns["date"])
    if "variety" in across and "variety" in columns:
        add_column(columns, "variety", columns["variety"])
    columns = {role: heading for role, heading in columns.items() if role not in replaced}
    long = table.cells.drop(columns=[*valued, *shape.others, *across, "price"], errors="ignore").iloc[rows]
    headings = pd.Series(np.array(valued, dtype=object)[at], index=long.index)
    long = long.assign(
        **{role: headings.map(values) for role, values in across.items()},
        price=pd.Series(cells[rows, at], index=long.index, dtype=object),
    )
    kinds = {"region": Message("region"), "date": Message("period"), "month": Message("period")}
    message = Plural(
        "{file} is a wide table, with {count:,} column of prices, for one {kind}: {names}. Empty "
        "cells: {empty:,}.",
        "{file} is a wide table, with {count:,} columns of prices, one for each {kind}: {names}. Empty "
        "cells: {empty:,}.",
        file=table.name,
        count=len(valued),
        kind=next((kinds[role] for role in kinds if role in across), Message("product")),
        names=listing(valued),
        empty=cells.size - len(rows),
    )
    notes.add("wide", message)
    notes.extend(
        _set_aside(table, [*shape.others], Message("other figures, by their headings"), warning=False)
    )
    stacked = replace(table, cells=long, stacked={"price": headings})
    return stacked, columns | {role: role for role in (*across, "price")}
