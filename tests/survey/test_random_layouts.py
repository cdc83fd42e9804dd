"""One survey in random layouts, with headings in a made-up language and decoy columns."""

import numpy as np
import pandas as pd
import pytest

from krimi_engine import InputError
from tests.survey.four_regions import index_of, read, row_of_regions

PLACES = ("Alder", "Birch", "Cedar", "Dunmoor", "Elm", "Fir")
GOODS = {"rice": 2.1, "oil": 5.3, "tea": 13.7}
PERIODS = [
    ("2023-11", "2024-02"), ("202311", "202402"), ("15.11.2023", "15.02.2024"), ("Nov 2023", "Feb 2024"),
    ("2023-Q4", "2024-Q1"), ("2023M11", "2024M02"), ("2023", "2024"), ("2023-W47", "2024-W07"),
]  # fmt: skip
REGIONS = row_of_regions(code=[str(11 + n) for n in range(6)], name=PLACES)


def clean_quotes():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [(0, 1), PLACES, (1, 2), GOODS], names=["date", "region", "shop", "product"]
    )
    rows = index.to_frame(index=False)
    return rows.assign(price=(rows["product"].map(GOODS) * rng.lognormal(0, 0.1, len(rows))).round(2))


def random_layout(rows, rng):
    def word():
        return "".join(rng.choice(list("bdgkmz")) + rng.choice(list("aiou")) for _ in range(4))

    rows = rows.assign(date=rows["date"].map(dict(enumerate(PERIODS[rng.integers(len(PERIODS))]))))
    rows["shop"] = rows["region"].str[:2] + rows["shop"].map({1: " Corner", 2: " Hall"})
    shape = rng.choice(["long", "long", "products", "periods"])
    if shape == "long" and rng.random() < 0.4:
        halved = rng.random(len(rows)) < 0.4
        rows = rows.assign(unit=np.where(halved, "500 g", "1 kg"), price=rows["price"] / (1 + halved))
    if shape != "long":
        across = {"products": "product", "periods": "date"}[shape]
        rows = rows.pivot(
            index=[c for c in rows if c not in (across, "price")], columns=across, values="price"
        ).reset_index()
    shops = pd.factorize(rows["shop"])[0]
    decoys = {
        "serial": np.arange(1, len(rows) + 1),
        "downloaded": "2025-01-20",
        "postcode": [f"0{4000 + 7 * shop}" for shop in shops],
        "house": np.array(["11", "S/N", "14", "230", "7", "12a"])[shops % 6],
        "remark": "checked",
    }
    rows = rows.assign(**{name: values for name, values in decoys.items() if rng.random() < 0.4})
    roles = ("date", "region", "product", "price", "unit")
    renamed = {name: word() for name in (*roles, "shop", *decoys) if name not in roles or rng.random() < 0.7}
    rows = rows.rename(columns=renamed)
    rows = rows[rng.permutation(rows.columns)]
    german = rng.random() < 0.5
    return rows.to_csv(index=False, sep=";" if german else ",", decimal="," if german else "."), list(
        rows.columns
    )


@pytest.mark.parametrize("count", [32, 80], ids=["quick", "thorough"])
def test_every_layout_gives_the_clean_result_or_an_error_that_names_a_column(count):
    rows, opened = clean_quotes(), 0
    expected = index_of(
        read(rows[rows["date"] == 1][["region", "product", "price"]].to_csv(index=False), REGIONS)
    )
    for seed in range(count):
        text, headings = random_layout(rows, np.random.default_rng(seed))
        try:
            found = index_of(read(text, REGIONS))
        except InputError as error:
            assert any(heading in str(error) for heading in headings), (seed, error)
        else:
            assert found == expected, (seed, text[:300])
            opened += 1
    assert opened >= 0.75 * count
