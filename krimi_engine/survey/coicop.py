"""COICOP codes in the editions of 1999 and 2018, and the move of a weight to its nearest relatives."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Notes

_COMMON = {
    "01": Message("Food and non-alcoholic beverages"),
    "02": Message("Alcoholic beverages and tobacco"),
    "03": Message("Clothing and footwear"),
    "04": Message("Housing, water, electricity, gas and other fuels"),
    "05": Message("Furnishings and household equipment"),
    "06": Message("Health"),
    "07": Message("Transport"),
}
_EDITIONS = {
    "1999": {
        "08": Message("Communication"),
        "09": Message("Recreation and culture"),
        "10": Message("Education"),
        "11": Message("Restaurants and hotels"),
        "12": Message("Miscellaneous goods and services"),
    },
    "2018": {
        "08": Message("Information and communication"),
        "09": Message("Recreation, sport and culture"),
        "10": Message("Education services"),
        "11": Message("Restaurants and accommodation services"),
        "12": Message("Insurance and financial services"),
        "13": Message("Personal care, social protection and miscellaneous goods and services"),
    },
}
# The third digits that exist after 10 to 13 in either edition. Others show that a zero was lost in front.
_TWO_DIGIT_DIVISIONS = re.compile(r"1[0-3]$|10[0-5]|11[12]|12[1-7]|13[1239]")
_WRITTEN = re.compile(r"(?:CP|CC13-|COICOP ?)?(\d+(?:\.\d+)*)\.?(?:\s*[-–:]?\s+\D.*)?", re.IGNORECASE)
_NATIONAL_LENGTH = 10
_RENT_WORDS = r"(?i)\brents?\b|mieten?\b|\bloyers?\b|\balquiler|\baffitt[oi]\b|\baluguel\b|\bczynsz"


def division_names(edition: str) -> dict[str, Message]:
    return _COMMON | _EDITIONS[edition]


def coicop_codes(labels: Iterable[str], file: str, notes: Notes) -> dict[str, str]:
    """The code in digits for each label that is one, with a leading zero put back where it was lost."""
    written = {label: found[1] for label in sorted(set(labels)) if (found := _WRITTEN.fullmatch(label))}
    bare = [digits for digits in written.values() if "." not in digits]
    lost = _lengths_without_zero(bare)
    codes, mended = {}, []
    for label, digits in written.items():
        division, *deeper = digits.split(".")
        if deeper:
            code = division.zfill(2) + "".join(deeper) if len(division) < 3 else ""
        elif digits[0] != "0" and (len(digits) in lost or not _TWO_DIGIT_DIVISIONS.match(digits)):
            code = "0" + digits if len(digits) in lost or len(digits) > 2 else ""
        else:
            code = digits
        if code[:2] in division_names("2018"):
            codes[label] = code
            mended += [f"{label} → {code}"] if code == "0" + digits else []
    if mended:
        message = Message(
            "{file}: COICOP codes got their leading zero back: {codes}.", file=file, codes=listing(mended)
        )
        notes.add("coicop-zeros", message)
    return codes


def _lengths_without_zero(codes: list[str]) -> set[int]:
    """`111110100` is food and `1111011220` a restaurant: only their lengths, taken together, tell."""
    lost = {1, _NATIONAL_LENGTH - 1}
    lengths = {len(code) for code in codes}
    intact = {len(code) for code in codes if code[0] == "0"}
    if intact:
        return lost | ({length - 1 for length in intact} if len(intact) == 1 and len(lengths) == 2 else set())
    impossible = {len(code) for code in codes if len(code) > 2 and not _TWO_DIGIT_DIVISIONS.match(code)}
    if len(lengths) == 2 and max(lengths) - min(lengths) == 1 and max(lengths) not in impossible:
        return lost | {min(lengths)}
    return lost | (impossible if len(lengths) <= 2 else set())


def edition_of(divisions: set[str], hint: str, chosen: str | None, notes: Notes) -> str:
    """The editions differ in the names from division 08 on, and only that of 2018 has a division 13."""
    if chosen or "13" in divisions or "18" in hint or not divisions & {"08", "09", "12"}:
        return chosen or ("2018" if "13" in divisions or "18" in hint else "1999")
    message = Message(
        "Groups are named after COICOP 1999, as no code is in division 13. For the edition of 2018 say so "
        "({edition}); only the names change.",
        edition=Setting("coicop", "2018"),
    )
    notes.add("coicop-edition", message)
    return "1999"


def coicop_digits(group: str) -> str:
    """`4`, `04.1` and `0411` as digits with a division of two; empty for any other label."""
    division, *deeper = group.split(".")
    digits = division.zfill(2) + "".join(deeper)
    return digits if division and digits.isdigit() else ""


def is_national(basket: pd.DataFrame) -> Mask:
    if "national" not in basket:
        return np.zeros(len(basket), dtype=bool)
    return np.asarray(basket["national"].eq(True))


def is_rent(basket: pd.DataFrame) -> Mask:
    """By the code of actual or imputed rents, or by the name of a product that has none."""
    codes = basket["code"].fillna("").astype(str)
    named = basket["name"].astype(str).str.contains(_RENT_WORDS) & codes.isin(["", "04"])
    return np.asarray(codes.str.startswith(("041", "042")) | named)


def inherited_share(basket: pd.DataFrame) -> Floats:
    """The part of each product's weight that stands in for products without a price."""
    return np.asarray(basket.get("inherited", pd.Series(0.0, basket.index)).fillna(0), dtype=float)


def move_weights(basket: pd.DataFrame, gone: pd.DataFrame) -> pd.DataFrame:
    """`basket` with the weight of the rows `gone` added, and the column `inherited`.

    Both have `weight`, `group`, `code` and perhaps `weight_group`: the group whose weight was given. The
    heirs are the products of the same weight group, among them those of the same group, and among them those
    with the longest common COICOP code. They share in proportion to their weights.
    """
    gone, weights = gone[gone["weight"] > 0], basket["weight"].to_numpy(dtype=float)
    if gone.empty or not weights.any():
        return basket
    kin, received = ["weight_group", "group", "code"], np.zeros(len(basket))
    heirs = basket.reindex(columns=kin, fill_value="").astype(object).fillna("").to_numpy(dtype=str).T
    lost = (
        gone["weight"]
        .groupby([gone.get(name, pd.Series("", gone.index)).astype(object).fillna("") for name in kin])
        .sum()
    )
    kinships = [np.where(weights > 0, _nearness(heirs, *kind), -1).astype(np.int16) for kind in lost.index]
    # The nearest first, so that a far heir's share counts what it has inherited from its own kin.
    for nearness, weight in sorted(zip(kinships, lost, strict=True), key=lambda pair: -pair[0].max()):
        shares = (weights + received) * (nearness == nearness.max())
        received += weight * shares / shares.sum()
    total = weights + received
    inherited = (received + weights * inherited_share(basket)) / np.where(total > 0, total, 1)
    return basket.assign(weight=total, inherited=inherited)


def _nearness(heirs: np.ndarray, weight_group: str, group: str, code: str) -> Integers:
    nearness = 1000 * ((heirs[0] == weight_group) & bool(weight_group)) + 100 * (heirs[1] == group)
    # A division takes two digits, so one in common is no kinship.
    for length in range(2, len(code) + 1):
        nearness += np.char.startswith(heirs[2], code[:length])
    return np.asarray(nearness)
