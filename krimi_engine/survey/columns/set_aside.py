"""Tests a reading against the columns that it has set aside.

Rows of one region, product and period are about to be averaged. A column that parts them is ordinary if it
tells shops or varieties apart, and not if it tells prices from other figures.
"""

import re
from collections.abc import Iterable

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
from krimi_engine.survey.columns.content import classes, distinct, first_cells, holds_codes, recurs, splits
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
_STATISTIC_HEADING = re.compile(
    r"statistic\w*|measures?|indicator|variable|metric|element|merkmal|kennzahl|contents?(code)?"
)
PRICE_WORDS = re.compile(
    r"\b(price|preis|prix|precio|prezzo|preco|cena|pris|mean|average|avg|mittel\w*|durchschnitt\w*|moyen\w*|medi[oa]|promedio|actual)s?\b"
)
_UNIT_HEADING = re.compile(r"unit|einheit|measure|unidad")
OTHER_FIGURES = re.compile(
    r"\b(number|count|anzahl|nombre|numero|n|obs\w*|index|indice|change|veraenderung|variation|weight|gewicht|share|percent\w*"
    r"|m(in|ax)(im\w+)?|lowest|highest|median|std|sd|deviation|error|cv|forecast|prognose|quantity|volume)\b"
)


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
        if len(money) == 1 and any(
            "%" in unit or OTHER_FIGURES.search(" ".join(words(unit))) for unit in others
        ):
            return only_rows(table, heading, money[0], notes, warning=True)
    return table


def _kinds_of_figures(kinds: Iterable[str]) -> tuple[list[str], list[str]]:
    """The labels that name prices, and those that name other figures."""
    labels = {kind: " ".join(words(kind)) for kind in kinds}
    figures = [kind for kind in labels if OTHER_FIGURES.search(labels[kind]) or "%" in kind]
    return [kind for kind in labels if PRICE_WORDS.search(labels[kind]) and kind not in figures], figures


def _names_measures(table: Table, heading: str) -> bool:
    kinds = distinct(table, heading)
    return len(kinds) <= _MAX_KINDS and all(_kinds_of_figures(kinds))


def find_product(table: Table, columns: dict[str, str]) -> str | None:
    """The column whose values recur in many regions and explain the prices; None if there is one product."""
    place = classes(
        table,
        [
            columns[role]
            for role in (*_CELL_ROLES, "outlet")
            if role in columns and role not in ("unit", "quantity")
        ],
    )
    region = classes(table, [columns[role] for role in ("region", "lon", "lat") if role in columns])
    logs = _log_prices(table, columns)
    # Regions and periods may explain more than products do.
    apart = logs - logs.groupby(place).transform("mean")
    free = [heading for heading in _set_aside(table, columns) if splits(table, heading, place)]
    explained = {
        heading: max(_explained(values, table.text(heading)) for values in (logs, apart))
        for heading in free
        if recurs(table, heading, region)
        and rank(heading, "region") is None
        and not _names_measures(table, heading)
        and (
            not is_numeric(table, heading)
            or holds_codes(table, heading)
            or table.text(heading).str.isdecimal().all()
        )
    }
    best = max(
        explained,
        key=lambda heading: (
            round(explained[heading], 6),
            not is_numeric(table, heading),
            table.text(heading).str.len().mean(),
        ),
        default=None,
    )
    if best is None:
        return None
    if explained[best] < 0.8:
        raise missing_column(table, "product")
    return best


def _explained(logs: pd.Series, kinds: pd.Series) -> float:
    """Adjusted R²."""
    left = logs - logs.groupby(kinds).transform("mean")
    df = logs.count() - kinds[logs.notna()].nunique()
    return float(1 - (left**2).sum() / df / logs.var()) if df > 0 and logs.var() > 0 else 0.0


def _set_aside(table: Table, columns: dict[str, str]) -> list[str]:
    return [heading for heading in table.headings[:_MAX_COLUMNS] if heading not in columns.values()]


def _log_prices(table: Table, columns: dict[str, str]) -> pd.Series:
    prices = rough_numbers(table.cells[columns["price"]])
    return np.log(prices.where(prices > 0))


def find_packs_in_words(table: Table, columns: dict[str, str]) -> str | None:
    """A column of descriptions that end in a pack, such as `bag of 500 g`, and differ within a product."""
    for heading in _set_aside(table, columns):
        if not any(map(pack_in, first_cells(table, heading))):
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
    return bool(near or in_a_currency or PRICE_WORDS.search(" ".join(words(heading))))


def _sample(table: Table, cell: Integers) -> Table:
    """Whole classes, from all over the file."""
    return table.where(cell % -(-len(cell) // _MAX_ROWS) == 0)


def explained_rows(table: Table, columns: dict[str, str], notes: Notes) -> Table:
    """The rows that hold prices. Stops and asks where a column shows that they may not all do so."""
    used = [columns[role] for role in _CELL_ROLES if role in columns]
    others = _set_aside(table, columns)
    if not others or (cell := classes(table, used)).max() + 1 == len(cell):
        return table
    sample = _sample(table, cell)
    cell, logs = classes(sample, used), _log_prices(sample, columns)
    region = classes(sample, [columns[role] for role in ("region", "lon", "lat") if role in columns])
    for heading in others:
        kinds = sample.text(heading)
        few = kinds.nunique() <= _MAX_KINDS
        if not splits(sample, heading, cell) or (region.max() > 0 and not recurs(sample, heading, region)):
            continue
        if is_numeric(sample, heading) and not kinds.str.fullmatch(r"\d*").all():
            continue
        factor = _factor_between(logs, kinds, cell, classes(sample, [columns["product"]]))
        prices, figures = _kinds_of_figures(kinds.unique() if few else ())
        if len(prices) == 1 and len(figures) == kinds.nunique() - 1:
            return explained_rows(only_rows(table, heading, prices[0], notes, warning=True), columns, notes)
        named = _STATISTIC_HEADING.fullmatch(squeezed(heading)) or (figures and prices) or len(figures) > 1
        if named or factor > _OTHER_FIGURE or (few and _holds_counts(logs, kinds)):
            raise _splitting(table, heading)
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
    values = distinct(table, heading)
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
