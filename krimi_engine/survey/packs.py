"""Brings a product's quotes to one unit."""

import re
import unicodedata

import numpy as np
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
    (
        "kg",
        1.0,
    ): "kg kgs kilo kilos kilogram kilograms kilogramm kilogramme kilogramo kilogramos quilo "
    "кг килограмм κιλό κιλά كغ كغم كجم كيلو 千克 公斤 キロ किलो किग्रा กก",
    (
        "kg",
        1e-3,
    ): "g gr gram grams gramm gramme grs gm gms gramo gramos grammi "
    "г гр грамм γρ غ غرام جم 克 グラム ग्राम กรัม",
    ("kg", 1e-6): "mg",
    ("kg", 1e3): "t mt tonne tonnes tonnen",
    ("kg", 0.45359237): "lb lbs pound pounds",
    ("kg", 0.028349523125): "oz ounce ounces",
    ("kg", 0.5): "pfund pfd",
    (
        "l",
        1.0,
    ): "l ltr lt liter litre liters litres litro litros litri lts л литр λίτρο لتر 升 リットル लीटर ลิตร",
    ("kg", 100.0): "quintal quintals qtl",
    ("l", 0.1): "dl",
    ("l", 0.01): "cl",
    ("l", 1e-3): "ml milliliter millilitre cc мл مل 毫升",
    ("l", 100.0): "hl",
    ("l", 1e3): "m3 cbm cubicmeter kubikmeter",
    (
        "piece",
        1.0,
    ): "piece pieces pc pcs unit units each ea stueck stuck stk st pz "
    "pezzi un und unid unidad unidades pieza szt ks шт 个 個",
    ("piece", 12.0): "dozen doz dutzend",
    ("m", 1.0): "m meter metre meters metres",
    ("m", 0.01): "cm",
    ("m2", 1.0): "m2 qm sqm",
    ("kWh", 1.0): "kwh",
    ("kWh", 1e3): "mwh",
}
_UNIT_OF_WORD = {squeezed(word): unit for unit, text in _UNITS.items() for word in text.split()}
_MAX_SLOPE_PER_UNIT = 0.4
_PACK = re.compile(
    rf"(?:(?:{CURRENCY}) ?)?(?:(?i:per|pro|je|por|par|za|за) |/ ?)?(?:(\d+) ?[x×*] ?)?"
    r"((?:\d+ )?\d+/[1-9]\d*|\d+(?:[.,]\d+)?|[.,]\d+)? ?(.*)"
)


def parse_pack(text: str) -> tuple[str, float]:
    """`6 x 0,5 l` is 3 of `l`. An unknown unit, such as `bunch`, stands for itself."""
    # The space keeps 1½ from becoming 11/2.
    text = unicodedata.normalize("NFKC", re.sub(r" ?([¼-¾⅐-⅞])", r" \1", text)).replace("⁄", "/").strip()
    text = re.sub(r"^(\d[\d.,]* ?[^\W\d]+) ?[x×*] ?(\d+)$", r"\2 x \1", text)
    count, amount, word = next(_PACK.finditer(text)).groups()
    if squeezed(word) not in _UNIT_OF_WORD and (inner := pack_in(text)) and inner != text:
        return parse_pack(inner)
    unit, factor = _UNIT_OF_WORD.get(squeezed(word), (squeezed(word), 1.0))
    amount = (amount or "1").replace(",", ".")
    # Nobody weighs to a thousandth of a gram, so 1.000 g is a kilogram.
    if factor <= 1e-3 and re.fullmatch(r"[1-9]\d*\.\d{3}", amount):
        amount = amount.replace(".", "")
    whole, _, amount = amount.rpartition(" ")
    above, _, below = amount.partition("/")
    return unit, int(count or 1) * (int(whole or 0) + float(above) / float(below or 1)) * factor


def is_pack(text: str) -> bool:
    return len(text) < 30 and parse_pack(text)[0] in {unit for unit, _ in _UNITS}


def pack_in(text: str) -> str:
    """The pack that a name or a heading ends with, such as `Rice (500 g)` or `price per kg`; or nothing."""
    found = re.search(
        r"(?i)(?:(?:\bper|\bpro|\bje|\bpor|\bpar|\bza|/|\(|\[) ?|(?<![\w.,/])(?=\d))"
        r"((?:\d+ ?[x×] ?)?(?:\d[\d.,]* ?)?([^\W\d]+[23]?))\.?[)\]]?$",
        text.replace("_", " "),
    )
    return found[1] if found and squeezed(found[2]) in _UNIT_OF_WORD else ""


def packs_of(texts: pd.Series) -> pd.DataFrame:
    codes, distinct = pd.factorize(texts)
    packs = pd.DataFrame([parse_pack(text) for text in distinct], columns=["unit", "size"])
    return packs.take(codes).reset_index(drop=True)


def price_packs(
    table: Table, columns: dict[str, str], in_cells: pd.Series | None, options: ReadOptions, notes: Notes
) -> pd.DataFrame | None:
    """`unit` and `size` of what each row's price is for. Its own cell counts first, then its heading."""
    packs = pack_columns(table, columns, options) if {"unit", "quantity"} & columns.keys() else None
    stated = pack_in(columns["price"])
    if stated and not re.search(r"(?i)units?$", stated):
        if packs is not None:
            message = Message(
                "{file}: the heading '{column}' says what the prices are for, so pack sizes are not applied.",
                file=table.name,
                column=columns["price"],
            )
            notes.add("price-per-unit", message)
        packs = packs_of(pd.Series([stated] * len(table.cells)))
    if in_cells is not None:
        own = packs_of(in_cells)
        packs = own if packs is None else own.where(in_cells != "", packs, axis=0)
    return packs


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
    packs = packs_of(texts)
    return packs.assign(size=packs["size"].to_numpy() * counts.to_numpy())


def impossible_size(table: Table, columns: dict[str, str], wrong: pd.Series) -> InputError:
    return bad_cells(
        table,
        columns.get("quantity") or columns.get("unit") or columns["price"],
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
    if mixed.any() and _ignore_their_pack(rows[mixed]):
        row_filter.rows = rows.assign(size=1.0, per_unit=True)
        message = Message(
            "larger packs cost no more than smaller ones, so the prices are taken to be per unit "
            "already, and "
            "pack sizes are not applied. If they are pack prices, check the sizes."
        )
        row_filter.note("price-per-unit", message, warning=True)
    elif mixed.any():
        row_filter.rows = rows.assign(
            price=rows["price"].mask(mixed, rows["price"] / rows["size"]), size=rows["size"].mask(mixed, 1.0)
        )
        units = rows["product"][mixed] + " (1 " + rows["unit"][mixed].replace("", "×") + ")"
        message = Message(
            "products that come in several pack sizes were converted to a price per unit: {names}.",
            names=listing(sorted(set(units))),
        )
        row_filter.note("pack-sizes", message)


def size_slope(rows: pd.DataFrame, within: pd.Series) -> tuple[float, float]:
    """Of log price on log `size` inside these classes, and its standard error."""
    logs = np.log(rows[["price", "size"]].astype(float))
    price, size = (logs - logs.groupby(within).transform("mean")).to_numpy().T
    df = len(rows) - within.nunique() - 1
    if size @ size < 1e-9 or df < 1:
        return np.nan, np.nan
    slope = price @ size / (size @ size)
    return float(slope), float(np.sqrt(np.square(price - slope * size).sum() / df / (size @ size)))


def _ignore_their_pack(rows: pd.DataFrame) -> bool:
    """A pack price grows about in proportion to the size."""
    slope, error = size_slope(rows, rows["product"])
    return abs(slope) + 2 * error < _MAX_SLOPE_PER_UNIT
