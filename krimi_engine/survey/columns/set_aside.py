"""Tests a reading against the columns that it has set aside.

Rows of one region, product and period are about to be averaged. A column that parts them is ordinary if it
tells shops or varieties apart, and not if it tells prices from other figures.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers
from krimi_engine.core.errors import InputError, Question
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.tables.headings import column_choice, missing_column
from krimi_engine.io.tables.numbers import CURRENCY, is_numeric, rough_numbers
from krimi_engine.io.tables.table import Table, only_rows
from krimi_engine.io.tables.vocabulary import rank
from krimi_engine.io.text import for_each_value, squeezed, words
from krimi_engine.survey.columns.content import (
    PERIOD_ROLES,
    are_size_classes,
    classes,
    distinct,
    first_cells,
    holds_codes,
    recurs,
    splits,
)
from krimi_engine.survey.columns.labels import MARGIN, is_total, selections, wording
from krimi_engine.survey.products import pack_in, size_slope

_CELL_ROLES = (
    "region",
    "product",
    "date",
    "year",
    "month",
    "unit",
    "quantity",
    "currency",
    "price_type",
    "lon",
    "lat",
)
_MAX_COLUMNS, _MAX_ROWS, _MAX_KINDS = 50, 20_000, 12
# Varieties of a product differ by less than the first factor, and are worth a warning from the second.
_OTHER_FIGURE, _UNLIKE = 6.0, 2.0
# The mean distance of log prices from their median, which those of a good seldom reach.
_UNLIKE_SPREAD = 0.35
_STATISTIC_HEADING = re.compile(
    r"statistic\w*|measures?|indicator|variable|metric|element|merkmal|kennzahl|contents?(code)?"
)
_RATE = re.compile(r"(?i)\b(salar(y|ies)|wages?|(exchange|interest) rate|index)\b")
_UNIT_HEADING = re.compile(r"unit|einheit|measure|unidad")


def rows_in_money(table: Table, notes: Notes) -> Table:
    """Of a table of several measures with a column of their units, the rows whose unit is a plain currency.

    Beside counts or areas, an amount in thousands is a turnover.
    """
    for heading in table.headings[:_MAX_COLUMNS]:
        if not _UNIT_HEADING.search(squeezed(heading)) or len(units := distinct(table, heading)) > _MAX_KINDS:
            continue
        money = [
            unit for unit in units if re.fullmatch(rf"(?:{CURRENCY})(?: ?/.*| (?:per|je|pro) .*)?", unit)
        ]
        others = [unit for unit in units if unit not in money]
        if len(money) == 1 and any(wording(unit) < 0 for unit in others):
            return only_rows(table, heading, money[0], notes, warning=True)
    return table


def names_measures(table: Table, heading: str) -> bool:
    """Whether its kinds are figures about one thing, such as a mean, a median and a count."""
    kinds = distinct(table, heading)
    if not 1 < len(kinds) <= _MAX_KINDS:
        return False
    merits = [*map(wording, kinds)]
    one_good = all(merits) and all(len(chosen) == 1 for chosen in selections(kinds, goods_expected=True))
    is_called_so = _STATISTIC_HEADING.fullmatch(squeezed(heading)) is not None
    return one_good or (
        min(merits) < 0 and (max(merits) > 0 or is_called_so or 2 * merits.count(0) <= len(kinds))
    )


def find_product(table: Table, columns: dict[str, str]) -> str | None:
    """The column whose values recur in many regions and explain the prices; None if there is one product."""
    roles = [
        role for role in (*_CELL_ROLES, "outlet") if role in columns and role not in ("unit", "quantity")
    ]
    place, region, logs = (
        classes(table, [columns[role] for role in roles]),
        _places(table, columns),
        _log_prices(table, columns),
    )
    # Regions and periods may explain more than products do.
    apart = logs - logs.groupby(place).transform("mean")
    kinds = [
        heading
        for heading in _labels_aside(table, columns)
        if splits(table, heading, place)
        and (recurs(table, heading, region) or not region.any())
        and rank(heading, "region") is None
        and (
            not is_numeric(table, heading)
            or holds_codes(table, heading)
            or table.text(heading).str.isdecimal().all()
        )
    ]
    measures = [heading for heading in kinds if names_measures(table, heading)]
    explained = {
        heading: max(_explained(values, table.text(heading)) for values in (logs, apart))
        for heading in kinds
        # A measure's code tells no more than its name.
        if all(splits(table, heading, classes(table, [measure])) for measure in measures)
    }
    worded = [heading for heading in kinds if not is_numeric(table, heading)]
    # A table in which each cell has one place is one of averages, whose kinds need not differ much in price.
    is_crossed = bool(worded) and _is_crossed(table, columns, worded)
    best = max(
        [heading for heading in explained if heading in worded or not is_crossed],
        key=lambda heading: (
            round(explained[heading], 6),
            heading in worded,
            table.text(heading).str.len().mean(),
        ),
        default=None,
    )
    if best is None:
        return None
    if _vary_unlike(table, columns, best, worded):
        return None
    if (explained[best] < 0.8 and not is_crossed) or table.text(best).str.contains(
        r"\b(?:19|20)\d\d\b"
    ).mean() > 0.9:
        raise missing_column(table, "product")
    return best


def _vary_unlike(table: Table, columns: dict[str, str], heading: str, kinds: list[str]) -> bool:
    """Whether some of its few kinds differ between regions far more than others, as counts do."""
    if (names := table.text(heading)).nunique() > _MAX_KINDS:
        return False
    alike = [columns[role] for role in ("product", *PERIOD_ROLES) if role in columns]
    logs = _log_prices(table, columns)
    apart = logs - logs.groupby(classes(table, [heading, *alike, *kinds])).transform("median")
    spreads = apart.abs().groupby(names).mean()
    return bool(spreads.max() > max(3 * spreads.min(), _UNLIKE_SPREAD))


def _places(table: Table, columns: dict[str, str]) -> Integers:
    return classes(table, [columns[role] for role in ("region", "lon", "lat") if role in columns])


def _is_crossed(table: Table, columns: dict[str, str], kinds: list[str]) -> bool:
    """Whether these kinds give each row a place, or each few rows that no shop's name tells apart."""
    cell = classes(table, [*(columns[role] for role in (*_CELL_ROLES, "outlet") if role in columns), *kinds])
    if (share := (cell.max() + 1) / len(cell)) >= 0.9:
        return True
    names = (heading for heading in _labels_aside(table, columns) if not is_numeric(table, heading))
    return bool(share >= 0.3) and not any(splits(table, heading, cell) for heading in names)


def _explained(logs: pd.Series, kinds: pd.Series) -> float:
    """Adjusted R²."""
    left = logs - logs.groupby(kinds).transform("mean")
    df = logs.count() - kinds[logs.notna()].nunique()
    return float(1 - (left**2).sum() / df / logs.var()) if df > 0 and logs.var() > 0 else 0.0


def _set_aside(table: Table, columns: dict[str, str]) -> list[str]:
    return [heading for heading in table.headings[:_MAX_COLUMNS] if heading not in columns.values()]


def _labels_aside(table: Table, columns: dict[str, str]) -> list[str]:
    """Without those that are plainly amounts."""
    starts = {heading: first_cells(table, heading) for heading in _set_aside(table, columns)}
    return [
        heading
        for heading, start in starts.items()
        if not (
            any("." in text for text in start)
            and all(re.fullmatch(r"-?\d+(\.\d+)?(e-\d+)?", text) for text in start)
        )
    ]


def _log_prices(table: Table, columns: dict[str, str]) -> pd.Series:
    prices = rough_numbers(table.cells[columns["price"]])
    return np.log(prices.where(prices > 0))


def find_packs_in_words(table: Table, columns: dict[str, str]) -> str | None:
    """A column of descriptions that end in a pack, such as `bag of 500 g`, and differ within a product."""
    for heading in _set_aside(table, columns):
        if not any(map(pack_in, start := first_cells(table, heading))) or are_size_classes(start):
            continue
        packed = for_each_value(table.text(heading), pack_in, "str") != ""
        if packed.mean() >= 0.7 and splits(table, heading, classes(table, [columns["product"]])):
            return heading
    return None


def find_pack_sizes(table: Table, columns: dict[str, str]) -> str | None:
    """A column of numbers in proportion to which a product's prices grow."""
    table = _sample(table, classes(table, [columns["product"]]))
    for heading in _set_aside(table, columns):
        start = first_cells(table, heading)
        if not start or not all(re.fullmatch(r"[\d.,]+", text) for text in start):
            continue
        kinds = pd.Series(
            classes(table, [columns[role] for role in ("product", "unit") if role in columns]),
            table.cells.index,
        )
        # Counting the cells spares parsing most columns. One size may have two spellings.
        if table.cells[heading].groupby(kinds).nunique().max() > 2 * _MAX_KINDS + 2:
            continue
        rows = pd.DataFrame(
            {"price": np.exp(_log_prices(table, columns)), "size": rough_numbers(table.cells[heading])}
        )
        usable = (rows > 0).all(axis=1)
        # Packs come in a few sizes, unlike another price of the same thing.
        sizes = rows["size"][usable].groupby(kinds[usable]).agg(["nunique", "size", "min", "max"])
        few = sizes["nunique"].max() <= _MAX_KINDS and (
            "unit" in columns or sizes["nunique"].sum() <= sizes["size"].sum() / 2
        )
        if usable.mean() > 0.9 and few and (sizes["max"] >= 1.5 * sizes["min"]).any():
            slope, error = size_slope(rows[usable], kinds[usable])
            if abs(slope - 1) + 2 * error < 0.4 and not _is_another_price(heading, rows[usable]):
                return heading
    return None


def _is_another_price(heading: str, rows: pd.DataFrame) -> bool:
    """Such as a minimum, or the price before tax. A size seldom happens to be about the price."""
    near = (rows["size"] / rows["price"]).between(0.7, 1.4).mean() > 0.9
    in_a_currency = any(len(word) == 3 and re.fullmatch(CURRENCY, word.upper()) for word in words(heading))
    return bool(near or in_a_currency or wording(heading) > 0)


def _sample(table: Table, cell: Integers) -> Table:
    """Whole classes, from all over the file."""
    return table.where(cell % -(-len(cell) // _MAX_ROWS) == 0)


def explained_rows(table: Table, columns: dict[str, str], notes: Notes, *, is_found: bool) -> Table:
    """The rows that hold prices. Stops and asks where a column shows that they may not all do so.

    Products that were found, and not named by the file or the user, may lie in several columns.
    """
    used = [columns[role] for role in _CELL_ROLES if role in columns]
    others = _labels_aside(table, columns)
    if not others or (cell := classes(table, used)).max() + 1 == len(cell):
        return table
    sample = _sample(table, cell)
    cell, logs, region = classes(sample, used), _log_prices(sample, columns), _places(sample, columns)
    dimensions = [
        heading
        for heading in others
        if splits(sample, heading, cell)
        and (not region.any() or recurs(sample, heading, region))
        and (not is_numeric(sample, heading) or sample.text(heading).str.fullmatch(r"\d*").all())
    ]
    in_shops = classes(sample, [*used, columns["outlet"]]) if "outlet" in columns else cell
    worded = [name for name in dimensions if not is_numeric(sample, name) and splits(sample, name, in_shops)]
    is_crossed = is_found and _is_crossed(sample, columns, worded)
    # Of a code and its name, the name says more.
    for heading in sorted(
        dimensions, key=lambda name: (not names_measures(sample, name), -sample.text(name).str.len().mean())
    ):
        kinds, values = sample.text(heading), distinct(table, heading)
        few, totals = len(values) <= _MAX_KINDS, [value for value in values if is_total(value)]
        is_measure = names_measures(table, heading)
        ranked = [*selections(values, goods_expected=is_found).items()] if is_measure else []
        taken = (
            totals if len(totals) == 1 and not is_measure and _sums_up(logs, kinds == totals[0], cell) else []
        )
        if ranked and ranked[0][1] >= 0 and ranked[0][1] - ranked[1][1] >= MARGIN:
            taken = [*ranked[0][0]]
        if taken:
            table = only_rows(table, heading, taken, notes, warning=True)
            table = with_varieties(table, columns["product"], heading) if len(taken) > 1 else table
            return explained_rows(table, columns, notes, is_found=is_found)
        factor = _factor_between(logs, kinds, cell, classes(sample, [columns["product"]]))
        if (
            is_measure
            or _STATISTIC_HEADING.fullmatch(squeezed(heading))
            or (few and _holds_counts(logs, kinds))
        ):
            raise _splitting(table, heading)
        if factor > _OTHER_FIGURE or (is_crossed and _vary_unlike(sample, columns, heading, worded)):
            raise _splitting(table, heading)
        is_everywhere = (
            pd.Series(region).groupby(kinds.to_numpy()).nunique().median() > (region.max() + 1) / 2
        )
        if is_crossed and is_everywhere and heading in worded and rank(heading, "region") is None:
            message = Message(
                "{file}: the column '{column}' tells products apart too.", file=table.name, column=heading
            )
            notes.add("varieties", message)
            return explained_rows(
                with_varieties(table, columns["product"], heading), columns, notes, is_found=True
            )
        if factor > _UNLIKE:
            message = Message(
                "{file}: rows that differ in the column '{column}' are averaged, though their prices differ "
                "by a factor of {factor:.1f}. If they are different products, say so ({choice}).",
                file=table.name,
                column=heading,
                factor=factor,
                choice=column_choice("variety", heading),
            )
            notes.add("unlike-varieties", message, warning=True)
    return table


def _sums_up(logs: pd.Series, called_so: pd.Series, cell: Integers) -> bool:
    """Whether nearly every cell has such a row, at about the others' price. `Total` is also a brand."""
    rows = pd.DataFrame({"log": logs.to_numpy(), "cell": cell, "total": called_so.to_numpy()}).dropna()
    totals = rows[rows["total"]].groupby("cell")["log"].agg(["mean", "size"])
    parts = rows[~rows["total"]].groupby("cell")["log"].agg(["min", "max", "size"])
    both = parts.join(totals, rsuffix=" of totals")
    # A lone part need not be all that the total has.
    is_between = both["mean"].between(both["min"] - 0.01, both["max"] + 0.01) | (both["size"] == 1)
    return bool((is_between & (both["size of totals"] == 1)).mean() >= 0.8)


def without_rates(table: Table, product: str, notes: Notes) -> Table:
    """A list of goods may end with wages or rates."""
    names = distinct(table, product)
    if not (rates := [name for name in names if _RATE.search(name)]) or len(rates) > len(names) / 2:
        return table
    message = Message(
        "{file}: these rows are taken for wages or rates, and left out: {names}. They stay if you name the "
        "column of products ({choice}).",
        file=table.name,
        names=listing(rates),
        choice=column_choice("product", product),
    )
    notes.add("no-price-rows", message, warning=True)
    return table.where(~table.text(product).isin(rates))


def with_varieties(table: Table, product: str, variety: str) -> Table:
    products, varieties = table.text(product), table.text(variety)
    names = products.mask((varieties != "") & (products != ""), products + ", " + varieties)
    return replace(table, cells=table.cells.assign(**{product: names}))


def _factor_between(logs: pd.Series, kinds: pd.Series, cell: Integers, product: Integers) -> float:
    """For the median product: how far the typical prices of its kinds lie apart inside regions."""
    rows = pd.DataFrame(
        {"log": logs.to_numpy(), "kind": kinds.to_numpy(), "cell": cell, "product": product}
    ).dropna()
    rows = rows[rows.groupby("cell")["kind"].transform("nunique") > 1]
    typical = (rows["log"] - rows.groupby("cell")["log"].transform("mean")).groupby(
        [rows["product"], rows["kind"]]
    )
    reach = typical.median()[typical.size() > 1].groupby(level=0).agg(np.ptp)
    return float(np.exp(reach.median())) if len(reach) else 1.0


def _holds_counts(logs: pd.Series, kinds: pd.Series) -> bool:
    """Whether one kind has whole numbers only, where another has hardly any."""
    values = np.exp(logs.dropna())
    whole = pd.Series(np.isclose(values, values.round()), values.index).groupby(
        kinds[logs.notna()].to_numpy()
    )
    shares = whole.mean()[whole.size() >= 4]
    return bool(shares.max() == 1 and shares.min() < 0.3)


def _splitting(table: Table, heading: str) -> InputError:
    values = sorted(distinct(table, heading), key=lambda value: (-wording(value), not is_total(value)))
    one, varieties, shops = (
        Setting("where", (heading, values[0])),
        column_choice("variety", heading),
        column_choice("ignored", heading),
    )
    answers = [
        (Message("Only the rows with “{value}” are prices", value=value), Setting("where", (heading, value)))
        for value in values[:_MAX_KINDS]
    ]
    answers += [
        (Message("They are different products"), varieties),
        (Message("They are alike: average them"), shops),
    ]
    return InputError(
        Message(
            "{file}: the column '{column}' parts rows that would be averaged, and they do not look like "
            "prices of one thing: {values}. Choose the rows that hold the prices ({one}), take them as "
            "different products ({varieties}), or have them averaged ({shops}).",
            file=table.name,
            column=heading,
            values=listing(values),
            one=one,
            varieties=varieties,
            shops=shops,
        ),
        question=Question(
            Message("What does the column “{column}” tell apart?", column=heading), tuple(answers)
        ),
    )
