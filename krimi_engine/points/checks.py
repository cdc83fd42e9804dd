"""Which rows of a file of points can be kriged together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.tables.headings import named_column
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest, plain_key
from krimi_engine.points.model import Points

KINDS = ("price_type", "product", "unit", "currency")
_RETAIL = r"retail|einzelhandel"
_SUSPICIOUS_FACTOR = 5
_SUSPICIOUS_DEVIATIONS = 6
_MAD_TO_DEVIATION = 1.4826


def one_kind(
    table: Table, columns: dict[str, str], where: tuple[tuple[str, str], ...]
) -> tuple[Table, list[Note]]:
    """The rows that `where` selects, and of these one product in one unit and currency."""
    for name, value in where:
        heading = named_column(table.headings, name, table.name)
        texts = table.text(heading)
        chosen = texts.map(plain_key) == plain_key(value)
        if not chosen.any():
            raise InputError(
                Message(
                    "{file} has no row with '{value}' in the column '{column}'. Choose from {known}.",
                    file=table.name,
                    value=value,
                    column=heading,
                    known=listing(texts.value_counts().index, 10),
                )
            )
        table = replace(table, cells=table.cells[chosen])
    notes = []
    for role in (role for role in KINDS if role in columns):
        texts = table.text(columns[role])
        folded = texts.str.casefold()
        if folded[folded != ""].nunique() < 2:
            continue
        retail = folded.str.contains(_RETAIL) & (role == "price_type")
        kept = folded == commonest(folded[retail if retail.any() else folded != ""])
        message = Message(
            "{file} mixes several kinds in the column '{column}'. Only the {count:,} row(s) with '{kept}' "
            'are used; choose another with --where "{column}=…".',
            file=table.name,
            column=columns[role],
            count=int(kept.sum()),
            kept=commonest(texts[kept]),
        )
        notes.append(Note("one-kind", message, warning=True))
        table = replace(table, cells=table.cells[kept])
    return table, notes


def usable_rows(points: Points, drop_suspicious: bool) -> Points:
    """Without the rows that lack a place or a date, and without prices that are none."""
    points = _without(points, ~points.located, Message("coordinates"))
    if "period" in points.table:
        undated = (points.table["period"] == "").to_numpy()
        if points.table["period"][~undated].nunique() > 1:
            points = _without(points, undated & (points.prices > 0), Message("a date"))
        else:
            points = replace(points, table=points.table.assign(period=points.table["period"].max()))
    priceless = ~(points.prices > 0)
    if priceless.any():
        message = Message(
            "{file}: {count:,} row(s) have no positive price, and count as missing: {rows}.",
            **_concerned(points, priceless),
        )
        points = _unpriced(points, priceless, Note("missing-prices", message))
    return _with_suspicious_flagged(points, drop_suspicious)


def _concerned(points: Points, rows: Mask) -> dict[str, object]:
    return {"file": points.name, "count": int(rows.sum()), "rows": listing(points.table["row"][rows])}


def _without(points: Points, lacking: Mask, what: Message) -> Points:
    if not lacking.any():
        return points
    message = Message(
        "{file}: {count:,} row(s) without {what} are left out: {rows}.",
        what=what,
        **_concerned(points, lacking),
    )
    return points.where(~lacking, Note("rows-left-out", message, warning=True))


def _unpriced(points: Points, rows: Mask, note: Note) -> Points:
    table = points.table.assign(price=np.where(rows, np.nan, points.prices))
    return replace(points, table=table, notes=(*points.notes, note))


def _with_suspicious_flagged(points: Points, drop: bool) -> Points:
    logs = pd.Series(np.log(points.prices))
    distance = (logs - logs.median()).abs()
    usual = _SUSPICIOUS_DEVIATIONS * _MAD_TO_DEVIATION * distance.median()
    suspicious = (distance > max(usual, np.log(_SUSPICIOUS_FACTOR))).to_numpy()
    if not suspicious.any():
        return points
    kept = Message(
        "They are used, and can distort the whole surface: correct them, or pass --drop-suspicious."
    )
    message = Message(
        "{file}: {count:,} price(s) lie far from the median of {median:,.6g}, in row(s) {rows}. {outcome}",
        median=float(np.exp(logs.median())),
        outcome=Message("They are left out.") if drop else kept,
        **_concerned(points, suspicious),
    )
    return _unpriced(points, suspicious & drop, Note("suspicious-prices", message, warning=True))
