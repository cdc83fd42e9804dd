"""A household survey's unit values as prices, and its spending as weights (Deaton and Zaidi 2002)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.numbers import number_column
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import for_each_value
from krimi_engine.survey.products import is_pack, packs_of

UNIT_VALUE = "unit value"
# An item in one unit needs this many purchases, or three for each region if that is less.
_FEWEST_PURCHASES = 30


def with_unit_values(table: Table, columns: dict[str, str], options: ReadOptions, notes: Notes) -> Table:
    """With a column of expenditure over quantity, which `columns` takes for the price."""
    spent, bought = (
        number_column(table, columns[role], options, notes) for role in ("expenditure", "quantity")
    )
    columns["bought"] = columns.pop("quantity")
    columns["price"] = UNIT_VALUE
    if "weight" in columns and "household_weight" not in columns:
        columns["household_weight"] = columns.pop("weight")
    message = Message(
        "{file} has no prices, so each purchase's expenditure over its quantity is taken for one. Richer "
        "households buy better quality, which then passes for a higher price. Medians are usual ({median}).",
        file=table.name,
        median=Setting("elementary", "median"),
    )
    notes.add("unit-values", message)
    values = (spent / bought.where(bought > 0)).where(spent > 0)
    return replace(table, cells=table.cells.assign(**{UNIT_VALUE: values}))


def household_columns(
    rows: pd.DataFrame, table: Table, columns: dict[str, str], options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """With `household`, and for purchases `item` and what was `spent`. A cluster counts as one shop."""
    texts = {role: table.text(columns[role]).array for role in ("household", "cluster") if role in columns}
    if texts and "outlet" not in rows:
        rows = rows.assign(outlet=texts.get("cluster", texts.get("household")))
    if "household" in texts:
        rows = rows.assign(household=rows["outlet"] + "\n" + texts["household"])
    if columns["price"] != UNIT_VALUE:
        return rows
    spent = number_column(table, columns["expenditure"], options, Notes()).fillna(0).to_numpy()
    rows = rows.assign(
        item=rows["product"], spent=spent * rows.get("quote_weight", pd.Series(1.0, rows.index)).fillna(0)
    )
    if "unit" not in columns:
        return rows
    # A heap and a tin cannot be converted, so each is a product of its own.
    written = table.text(columns["unit"]).set_axis(rows.index).str.replace(r"\.0$", "", regex=True)
    packs = packs_of(written).set_axis(rows.index)
    known = for_each_value(written, is_pack, bool)
    unit = packs["unit"].where(known, written)
    named = rows["product"].mask((unit != "") & (rows["product"] != ""), rows["product"] + " (" + unit + ")")
    price = rows["price"] / packs["size"].where(known, 1.0)
    return rows.drop(columns=["unit", "size"], errors="ignore").assign(product=named, price=price)


def budget_shares(row_filter: RowFilter) -> pd.DataFrame:
    """Gives the purchases their product's `weight`, and returns each region's spending per household.

    What was spent on an item in a rare unit goes to its other units.
    """
    purchases = row_filter.rows
    regions = purchases["region"].nunique()
    rare = purchases.groupby("product")["price"].transform("size") < min(_FEWEST_PURCHASES, 3 * regions)
    if rare.any() and not rare.all():
        lost = ~purchases["item"].isin(purchases["item"][~rare])
        detail = Message(
            "They are {percent:.0f} % of the spending. It goes to the same items in other units, except for "
            "{lost:.1f} % on {names}.",
            percent=100 * purchases["spent"][rare].sum() / purchases["spent"].sum(),
            lost=100 * purchases["spent"][lost].sum() / purchases["spent"].sum(),
            names=listing(sorted({*purchases["item"][lost]}) or "–"),
        )
        row_filter.leave_out(rare, "rare-purchases", Message("an item and unit that few bought"), detail)
    kept = row_filter.rows
    grossed = purchases.groupby("item")["spent"].sum() / kept.groupby("item")["spent"].sum()
    spent = kept["spent"] * kept["item"].map(grossed)
    row_filter.rows = kept.assign(weight=spent.groupby(kept["product"]).transform("sum"))
    table = spent.groupby([kept["region"], kept["product"]]).sum().unstack(fill_value=0.0)
    per_household = table.div(_households(purchases).reindex(table.index), axis=0)
    return per_household.stack().rename("expenditure").reset_index()


def _households(rows: pd.DataFrame) -> pd.Series:
    """Each region's, with their weights. Where they are not told apart, its spending stands for them."""
    if "household" not in rows:
        return rows.groupby("region")["spent"].sum()
    once = rows.drop_duplicates(["region", "household"])
    return once.get("quote_weight", pd.Series(1.0, once.index)).groupby(once["region"]).sum()


def with_households_as_population(regions: Regions, rows: pd.DataFrame, notes: Notes) -> Regions:
    if "population" in regions.covariates or not {"household", "quote_weight"} <= {*rows}:
        return regions
    people = _households(rows.dropna(subset="household")).reindex(list(regions.keys))
    if np.isnan(people).any():
        return regions
    notes.add(
        "households-as-population", Message("The households' weights stand for the regions' population.")
    )
    defaults = tuple(regions.covariates) if regions.default_covariates is None else regions.default_covariates
    return replace(
        regions, covariates=regions.covariates.assign(population=people), default_covariates=defaults
    )
