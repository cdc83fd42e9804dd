"""The quoted products: their names, groups and codes, and one unit for each."""

import re
import unicodedata

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, languages
from krimi_engine.core.messages import Message, Translated, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.amounts import CURRENCY
from krimi_engine.io.tables.numbers import bad_cells, read_numbers
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import commonest_by, squeezed
from krimi_engine.survey.coicop import coicop_codes, division_names

_UNITS = {
    ("kg", 1.0): "kg kgs kilo kilos kilogram kilograms kilogramm kilogramme kilogramo kilogramos quilo "
    "кг килограмм κιλό κιλά كغ كغم كجم كيلو 千克 公斤 キロ किलो किग्रा กก",
    ("kg", 1e-3): "g gr gram grams gramm gramme grs gm gms gramo gramos grammi "
    "г гр грамм γρ غ غرام جم 克 グラム ग्राम กรัม",
    ("kg", 1e-6): "mg",
    ("kg", 1e3): "t mt tonne tonnes tonnen",
    ("kg", 0.45359237): "lb lbs pound pounds",
    ("kg", 0.028349523125): "oz ounce ounces",
    ("kg", 0.5): "pfund pfd",
    ("l", 1.0): "l ltr lt liter litre liters litres litro litros litri lts "
    "л литр λίτρο لتر 升 リットル लीटर ลิตร",
    ("kg", 100.0): "quintal quintals qtl",
    ("l", 0.1): "dl",
    ("l", 0.01): "cl",
    ("l", 1e-3): "ml milliliter millilitre cc мл مل 毫升",
    ("l", 100.0): "hl",
    ("l", 1e3): "m3 cbm cubicmeter kubikmeter",
    ("piece", 1.0): "piece pieces pc pcs unit units each ea stueck stuck stk st pz "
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
    heading = columns.get("quantity") or columns.get("unit") or columns["price"]
    fault, remedy = Message("is no possible pack size"), Message("Give an amount above zero.")
    return bad_cells(table, heading, wrong, fault, remedy)


def bring_to_one_unit(row_filter: RowFilter) -> None:
    """A product that always comes in the same pack keeps its prices as they are."""
    if "unit" not in row_filter.rows:
        return
    rows = row_filter.rows
    spread = rows.drop_duplicates(["product", "region", "unit"])
    usual = rows["product"].map(commonest_by(spread["unit"], spread["product"]))
    odd = rows["unit"] != usual
    own, common = (units[odd].replace("", "?") for units in (rows["unit"], usual))
    cases = rows["product"][odd] + " (" + own + " ≠ " + common + ")"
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
            "larger packs cost no more than smaller ones, so the prices are taken to be per unit already, "
            "and pack sizes are not applied. If they are pack prices, check the sizes."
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


ALL, OTHER = "all", "other"
_UNGROUPED = {ALL: Message("All products"), OTHER: Message("Other products")}
# `name_de` is part of the stored formats, so every basket has it.
TRANSLATED_NAMES = tuple(
    dict.fromkeys(["name_de", *(f"name_{code}" for code in languages() if code != SOURCE_LANGUAGE)])
)
DESCRIPTIONS = ("name", *TRANSLATED_NAMES, "group", "coicop")


def described_in_quotes(row_filter: RowFilter) -> pd.DataFrame:
    """What the price file says about each product; empty text where it says nothing.

    `unit` and `size` are the pack that its prices are for.
    """
    rows = row_filter.rows
    products = pd.DataFrame(
        "", index=pd.Index(sorted(rows["product"].unique()), name="product"), columns=DESCRIPTIONS
    )
    for role in (*DESCRIPTIONS, "product_id"):
        if role not in rows:
            continue
        stated = rows[rows[role] != ""]
        products[role] = commonest_by(stated[role], stated["product"]).reindex(products.index, fill_value="")
        versions = stated[role].groupby(stated["product"]).nunique()
        if role in ("group", "coicop") and (versions > 1).any():
            message = Message(
                "these products stand in several groups, and each keeps its commonest: {names}.",
                names=listing(versions.index[versions > 1]),
            )
            row_filter.note("several-groups", message, warning=True)
    if "unit" in rows:
        return products.join(rows.groupby("product")[["unit", "size"]].first())
    packs = packs_of(products["name"].mask(products["name"] == "", products.index.to_series()).map(pack_in))
    return products.join(packs.set_axis(products.index))


def classified(products: pd.DataFrame, file: str, notes: Notes) -> pd.DataFrame:
    """`name` and its translations, `group` and `code` as a survey's basket has them."""
    keys = products.index.to_series()
    written = products["coicop"].mask(products["coicop"] == "", products["group"])
    if (
        not written.str.match(r"\D{0,7}\d").any()
        and keys.str.fullmatch(r"\d{9}|(0\d|1[0-3])\d{8}|\d\d?(\.\d+){2,}").all()
    ):
        written = keys
    about_codes = Notes()
    codes = coicop_codes(written, file, about_codes)
    numbers = written[written.str.fullmatch(r"\d+")]
    if (products["coicop"] == "").all() and not numbers.isin(list(codes)).all():
        # Groups numbered 1 to 20 are somebody's own.
        codes = {}
    else:
        notes.extend(about_codes)
    code = written.map(lambda label: codes.get(label, "")).astype("str")
    own_label = (products["group"] != "") & (
        (code == "") | ~products["group"].str.match(r"(CP|CC13-|COICOP ?)?\d")
    )
    group = products["group"].where(own_label, code.str[:2].mask(code == "", products["coicop"]))
    if unknown := sorted(set(products["coicop"][code == ""]) - {""}):
        message = Message(
            "{file}: these are no COICOP codes, and serve as plain labels: {labels}.",
            file=file,
            labels=listing(unknown),
        )
        notes.add("no-coicop", message, warning=True)
    if 0 < (group == "").sum() < len(group):
        message = Message(
            "Products without a group form the group 'other': {names}.", names=listing(keys[group == ""])
        )
        notes.add("ungrouped", message)
    name = products["name"].mask(products["name"] == "", products["name_de"]).replace("", None).fillna(keys)
    described = {
        "name": name,
        **{role: products[role].mask(products[role] == "", name) for role in TRANSLATED_NAMES},
        "group": group.replace("", ALL if (group == "").all() else OTHER),
        "code": code,
    }
    return pd.DataFrame(described).astype("str")


def divisions_in(basket: pd.DataFrame) -> set[str]:
    return set(basket["group"][basket["group"] == basket["code"].str[:2]])


def group_names(basket: pd.DataFrame, edition: str) -> dict[str, Message]:
    names = division_names("2018") | division_names(edition)
    divisions = {group: names[group] for group in sorted(divisions_in(basket))}
    return divisions | {group: name for group, name in _UNGROUPED.items() if (basket["group"] == group).any()}


def product_names(basket: pd.DataFrame, language: Language) -> pd.Series:
    """From the column `name_<language>` where the basket has one, and otherwise from `name`."""
    column = f"name_{language}"
    return basket[column].fillna(basket["name"]) if column in basket else basket["name"]


def product_listing(basket: pd.DataFrame) -> Message:
    """The first few names of these rows of a basket, in the reader's language."""
    return listing(translated_names(basket))


def translated_names(basket: pd.DataFrame) -> list[Translated]:
    names = {language: product_names(basket, language).tolist() for language in languages()}
    return [
        Translated(**{language: names[language][row] for language in names}) for row in range(len(basket))
    ]
