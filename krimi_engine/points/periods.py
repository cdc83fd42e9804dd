"""The periods in a file of points: which there are, and which prices describe the latest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.tables.dates import within_period
from krimi_engine.points.model import Points

PERIOD = "period"
_ISO_DAY = r"\d{4}-\d\d-\d\d"
_YEAR, _MONTH = 4, 7
_MAX_MONTHS = 24
_MIN_IN_A_MONTH = 10


def outlet_keys(points: Points) -> pd.Series:
    """What identifies an outlet across periods: its key, or else its address."""
    table = points.table
    return table["outlet"] if "outlet" in table else table.groupby(["lon", "lat"]).ngroup()


def is_panel(points: Points, periods: pd.Series) -> bool:
    """Whether most outlets of the latest period were priced before, as shops are and listings are not."""
    keys, latest = outlet_keys(points), periods == periods.max()
    return bool(keys[latest].isin(keys[~latest]).mean() > 0.5)


def period_labels(points: Points) -> pd.Series:
    """Months; or years, for dates that all open one and for listings too spread out for monthly levels."""
    periods = points.table.get(PERIOD, pd.Series("", index=points.table.index))
    if not periods.str.fullmatch(_ISO_DAY).all():
        return periods
    months = periods.str[:_MONTH]
    yearly = periods.str.endswith("-01-01").all()
    spread_out = months.nunique() > _MAX_MONTHS or months.value_counts().min() < _MIN_IN_A_MONTH
    if yearly or (spread_out and not is_panel(points, months)):
        return periods.str[:_YEAR]
    return months


def in_period(points: Points, period: str) -> Points:
    """The points of a year, a month, a day or a label."""
    periods = points.table.get(PERIOD, pd.Series("", index=points.table.index))
    return points.where(within_period(periods, period, points.name, lambda: period_labels(points)).to_numpy())


def _one_period_notes(priced: Points) -> list[Note]:
    if PERIOD not in priced.table or priced.table[PERIOD].nunique() < 2:
        return []
    message = Message(
        "The prices from {first} to {last} count as one period.",
        first=priced.table[PERIOD].min(),
        last=priced.table[PERIOD].max(),
    )
    return [Note("period", message)]


def at_latest_period(points: Points) -> tuple[Points, str | None]:
    """The points to krige. If they keep several periods as an attribute, also the latest of these."""
    priced = points.priced
    labels = period_labels(priced)
    if labels.nunique() < 2:
        return replace(points, notes=(*points.notes, *_one_period_notes(priced))), None
    latest, unpriced = labels.max(), np.isnan(points.prices)
    periods = pd.Series("", index=points.table.index)
    periods[~unpriced] = labels.to_numpy()
    if is_panel(priced, labels):
        message = Message(
            "The same outlets are priced in {count} periods. The surface and the means are those of the "
            "latest, {latest}.",
            count=labels.nunique(),
            latest=latest,
        )
        earlier = unpriced & points.table[PERIOD].ne("") & ~points.table[PERIOD].str.startswith(latest)
        return points.where(
            ((periods == latest) | (unpriced & ~earlier)).to_numpy(), Note("period", message)
        ), None
    message = Message(
        "The prices come from {count} periods, each with a level of its own in the regression. The surface "
        "and the regional estimates are at the level of the latest, {latest}.",
        count=labels.nunique(),
        latest=latest,
    )
    attributes = points.attributes.assign(**{PERIOD: periods})
    return replace(points, attributes=attributes, notes=(*points.notes, Note("period", message))), latest
