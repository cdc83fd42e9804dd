"""Reads a basket: weights of products or groups, and regional quantities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import Findings, RowFilter
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import COLUMN_ROLES, ReadOptions
from krimi_engine.io.tables.amounts import is_missing
from krimi_engine.io.tables.headings import candidates, find_columns, missing_column, note_columns
from krimi_engine.io.tables.numbers import bad_cells, is_numeric, not_a_number, number_column, read_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.tables.vocabulary import NO, TOTALS, YES
from krimi_engine.io.text import for_each_value, plain_key, squeezed, words
from krimi_engine.survey.placement import note_matches, unmatched_names
from krimi_engine.survey.products import DESCRIPTIONS, TRANSLATED_NAMES, is_pack, pack_columns, pack_in


@dataclass(frozen=True)
class BasketFile:
    """`products` has the descriptions of those listed, and `weight` or `quantity` if the file has either.

    Its index spells the products as the price file does. `groups` are weights by label or code.
    """

    name: str
    products: pd.DataFrame
    groups: pd.Series
    quantities: pd.DataFrame | None


def read_basket(
    table: Table,
    quoted: pd.DataFrame,
    finder: RegionFinder,
    options: ReadOptions,
    findings: Findings,
    notes: Notes,
) -> BasketFile:
    """`quoted` describes the products of the price file."""
    chosen = options.columns_of("basket")
    columns = findings.columns["basket"] = find_columns(
        table, dict.fromkeys([*COLUMN_ROLES["basket"], *TRANSLATED_NAMES, "group_weight"]), chosen
    )
    if (
        "region" in columns
        and "region" not in chosen
        and not finder.match(table.text(columns["region"])).keys
    ):
        del columns["region"]
    spellings = _find_products(table, columns, quoted, chosen)
    if not {"product", "group", "coicop"} & columns.keys():
        raise missing_column(table, "product")
    amounts = [role for role in ("weight", "expenditure", "quantity", "group_weight") if role in columns]
    if not amounts and (
        "product" not in columns or not {*DESCRIPTIONS} & columns.keys() or _has_numbers(table, columns)
    ):
        raise missing_column(table, "weight")
    notes.extend(table.notes)
    note_columns(table, columns, notes)
    rows = pd.DataFrame(
        {role: table.text(columns[role]) if role in columns else "" for role in ("product", *DESCRIPTIONS)}
    )
    for role in amounts:
        if role != "quantity":
            rows[role] = _amounts(table, columns[role], options, notes)
    if "national" in columns:
        rows["national"] = _yes_or_no(table, columns["national"])
    rows["product"] = for_each_value(rows["product"], lambda key: spellings.get(plain_key(key), key), "str")
    if "quantity" in amounts:
        rows["quantity"] = _quantities(table, columns, quoted.reindex(rows["product"]), options, notes)
    rows["label"] = rows["coicop"].mask(rows["coicop"] == "", rows["group"])
    # A row may name a group of the price file where the others name products.
    quoted_groups = {plain_key(group) for group in quoted["group"] if group}
    is_group = ~rows["product"].isin(quoted.index) & rows["product"].map(plain_key).isin(quoted_groups)
    rows = rows.assign(
        label=rows["label"].mask(is_group, rows["product"]), product=rows["product"].mask(is_group, "")
    )
    if "weight" not in rows and "expenditure" in rows:
        rows["weight"] = rows["expenditure"]
    rows = _without_totals(rows, quoted, table.name, notes)
    quantities = None
    if "region" in columns:
        rows, quantities = _regional(
            rows, table.text(columns["region"]), finder, options, findings, table.name, notes
        )
    products = _once(rows[rows["product"] != ""], "product", table.name).set_index("product")
    groups = rows[(rows["product"] == "") & (rows["label"] != "")].reindex(columns=["label", "weight"])
    if "group_weight" in rows:
        stated = rows.assign(
            label=rows["group"].mask(rows["group"] == "", rows["coicop"]), weight=rows["group_weight"]
        )
        groups = stated[["label", "weight"]]
    groups = _once(groups.dropna(), "label", table.name)
    return BasketFile(table.name, products, groups.set_index("label")["weight"], quantities)


def listed_products(basket: Table) -> set[str]:
    return {name for heading in candidates(basket, "product")[:1] for name in basket.text(heading)} - {""}


def name_after_basket(row_filter: RowFilter, stem: str, listed: set[str]) -> None:
    """A file without a column of products is of the basket's one product that its name holds."""

    def stems(name: str) -> set[str]:
        return {word.removesuffix("s") for word in words(name)}

    if not listed or stem in listed or not (row_filter.rows["product"] == stem).all():
        return
    if len(found := [name for name in listed if stems(name) and stems(name) <= stems(stem)]) == 1:
        row_filter.rows = row_filter.rows.assign(product=found[0])
        message = Message("by its name, its prices are those of the basket's {product}.", product=found[0])
        row_filter.note("product-from-name", message)


def _yes_or_no(table: Table, heading: str) -> pd.Series:
    texts = table.text(heading).str.casefold()
    if (unclear := ~texts.isin([*YES, *NO])).any():
        raise bad_cells(
            table, heading, unclear, Message("is neither yes nor no"), Message("Write yes or no.")
        )
    return texts.isin(YES)


def _has_numbers(table: Table, columns: dict[str, str]) -> bool:
    """Whether just one column of numbers is left, which is then likely to be the weights."""
    return sum(is_numeric(table, name) for name in table.headings if name not in columns.values()) == 1


def _find_products(
    table: Table, columns: dict[str, str], quoted: pd.DataFrame, chosen: dict[str, str]
) -> dict[str, str]:
    """Settles the column that lists the price file's products; returns their keys by any spelling."""
    spellings: dict[str, str] = {}
    for _, aliases in quoted.filter(["name", "product_id"]).items():
        spellings |= {
            plain_key(name): str(key) for key, name in aliases.drop_duplicates(keep=False).items() if name
        }
    spellings |= {plain_key(key): key for key in quoted.index}
    if "product" not in chosen:
        others = [
            name for name in table.headings if name not in columns.values() and not is_numeric(table, name)
        ]
        possible = [columns[role] for role in ("product", "coicop", "name") if role in columns] + others
        found = {
            name: len({plain_key(text) for text in table.text(name)} & spellings.keys()) for name in possible
        }
        if any(found.values()):
            columns["product"] = max(found, key=found.__getitem__)
    return spellings


def _amounts(table: Table, heading: str, options: ReadOptions, notes: Notes) -> pd.Series:
    values = number_column(table, heading, options, notes)
    if (values < 0).any():
        remedy = Message("Give zero or more.")
        raise bad_cells(table, heading, values < 0, Message("is negative"), remedy)
    return values


def _quantities(
    table: Table, columns: dict[str, str], quoted: pd.DataFrame, options: ReadOptions, notes: Notes
) -> pd.Series:
    """In the packs that the prices are for. `quoted` has each row's product."""
    heading = columns["quantity"]
    written = table.text(heading)
    if "unit" not in columns and not pack_in(heading) and not written.map(is_pack).any():
        return _amounts(table, heading, options, notes)
    unreadable = read_numbers(table, heading, options, Notes()).unreadable & ~written.map(is_pack)
    if unreadable.any():
        raise not_a_number(table, heading, unreadable)
    packs = pack_columns(table, columns, options).set_axis(written.index)
    unit, size = quoted["unit"].fillna("").to_numpy(), quoted["size"].fillna(1.0).to_numpy()
    stated = packs["unit"] != ""
    if (wrong := (stated & (unit != "") & (packs["unit"] != unit)) | (packs["size"] < 0)).any():
        fault = Message("is negative, or in a unit that its prices are not in")
        raise bad_cells(table, heading, wrong, fault, Message("Give it in the unit of the price file."))
    if (unknown := stated & (unit == "") & quoted["size"].notna().to_numpy()).any():
        message = Message(
            "{file}: the prices do not say which pack they are for, so they are taken to be per kilogram, "
            "litre or piece: {names}.",
            file=table.name,
            names=listing(quoted.index[unknown.to_numpy()]),
        )
        notes.add("basket-units-assumed", message, warning=True)
    return (packs["size"] / np.where(stated, size, 1.0)).mask(written.map(is_missing))


def _without_totals(rows: pd.DataFrame, quoted: pd.DataFrame, file: str, notes: Notes) -> pd.DataFrame:
    label = rows["product"].mask(rows["product"] == "", rows["label"])
    total = label.map(squeezed).isin([*TOTALS, ""]) & ~label.isin(
        [*quoted.index, *quoted["group"].replace("", None)]
    )
    if total.any():
        message = Message(
            "{file}: rows with a total, or with neither product nor group, were skipped: {rows}.",
            file=file,
            rows=listing(rows.index[total]),
        )
        notes.add("basket-totals", message)
    return rows[~total]


def _once(rows: pd.DataFrame, key: str, file: str) -> pd.DataFrame:
    rows = rows.drop_duplicates()
    if (again := rows.duplicated(key)).any():
        name = rows[key][again].iloc[0]
        message = Message(
            "{file}, rows {rows}: '{name}' is listed several times with different entries. Keep one row.",
            file=file,
            rows=listing(rows.index[rows[key] == name]),
            name=name,
        )
        raise InputError(message)
    return rows


def _regional(
    rows: pd.DataFrame,
    names: pd.Series,
    finder: RegionFinder,
    options: ReadOptions,
    findings: Findings,
    file: str,
    notes: Notes,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each product, with the sums over its regions, and the regional amounts themselves."""
    names = names[rows.index]
    matching = finder.match(names.unique(), options.matches)
    note_matches(matching, finder, options, file, notes)
    unknown = names.isin(list(matching.proposals))
    if missing := unmatched_names("basket", names[unknown], finder, matching):
        findings.unmatched += missing
        message = Message(
            "{file}: rows for regions that are not on the map were left out: {names}.",
            file=file,
            names=listing((f"{entry.name} ({entry.rows})" for entry in missing), most=30),
        )
        notes.add("unmatched-basket-regions", message, warning=True)
    rows = rows.assign(region=names.map(matching.keys).fillna(""))[~unknown]
    item = rows["product"].mask(rows["product"] == "", rows["label"])
    rows = _once(rows.assign(cell=item + ", " + rows["region"]), "cell", file).sort_values("cell")
    amounts = [role for role in ("weight", "quantity") if role in rows]
    grouped = rows.groupby(item[rows.index])
    national = grouped.first().drop(columns=["region", "cell"])
    for role in amounts:
        # A weight that is only repeated beside regional amounts is still the national one.
        national[role] = (
            grouped[role].sum(min_count=1)
            if role != "weight" or not _repeats(rows, grouped)
            else national[role]
        )
    measure = next((role for role in ("quantity", "expenditure", "weight") if role in rows), None)
    regional = rows[(rows["region"] != "") & (rows["product"] != "")]
    if measure is None or regional.empty:
        return national, None
    quantities = regional[["region", "product", measure]].rename(columns={"weight": "expenditure"}).dropna()
    return national, quantities.sort_values(["region", "product"], ignore_index=True)


def _repeats(rows: pd.DataFrame, grouped: "pd.api.typing.DataFrameGroupBy") -> bool:
    is_own_column = "expenditure" not in rows or not rows["weight"].equals(rows["expenditure"])
    return is_own_column and bool((grouped["weight"].nunique() <= 1).all())
