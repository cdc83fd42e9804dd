"""Weights, groups and COICOP codes."""

import io

import pandas as pd
import pytest

from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.core.notes import Notes
from krimi_engine.datasets.examples import template
from krimi_engine.io.files import Upload
from krimi_engine.survey.coicop import coicop_codes
from tests.survey.made_up import USUAL, notes_of, prices, text_file


def grouped(*labels, heading="group"):
    return prices().assign(**{heading: prices()["product"].map(dict(zip(USUAL, labels, strict=True)))})


def basket(text):
    return text_file(text, "basket.csv")


def test_without_a_basket_weights_are_equal_and_a_note_says_so(area):
    survey = load(prices(), area)
    assert list(survey.basket["weight"]) == [1, 1, 1]
    assert "equal weights" in notes_of(survey)["equal-weights"]


def test_a_german_basket_gives_weights_names_and_groups(area):
    text = (
        "Artikel;Bezeichnung;Gruppe;Wägungsanteil in ‰\nkäse;Gouda;1;2,5\n"
        "Brötchen;;1;0,5\nSofa, groß;;5;7\nSumme;;;10\n"
    )
    survey = load(prices(), area, basket(text))
    expected = [[0.5, "Brötchen", "01"], [2.5, "Gouda", "01"], [7, "Sofa, groß", "05"]]
    assert survey.basket[["weight", "name", "group"]].to_numpy().tolist() == expected
    assert survey.group_names["05"].render("de") == "Möbel und Haushaltszubehör"


def test_what_is_only_in_one_of_the_files_is_named(area):
    survey = load(prices(), area, basket("product,weight\nKäse,1\nBrötchen,2\nMiete,7\n"))
    assert list(survey.basket.index) == ["Brötchen", "Käse"]
    assert set(survey.quotes["product"]) == {"Brötchen", "Käse"}
    assert "Sofa, groß" in notes_of(survey)["not-in-basket"]
    assert "70.0 % of the basket has no quotes" in notes_of(survey)["unquoted-basket"]


@pytest.mark.parametrize(
    ("labels", "text", "weights"),
    [
        (("Food", "Food", "Home"), "group,weight\nfood,30\nHome,70\n", [15, 15, 70]),
        (("Food", "Food", "Home"), "product,weight\nFood,30\nHome,70\n", [15, 15, 70]),
        (
            ("Food", "Food", "Home"),
            "group,product,weight\nFood,,30\nHome,,70\n,Brötchen,1\n,Käse,2\n",
            [10, 20, 70],
        ),
        (("01.1.1", "01.1.4", "05.1"), "coicop,weight\n1,30\n5,70\n", [15, 15, 70]),
        (("01.1.1", "01.1.4", "05.1"), "coicop,weight\n01,30\n01.1.1,4\n05,70\n", [4, 26, 70]),
    ],
)
def test_groups_share_their_weight_among_their_products(area, labels, text, weights):
    assert list(load(grouped(*labels), area, basket(text)).basket["weight"]) == pytest.approx(weights)


def test_weights_may_stand_beside_the_prices(area):
    assert list(load(grouped(1, 2, 3, heading="weight"), area).basket["weight"]) == [1, 2, 3]


def test_the_weight_of_a_pack_is_none_in_the_basket(area):
    packs = prices().assign(**{"Gewicht (g)": [50, 250, 9000] * 4 + [100, 250, 9000]})
    packs.loc[12, "price"] *= 2
    survey = load(packs, area)
    assert list(survey.basket["weight"]) == [1, 1, 1]
    assert survey.quotes["price"][0] == pytest.approx(0.51 / 0.05)


def test_a_basket_may_list_products_by_their_number(area):
    weights = basket("product_id,weight\n7,1\n8,2\n9,3\n")
    assert list(load(grouped(9, 8, 7, heading="product_id"), area, weights).basket["weight"]) == [3, 2, 1]


def test_regional_expenditures_and_quantities_are_kept(area):
    table = prices().drop(columns="price").assign(expenditure=[1.0, 2, 3] * 5)
    survey = load(prices(), area, table.astype({"region": int}))
    assert list(survey.basket["weight"]) == [5, 10, 15]
    assert survey.quantities.equals(table)
    survey = load(prices(), area, table.rename(columns={"expenditure": "Menge"}))
    assert list(survey.basket["weight"]) == pytest.approx(
        list(prices().groupby("product")["price"].mean() * [5, 10, 15])
    )
    assert list(survey.quantities) == ["region", "product", "quantity"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("product,weight\nKäse,-1\n", "row 2: '-1' in the column 'weight' is negative"),
        ("product,weight\nKäse,much\n", "row 2: 'much'"),
        ("product,weight\nKäse,1\nKäse,2\n", "rows 2, 3: 'Käse' is listed several times"),
        ("product,weight\nKäse,0\nBrötchen,0\n", "no weight above zero"),
        ("product,weight\nCheese,1\n", "no weight above zero.*Cheese"),
        ("product,waga\nKäse,1\n", "no column for 'weight'.*basket.weight': "),
        ("product,weight\n", "is empty"),
    ],
)
def test_a_faulty_basket_is_refused(area, text, expected):
    with pytest.raises(InputError, match=f"^basket.csv.*{expected}"):
        load(prices(), area, basket(text))


@pytest.mark.parametrize("heading", ["coicop", "group", "product"])
def test_a_code_that_lost_its_zero_finds_its_division(area, heading):
    survey = load(grouped(111110100, 1111011220, 511010100, heading=heading), area)
    found = dict(zip(survey.basket["code"], survey.basket["group"], strict=True))
    assert found == {"0111110100": "01", "1111011220": "11", "0511010100": "05"}


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        (["1", "11", "12"], ["01", "11", "12"]),
        (["1.1.1", "11.1", "CP0411", "04 Housing"], ["0111", "111", "0411", "04"]),
        (["1111", "11111"], ["01111", "11111"]),
        (["111", "114", "411"], ["0111", "0114", "0411"]),
        (["0111", "111", "1111"], ["0111", "0111", "1111"]),
        (["01", "011", "111"], ["01", "011", "111"]),
    ],
)
def test_forms_of_a_code(labels, codes):
    found = coicop_codes(labels, "prices.csv", Notes())
    assert [found[label] for label in labels] == codes


def test_the_edition_names_the_divisions(area):
    def name(labels, **choices):
        return str(load(grouped(*labels), area, **choices).group_names["12"])

    assert name(["01", "08", "12"]) == "Miscellaneous goods and services"
    assert (
        name(["01", "12", "13"])
        == name(["01", "08", "12"], coicop=2018)
        == "Insurance and financial services"
    )


def test_own_group_numbers_and_gaps_stay_labels(area):
    assert load(grouped(1, 20, ""), area).groups == ("1", "20", "other")


@pytest.mark.parametrize("language", ["en", "de"])
def test_the_templates_load_once_they_are_filled_in(language):
    def filled(kind, columns):
        table = pd.read_csv(
            io.BytesIO(template(kind, language, "bavaria")), sep=None, engine="python", dtype=object
        )
        for place, value in columns.items():
            table.iloc[:, place] = value
        return Upload(f"{kind}.csv", table.to_csv(index=False).encode())

    quotes = filled("prices", {2: "Milk", 3: "1.2", 6: "01"})
    survey = load(quotes, "bavaria", filled("basket", {3: "4"}), covariates=filled("covariates", {2: "1000"}))
    assert (len(survey.quotes), list(survey.basket["weight"])) == (96, [13 * 4])
    assert set(survey.regions.covariates["population"]) == {1000}
