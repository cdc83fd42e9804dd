"""A modelled rent on its way into the index."""

import json

import pandas as pd
import pytest

from benchmarks.rents import scored
from krimi_engine import hedonic, impute, krige, load
from krimi_engine.survey.modelled import product_bytes, read_product
from tests.tools.points.towns import PER_SQUARE_METRE, town_map, town_rents, warnings_of


def survey_with(product, regions):
    codes = {"Surveyed rent": "04.1.1", "Electricity": "04.5.1", "Bread": "01.1.1"}
    rows = [
        (key, name, code, price)
        for key in regions["region"]
        for name, code in codes.items()
        for price in (9.9, 10.1)
    ]
    return load(
        pd.DataFrame(rows, columns=["region", "product", "coicop", "price"]), regions, add_product=[product]
    )


@pytest.mark.parametrize("model", [krige, hedonic])
def test_far_regions_fall_back_to_the_general_level_and_are_marked_into_the_index(model, tmp_path):
    found = model(town_rents(), regions=town_map(6), product="Rent")
    table = found.tables()["regions"].set_index("region")
    near, far = table.loc[list(PER_SQUARE_METRE)], table.loc["R40":]
    assert far["estimate"].between(near["estimate"].min(), near["estimate"].max()).all()
    assert (far["se"] > 3 * near["se"].max()).all()
    found.write(tmp_path)
    result = impute(survey_with(tmp_path / "product.json", town_map(6)), "mi")
    assert "modelled-outside" in warnings_of(result)
    assert result.index["extrapolated"].tolist() == [False] * 4 + [True] * 8


def test_a_product_of_format_1_opens_without_marks():
    product = hedonic(town_rents(), regions=town_map(6), product="Rent").product
    record = json.loads(product_bytes(product))
    assert read_product(json.dumps(record).encode(), "product.json").outside == product.outside != ()
    del record["outside"]
    assert read_product(json.dumps(record | {"format_version": 1}).encode(), "product.json").outside == ()


@pytest.mark.parametrize(
    ("group", "left", "warned"),
    [
        ("04.1", {"Electricity"}, False),
        ("4.1", {"Electricity"}, False),
        ("4", set(), False),
        ("04.2", {"Electricity", "Surveyed rent"}, True),
    ],
)
def test_a_group_at_any_depth_is_replaced_and_a_note_says_what(group, left, warned):
    product = hedonic(
        town_rents(), regions=town_map(), product="Rent", product_group=group, replace_group=True
    ).product
    survey = survey_with(product, town_map())
    result = impute(survey, "mi", groups="04")
    assert survey.groups == ("01", "04")
    assert set(result.imputations["product"]) == {"Rent", *left}
    assert ("nothing-replaced" in warnings_of(result)) == warned
    assert warned or "Surveyed rent" in next(
        str(note) for note in result.notes if note.code == "products-replaced"
    )


def test_a_rent_beside_a_surveyed_one_warns():
    product = hedonic(town_rents(), regions=town_map(), product="Rent").product
    assert "modelled-beside-surveyed" in warnings_of(survey_with(product, town_map()))


@pytest.mark.parametrize("model", ["krige", "hedonic"])
def test_the_index_with_rent_holds_its_truth(model):
    assert pd.concat(scored(model, seed) for seed in range(4))["held"].mean() >= 0.9
