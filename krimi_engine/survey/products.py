"""Names, groups and codes of the quoted products."""

import pandas as pd

from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, languages
from krimi_engine.core.messages import Message, Translated, listing
from krimi_engine.core.notes import Notes
from krimi_engine.io.findings import RowFilter
from krimi_engine.io.text import commonest_by
from krimi_engine.survey.coicop import coicop_codes, division_names
from krimi_engine.survey.packs import pack_in, packs_of

ALL, OTHER = "all", "other"
_UNGROUPED = {
    ALL: Message("All products"),
    OTHER: Message("Other products"),
}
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
