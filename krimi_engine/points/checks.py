"""Which rows of a file of points can be kriged together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Notes
from krimi_engine.core.spelling import Setting
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.outliers import OutlierRule, outliers
from krimi_engine.io.prices import of_price_type
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest
from krimi_engine.points.model import Points

KINDS = ("price_type", "product", "unit", "currency")
_RETAIL = r"retail|einzelhandel"
_AMONG_ALL = OutlierRule(min_factor=5)


def one_kind(
    table: Table,
    columns: dict[str, str],
    options: ReadOptions,
    notes: Notes,
) -> Table:
    """The rows of one product in one unit and currency."""

    table = of_price_type(table, columns, options, notes)
    chosen_kinds = {"price_type": options.price_type, "currency": options.currency}
    for role in (role for role in KINDS if role in columns and chosen_kinds.get(role) is None):
        texts = table.text(columns[role])
        folded = texts.str.casefold()
        if folded[folded != ""].nunique() < 2:
            continue
        retail = folded.str.contains(_RETAIL) & (role == "price_type")
        kept = folded == commonest(folded[retail if retail.any() else folded != ""])
        message = Plural(
            "{file} mixes several kinds in the column '{column}'. Only the {count:,} row with '{kept}' "
            "is used; choose another with {where}.",
            "{file} mixes several kinds in the column '{column}'. Only the {count:,} rows with '{kept}' "
            "are used; choose another with {where}.",
            file=table.name,
            column=columns[role],
            count=int(kept.sum()),
            kept=commonest(texts[kept]),
            where=Setting("where", (columns[role], "…")),
        )
        notes.add("one-kind", message, warning=True)
        table = table.where(kept)
    return table


def usable_rows(points: Points, drop_suspicious: bool, notes: Notes) -> Points:
    """Without the rows that lack a place or a date, and without prices that are none."""
    points = _without(points, ~points.located, Message("coordinates"), notes)
    if "period" in points.table:
        undated = (points.table["period"] == "").to_numpy()
        if points.table["period"][~undated].nunique() > 1:
            points = _without(points, undated & (points.prices > 0), Message("a date"), notes)
        else:
            points = replace(points, table=points.table.assign(period=points.table["period"].max()))
    missing = ~(points.prices > 0)
    if missing.any():
        message = Plural(
            "{file}: {count:,} row has no positive price, and counts as missing: {rows}.",
            "{file}: {count:,} rows have no positive price, and count as missing: {rows}.",
            **_concerned(points, missing),
        )
        notes.add("missing-prices", message)
        points = _unpriced(points, missing)
    return _with_suspicious_flagged(points, drop_suspicious, notes)


def _concerned(points: Points, rows: Mask) -> dict[str, object]:
    return {"file": points.name, "count": int(rows.sum()), "rows": listing(points.table["row"][rows])}


def _without(points: Points, lacking: Mask, what: Message, notes: Notes) -> Points:
    if not lacking.any():
        return points
    message = Plural(
        "{file}: {count:,} row without {what} is left out: {rows}.",
        "{file}: {count:,} rows without {what} are left out: {rows}.",
        what=what,
        **_concerned(points, lacking),
    )
    notes.add("rows-left-out", message, warning=True)
    return points.where(~lacking)


def _unpriced(points: Points, rows: Mask) -> Points:
    return replace(points, table=points.table.assign(price=np.where(rows, np.nan, points.prices)))


def _with_suspicious_flagged(points: Points, drop: bool, notes: Notes) -> Points:
    prices = pd.Series(points.prices).dropna()
    far = outliers(prices, pd.Series(0, index=prices.index), _AMONG_ALL)
    if far.empty:
        return points
    suspicious = np.isin(np.arange(len(points)), far.index)
    kept = Message(
        "Such prices are used, and can distort the whole surface. Correct the file, or have them left out "
        "({drop}).",
        drop=Setting("drop_suspicious", True),
    )
    message = Plural(
        "{file}: {count:,} price lies far from the median of {median:,.6g}, in row {rows}. {outcome}",
        "{file}: {count:,} prices lie far from the median of {median:,.6g}, in rows {rows}. {outcome}",
        median=float(far["usual"].iloc[0]),
        outcome=Message("Such prices are left out.") if drop else kept,
        **_concerned(points, suspicious),
    )
    notes.add("suspicious-prices", message, warning=True)
    return _unpriced(points, suspicious & drop)
