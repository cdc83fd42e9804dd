"""The price files of the World Food Programme, as the Humanitarian Data Exchange publishes them."""

import pandas as pd

from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.numbers import read_numbers
from krimi_engine.io.tables.table import Table

CREDIT = Message("Prices: World Food Programme (CC BY-IGO)")
# Of the country files, of the global file, and of the Humanitarian API (HAPI).
_LAYOUTS = (
    {"admin1", "market", "commodity", "pricetype"},
    {"mkt_name", "cm_name"},
    {"market_name", "commodity_name", "price_flag"},
)
_NO_GOODS = r"(?i)\b(?:exchange rate|wages?|salary|terms of trade)\b"


def is_wfp(table: Table) -> bool:
    return any(layout <= set(table.headings) for layout in _LAYOUTS)


def market_column(table: Table) -> str:
    return next(name for name in ("market", "market_name", "mkt_name") if name in table.headings)


def columns_used(table: Table) -> tuple[str, ...]:
    """Beside those that any price file has."""
    return (market_column(table), "priceflag", "price_flag", "usdprice") if is_wfp(table) else ()


def add_columns(rows: pd.DataFrame, table: Table, options: ReadOptions) -> pd.DataFrame:
    rows = rows.assign(market=table.text(market_column(table)).to_numpy())
    rows["outlet"] = rows.get("outlet", rows["market"])
    for flag in {"priceflag", "price_flag"} & set(table.headings):
        rows["flag"] = table.text(flag).to_numpy()
    if "usdprice" in table.headings:
        rows["dollars"] = read_numbers(table, "usdprice", options, Notes()).values.to_numpy()
    return rows


def keep_market_prices(row_filter: RowFilter) -> None:
    """The files also hold wages, exchange rates, forecasts and national averages."""
    no_goods = row_filter.rows["product"].str.contains(_NO_GOODS)
    names = Message("They are: {names}.", names=listing(sorted({*row_filter.rows["product"][no_goods]})))
    row_filter.leave_out(no_goods, "no-goods", Message("no price of a good"), names)
    if "flag" in row_filter.rows:
        row_filter.leave_out(
            row_filter.rows["flag"].str.contains("forecast"), "forecast", Message("a forecast")
        )
    national = row_filter.rows["market"].str.contains(r"(?i)^national average")
    row_filter.leave_out(national, "national-average", Message("a national average"))
