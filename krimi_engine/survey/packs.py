"""Brings a product's quotes to one unit."""

import re

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.numbers import CURRENCY, bad_cells, read_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest_by, squeezed

_UNITS = {
    ("kg", 1.0): "kg kgs kilo kilos kilogram kilograms kilogramm kilogramme",
    ("kg", 1e-3): "g gr gram grams gramm gramme",
    ("kg", 1e-6): "mg",
    ("kg", 1e3): "t mt tonne tonnes tonnen",
    ("kg", 0.45359237): "lb lbs pound pounds",
    ("kg", 0.028349523125): "oz ounce ounces",
    ("kg", 0.5): "pfund pfd",
    ("l", 1.0): "l ltr lt liter litre liters litres litro",
    ("l", 0.1): "dl",
    ("l", 0.01): "cl",
    ("l", 1e-3): "ml milliliter millilitre",
    ("l", 100.0): "hl",
    ("l", 1e3): "m3 cbm cubicmeter kubikmeter",
    ("piece", 1.0): "piece pieces pc pcs unit units each ea stueck stuck stk st pz",
    ("piece", 12.0): "dozen doz dutzend",
    ("m", 1.0): "m meter metre meters metres",
    ("m", 0.01): "cm",
    ("m2", 1.0): "m2 qm sqm",
    ("kWh", 1.0): "kwh",
    ("kWh", 1e3): "mwh",
}
_UNIT_OF_WORD = {word: unit for unit, text in _UNITS.items() for word in text.split()}
_PACK = re.compile(
    rf"(?:(?:{CURRENCY}) ?)?(?:(?i:per|pro|je) |/ ?)?(?:(\d+) ?[x×*] ?)?"
    r"(\d+/[1-9]\d*|\d+(?:[.,]\d+)?|[.,]\d+)? ?(.*)"
)


def parse_pack(text: str) -> tuple[str, float]:
    """`6 x 0,5 l` is 3 of `l`. An unknown unit, such as `bunch`, stands for itself."""
    count, amount, word = next(_PACK.finditer(text)).groups()
    unit, factor = _UNIT_OF_WORD.get(squeezed(word), (squeezed(word), 1.0))
    amount = (amount or "1").replace(",", ".")
    # Nobody weighs to a thousandth of a gram, so 1.000 g is a kilogram.
    if factor <= 1e-3 and re.fullmatch(r"[1-9]\d*\.\d{3}", amount):
        amount = amount.replace(".", "")
    above, _, below = amount.partition("/")
    return unit, int(count or 1) * float(above) / float(below or 1) * factor


def pack_columns(table: Table, columns: dict[str, str], options: ReadOptions) -> pd.DataFrame:
    """`unit` and `size` of each row's pack."""
    texts = table.text(columns["unit"]) if "unit" in columns else pd.Series("", index=table.cells.index)
    counts = pd.Series(1.0, index=texts.index)
    if "quantity" in columns:
        written = table.text(columns["quantity"])
        if "unit" not in columns and (unit := re.search(r"[(\[](.+)[)\]]| in (.+)", columns["quantity"])):
            texts = texts.mask(written.str.contains(r"\d$"), unit[1] or unit[2])
        numbers = read_numbers(table, columns["quantity"], options, Notes())
        texts = texts.mask(numbers.unreadable, (written + " " + texts).str.strip())
        counts = numbers.values.fillna(1.0)
    codes, distinct = pd.factorize(texts)
    packs = pd.DataFrame([parse_pack(text) for text in distinct], columns=["unit", "size"]).take(codes)
    return packs.reset_index(drop=True).assign(size=packs["size"].to_numpy() * counts.to_numpy())


def impossible_size(table: Table, columns: dict[str, str], wrong: pd.Series) -> InputError:
    return bad_cells(
        table,
        columns.get("quantity") or columns["unit"],
        wrong,
        Message("is no possible pack size"),
        Message("Give an amount above zero."),
    )


def bring_to_one_unit(row_filter: RowFilter) -> None:
    """A product that always comes in the same pack keeps its prices as they are."""
    if "unit" not in row_filter.rows:
        return
    rows = row_filter.rows
    spread = rows.drop_duplicates(["product", "region", "unit"])
    usual = rows["product"].map(commonest_by(spread["unit"], spread["product"]))
    odd = rows["unit"] != usual
    cases = (
        rows["product"][odd]
        + " ("
        + rows["unit"][odd].replace("", "?")
        + " ≠ "
        + usual[odd].replace("", "?")
        + ")"
    )
    detail = Message(
        "Each product keeps the unit in which most regions quote it: {cases}.",
        cases=listing(sorted(set(cases))),
    )
    reason = Message("a unit that cannot be converted")
    row_filter.leave_out(odd, "unit", reason, detail, warning=True)
    rows = row_filter.rows
    mixed = rows["size"].round(12).groupby(rows["product"]).transform("nunique") > 1
    if mixed.any():
        row_filter.rows = rows.assign(
            price=rows["price"].mask(mixed, rows["price"] / rows["size"]), size=rows["size"].mask(mixed, 1.0)
        )
        units = rows["product"][mixed] + " (1 " + rows["unit"][mixed].replace("", "×") + ")"
        message = Message(
            "products that come in several pack sizes were converted to a price per unit: {names}.",
            names=listing(sorted(set(units))),
        )
        row_filter.note("pack-sizes", message)
