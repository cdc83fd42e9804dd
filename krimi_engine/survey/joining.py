"""Joins price files: those of the same products into one panel, and the others by their latest prices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError, Question
from krimi_engine.core.messages import Message, Setting, joined, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import Findings, RowFilter, quote_count
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.maps.parents import Level
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.prices import keep_one_currency
from krimi_engine.io.tables.periods import in_time_order, parse_date, period_name, periods_before
from krimi_engine.io.text import for_each_value, plain_key
from krimi_engine.survey.history import admit_late_products, currency_of
from krimi_engine.survey.model import SourceFacts
from krimi_engine.survey.placement import place_quotes
from krimi_engine.survey.products import bring_to_one_unit
from krimi_engine.survey.quotes import flag_suspicious, split_periods
from krimi_engine.survey.sources import QuotedFile

# A source keeps its earlier periods if it has this share of all products.
_LEADING_SHARE = 0.75
# One price each for this share of the map's regions is taken for published averages. A file that stands
# alone must also have few products on a large map, as it could be a survey with one shop in each region.
_COVERED_SHARE, _FEW_PRODUCTS, _LARGE_MAP = 0.8, 3, 30
_FILLS = {"size": 1.0, "quote_weight": 1.0, "unreadable": False}


@dataclass(eq=False)
class Part:
    """The files of one set of products. Its rows are those of its latest period, and of late products."""

    files: list[QuotedFile]
    row_filter: RowFilter
    earlier: pd.DataFrame
    period: str = ""
    averages: bool = False

    @property
    def level(self) -> Level | None:
        return self.files[0].level

    @property
    def options(self) -> ReadOptions:
        return self.files[0].file.options

    def facts(self) -> SourceFacts:
        def named(option: str) -> str:
            files = (each.file for each in self.files)
            said = (getattr(file.options, option) or getattr(file.table.source, option) for file in files)
            return "; ".join(dict.fromkeys(filter(None, said)))

        return SourceFacts(
            tuple(each.file.table.name for each in self.files),
            tuple(sorted(self.row_filter.rows["product"].unique())),
            self.period,
            currency_of(self.row_filter.rows),
            self.level.column if self.level else "",
            self.averages,
            "spent" in self.row_filter.rows,
            named("publisher"),
            named("licence"),
        )


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A column that some lack is blank in those."""
    if len(tables) == 1:
        return tables[0]
    rows = pd.concat(tables)
    texts = {name for table in tables for name in table if pd.api.types.is_string_dtype(table[name])}
    return rows.fillna(dict.fromkeys(texts, "") | _FILLS)


def parts_of(
    files: list[QuotedFile],
    options: ReadOptions,
    findings: Findings,
    finder: RegionFinder | None,
    listed: set[str],
) -> list[Part]:
    """The first is the one with the most products. Only it can have earlier periods.

    `listed` are the basket's names. A file may have many more products, which then do not count.
    """

    def size(row_filter: RowFilter) -> int:
        products = set(map(plain_key, row_filter.rows["product"].unique()))
        return len(products & listed or products)

    start = 0
    for each in files:
        each.row_filter.rows = each.row_filter.rows.set_axis(each.row_filter.rows.index + start)
        start += len(each.written)
    _settle_levels(files, options)
    filters = [(family, _one_panel(family, options, finder)) for family in _families(files)]
    filters.sort(key=lambda pair: (pair[0][0].level is not None, -size(pair[1])))
    if (level := filters[0][0][0].level) is not None:
        message = Message(
            "The prices of {files} are for larger regions ({level}), and none is for the map's own. Add "
            "such a file, or give a map of the larger regions ({regions}).",
            files=listing(each.file.table.name for each in files),
            level=level.column,
            regions=Setting("regions"),
        )
        raise InputError(message)
    counts = [size(row_filter) for _, row_filter in filters]
    parts = []
    for at, (family, row_filter) in enumerate(filters):
        leads, wanted = at == 0 and counts[0] >= _LEADING_SHARE * sum(counts), family[0].file.options.period
        if not leads and wanted == options.period:
            wanted = _latest_until(row_filter.rows, wanted)
        earlier = split_periods(row_filter, wanted, findings if at == 0 else Findings())
        period = str(row_filter.rows["period"].iloc[0]) if "period" in row_filter.rows else ""
        earlier = admit_late_products(row_filter, earlier)
        if not leads and len(earlier):
            row_filter.record(earlier, "period", Message("another period"))
        parts.append(Part(family, row_filter, earlier if leads else earlier.iloc[:0], period))
    return parts


def _products(file: QuotedFile) -> set[str]:
    return set(map(plain_key, file.row_filter.rows["product"].unique()))


def _families(files: list[QuotedFile]) -> list[list[QuotedFile]]:
    """The files that are linked by a product, each in the order given."""
    families: list[tuple[set[str], set[int]]] = []
    for at, file in enumerate(files):
        if not len(file.row_filter.rows):
            continue
        linked = [family for family in families if family[0] & _products(file)]
        families = [family for family in families if family not in linked]
        families.append(
            (_products(file).union(*(one[0] for one in linked)), {at}.union(*(one[1] for one in linked)))
        )
    return [[files[at] for at in members] for members in sorted(sorted(family[1]) for family in families)]


def _overlap_question(names: list[str], example: object, kinds: tuple[str, ...]) -> InputError:
    option = ReadOptions.declared()["overlap"]
    message = Message(
        "{files} overlap: they have different prices for {example}. Say whose count ({setting}).",
        files=listing(names),
        example=example,
        setting=Setting("overlap"),
    )
    answers = tuple((option.worded(kind), Setting("overlap", kind)) for kind in kinds)
    return InputError(
        message, question=Question(Message("Whose prices count where the files overlap?"), answers)
    )


def _settle_levels(files: list[QuotedFile], options: ReadOptions) -> None:
    """A product has one level."""
    levels = [each.level and each.level.column for each in files]
    if len(set(levels)) == 1:
        return
    holders: dict[str, list[int]] = {}
    for at, file in enumerate(files):
        for product in _products(file):
            holders.setdefault(product, []).append(at)
    for product, found in sorted(holders.items()):
        if len({levels[at] for at in found}) == 1:
            continue
        if options.overlap not in ("first", "last"):
            raise _overlap_question([files[at].file.table.name for at in found], product, ("first", "last"))
        level = levels[found[0 if options.overlap == "first" else -1]]
        for row_filter in (files[at].row_filter for at in found if levels[at] != level):
            _give_way(row_filter, for_each_value(row_filter.rows["product"], plain_key, "str") == product)


def _give_way(row_filter: RowFilter, which: pd.Series, reason: Message | None = None) -> None:
    reason = reason or Message("another file's price counts")
    row_filter.record(row_filter.rows[which], "overlap", reason)
    row_filter.note(
        "overlap", Message("{count} left out ({reason}).", count=quote_count(int(which.sum())), reason=reason)
    )
    row_filter.rows = row_filter.rows[~which]


def _one_panel(family: list[QuotedFile], options: ReadOptions, finder: RegionFinder | None) -> RowFilter:
    first = family[0].row_filter
    if len(family) == 1:
        return first
    rows = stacked([each.row_filter.rows for each in family])
    whole = RowFilter(str(listing((each.file.table.name for each in family), 2)), rows, first.notes)
    if "period" in rows and (
        undated := [each.file.table.name for each in family if "period" not in each.row_filter.rows]
    ):
        message = Message(
            "{files} has no dates, but other files of the same products have. Add a column of dates, or "
            "put the period in the file's name, as in prices-2025-03.csv.",
            files=listing(undated),
        )
        raise InputError(message)
    number = pd.Series(
        np.repeat(np.arange(len(family)), [len(each.row_filter.rows) for each in family]), rows.index
    )
    level = family[0].level
    cell = _cells(rows, RegionFinder(level.regions) if level else finder)
    shared = number.groupby(cell).transform("nunique") > 1
    if not shared.any() or options.overlap == "all":
        return whole
    prices = (
        rows["price"][shared]
        .groupby([cell[shared], number[shared]])
        .agg(lambda some: hash(tuple(sorted(some))))
    )
    differs = cell.isin(prices.index.get_level_values(0)[prices.groupby(level=0).transform("nunique") > 1])
    if differs.any() and options.overlap is None:
        row = rows[differs].iloc[0]
        names = [family[at].file.table.name for at in number[cell == cell[differs].iloc[0]].unique()]
        example = joined(filter(None, (row["product"], row["region"], row.get("period"))))
        raise _overlap_question(names, example, ("last", "first", "all"))
    counts = number == number.groupby(cell).transform("max" if options.overlap == "last" else "min")
    _give_way(whole, ~counts, None if differs.any() else Message("another file has the same price"))
    return whole


def _cells(rows: pd.DataFrame, finder: RegionFinder | None) -> pd.Series:
    """Numbers each product's place and period. Named shops are places of their own."""
    regions = rows["region"]
    if finder:
        regions = regions.map(finder.match(regions.unique()).keys).fillna(regions)
    keys = [for_each_value(rows["product"], plain_key, "str"), regions]
    keys += [rows[name] for name in ("period", "outlet", "lon", "lat") if name in rows]
    return rows.groupby(keys, dropna=False).ngroup()


def _latest_until(rows: pd.DataFrame, wanted: str | None) -> str | None:
    """None for the latest of all."""
    if wanted is None or "period" not in rows:
        return None
    known, day = set(rows["period"].unique()) - {""}, parse_date(wanted)
    wanted = day.period if day and wanted not in known else wanted
    earlier = in_time_order(periods_before([*known, wanted], wanted))
    return wanted if wanted in known else earlier[-1] if earlier else None


def settle(part: Part, finder: RegionFinder, findings: Findings, *, placed: bool, alone: bool) -> None:
    """Puts a part's rows on the map, and brings them to one currency and to one unit for each product."""
    row_filter, options = part.row_filter, part.options
    if part.level:
        finder, findings = RegionFinder(part.level.regions), Findings()
        options = replace(
            options, matches=tuple(pair for pair in options.matches if finder.match([pair[1]]).keys)
        )
    if not placed:
        place_quotes(row_filter, finder, options, findings)
    keep_one_currency(row_filter, options.currency, findings)
    bring_to_one_unit(row_filter)
    part.averages = part.level is not None or _are_averages(part, len(finder.regions), alone=alone)
    if not part.averages and "spent" not in row_filter.rows:
        flag_suspicious(row_filter, findings, drop=options.drop_suspicious)


def _are_averages(part: Part, regions: int, *, alone: bool) -> bool:
    rows, said = part.row_filter.rows, part.options.averages
    if said is not None:
        return said == "yes"
    by_product = rows.groupby("product").size()
    if (
        len(part.earlier)
        or part.options.drop_suspicious
        or (alone and (len(by_product) > _FEW_PRODUCTS or regions < _LARGE_MAP))
        or {"outlet", "outlet_type", "lon", "spent"} & {*rows}
        or by_product.median() < _COVERED_SHARE * regions
        or rows.duplicated(["product", "region"]).any()
    ):
        return False
    stem = part.files[0].file.stem
    message = Message(
        "it has one price for nearly every region, so these count as published averages, without sampling "
        "error or outliers. If they are single quotes, say so ({setting}).",
        setting=Setting("averages", "no") if alone else Setting("per_file", (f"{stem}.averages", "no")),
    )
    part.row_filter.note("averages", message)
    return True


def larger_prices(parts: list[Part], keys: tuple[str, ...]) -> pd.DataFrame | None:
    """As `Survey` has them: each region with its parent's price, or NaN."""
    tables = [
        pd.DataFrame({"product": product, "region": keys, "parent": part.level.of}).join(
            rows.groupby("region")["price"].mean(), on="parent"
        )
        for part in parts
        if part.level
        for product, rows in part.row_filter.rows.groupby("product")
    ]
    return pd.concat(tables, ignore_index=True) if tables else None


def common_period(parts: list[Part]) -> str:
    """That of the source with earlier periods, or else the latest. Empty if a source does not say."""
    periods = [part.period for part in parts]
    return periods[0] if len(parts[0].earlier) else in_time_order(periods)[-1] if all(periods) else ""


def source_in_words(source: SourceFacts) -> Message:
    details = [
        period_name(source.period) if source.period else Message("no date"),
        *([source.currency] if source.currency else []),
        *([Message("by {level}", level=source.level)] if source.level else []),
        *([Message("published averages")] if source.averages else []),
    ]
    products, files = listing(source.products, 3), listing(source.files, 2)
    return Message(
        "{products} from {files} ({details})", products=products, files=files, details=joined(details)
    )


def note_ages(sources: tuple[SourceFacts, ...], notes: Notes) -> None:
    if len(sources) < 2:
        return
    years = [int(source.period[:4]) for source in sources if source.period[:4].isdecimal()]
    message = Message(
        "Each source brings its latest regional differences, which are taken to hold still: {sources}.",
        sources=joined(map(source_in_words, sources), "; "),
    )
    if (span := int(np.ptp(years or [0]))) > 1:
        age = Message(
            "The oldest is {years} years older than the newest; the intervals do not allow for that.",
            years=span,
        )
        message = joined([message, age], " ")
    notes.add("sources", message, warning=span > 1)
