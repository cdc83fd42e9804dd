"""The quotes of a file's earlier periods: on today's map and basis, and those of products that are late."""

from contextlib import suppress

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import Findings, RowFilter, quote_count
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.amounts import currency_code
from krimi_engine.io.tables.periods import in_time_order, recent_periods
from krimi_engine.io.text import commonest_by, for_each_value, plain_key
from krimi_engine.survey.model import gone_note
from krimi_engine.survey.placement import place_names, place_quotes


def admit_late_products(current: RowFilter, earlier: pd.DataFrame) -> pd.DataFrame:
    """Moves the last quotes of each late product among today's, so that it gets a unit, group and weight.

    Returns the other earlier rows. `take_back_late` parts the periods again.
    """
    missing = earlier[_as_spelt(earlier["product"], current.rows["product"]).isna()]
    missing = missing[(missing["price"] > 0) & (missing["product"] != "")]
    if missing.empty:
        return earlier
    recent = recent_periods(earlier["period"].unique(), current.rows["period"].iloc[0])
    currencies = {"", *map(currency_code, current.rows["currency"].unique())}
    usable = missing["period"].isin(recent) & for_each_value(missing["currency"], currency_code, "str").isin(
        currencies
    )
    key = for_each_value(missing["product"], plain_key, "str")
    position = missing["period"].map({label: at for at, label in enumerate(in_time_order(recent))})[usable]
    last = position.index[position == position.groupby(key).transform("max")]
    if (gone := ~key.isin(key[last])).any():
        current.notes.append(gone_note(commonest_by(missing["product"][gone], key[gone])))
    late = missing.loc[last]
    late = late.assign(product=key[last].map(commonest_by(late["product"], key[last])))
    current.rows = pd.concat([current.rows, late])
    return earlier.drop(index=last)


def take_back_late(current: RowFilter, history: pd.DataFrame | None, period: str) -> pd.DataFrame | None:
    """The history with the rows that `admit_late_products` had moved."""
    if not period or not (late := current.rows["period"] != period).any():
        return history
    if late.all():
        message = Message(
            "{file} has no usable quote in {period}. Choose an earlier period ({setting}).",
            file=current.file,
            period=period,
            setting=Setting("period"),
        )
        raise InputError(message)
    rows, current.rows = current.rows[late].assign(basis=""), current.rows[~late]
    return pd.concat([history, rows])


def earlier_quotes(
    earlier: pd.DataFrame, current: RowFilter, finder: RegionFinder, options: ReadOptions, *, has_map: bool
) -> pd.DataFrame | None:
    """With `period`, and `basis`: empty if currency and unit are today's, and otherwise their names."""
    if earlier.empty:
        return None
    rows = earlier.assign(product=_as_spelt(earlier["product"], current.rows["product"]))
    if "outlet_type" in rows:
        types = _as_spelt(rows["outlet_type"], current.rows["outlet_type"])
        rows["outlet_type"] = types.fillna(rows["outlet_type"])
    rows = _keep(rows, rows["product"].notna(), current, Message("a product that is not in the basket"))
    rows = rows.assign(region=_placed(rows, current.file, finder, options, has_map=has_map))
    rows = _keep(rows, rows["region"].notna(), current, Message("region not on the map"), warning=has_map)
    if "converted" in current.rows:
        rows = _keep(rows, rows["dollars"] > 0, current, Message("no price in US dollars"))
        rows = rows.assign(price=rows["dollars"], currency="USD")
    if rows.empty:
        return None
    rows = _on_todays_basis(rows, current.rows)
    if (rows["basis"] != "").any():
        cell = rows["product"] + "\n" + rows["period"]
        usual = rows["basis"] == cell.map(commonest_by(rows["basis"], cell))
        rows = _keep(rows, usual, current, Message("a currency or unit that is rare in its period"))
    return rows


def _keep(
    rows: pd.DataFrame, usable: pd.Series, current: RowFilter, reason: Message, *, warning: bool = False
) -> pd.DataFrame:
    if not usable.all():
        current.record(
            rows[~usable], "earlier-quotes", Message("in an earlier period: {reason}", reason=reason)
        )
        message = Message(
            "of the earlier periods, {count} left out ({reason}).",
            count=quote_count(int((~usable).sum())),
            reason=reason,
        )
        current.note("earlier-quotes", message, warning=warning and usable.mean() < 0.9)
    return rows[usable]


def _as_spelt(written: pd.Series, today: pd.Series) -> pd.Series:
    spellings = {plain_key(name): name for name in today.unique()}
    return for_each_value(written, lambda name: spellings.get(plain_key(name)), "str")


def _placed(
    rows: pd.DataFrame, file: str, finder: RegionFinder, options: ReadOptions, *, has_map: bool
) -> pd.Series:
    """Each distinct place is looked up once. Without a map, only today's places are regions."""
    columns = [name for name in ("region", "lon", "lat", "market") if name in rows]
    number = rows.groupby(columns, dropna=False, sort=False).ngroup()
    places = rows.set_axis(number)[~number.duplicated().to_numpy()]
    keys = pd.Series(index=places.index, dtype="str")
    if has_map:
        placed = RowFilter(file, places, Notes())
        with suppress(InputError):
            place_quotes(placed, finder, options, Findings())
            keys = placed.rows["region"]
    elif len(places):
        for names in place_names(places):
            keys = keys.fillna(names.where(names.isin(finder.regions.keys)))
    return number.map(keys)


def _on_todays_basis(rows: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    currency = for_each_value(rows["currency"], currency_code, "str")
    basis = currency.mask(currency == currency_of(today), "")
    if "unit" in rows:
        packs = (
            today.groupby("product")[["unit", "size"]].first().reindex(rows["product"]).set_axis(rows.index)
        )
        alike = rows["unit"] == packs["unit"]
        if "per_unit" not in today:
            rows = rows.assign(price=rows["price"] * packs["size"].where(alike, 1.0) / rows["size"])
        basis = basis + ("/" + rows["unit"]).mask(alike, "")
    return rows.assign(basis=basis)


def currency_of(rows: pd.DataFrame) -> str:
    """Of rows that have been brought to one; empty if the file names none."""
    return max(map(currency_code, rows["currency"].unique()), default="")
