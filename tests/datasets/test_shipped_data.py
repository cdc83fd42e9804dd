import numpy as np
import pandas as pd
import pytest
import shapely

from data.rebuild import demo as rebuild
from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.datasets import bavaria
from krimi_engine.io.maps import builtin
from krimi_engine.tools import lucas_county


def test_the_demo_has_exactly_the_counts_of_the_thesis():
    survey, basket = bavaria.demo(), bavaria.demo_basket()
    counts = survey.quotes.groupby("product")["region"].agg(quotes="size", regions="nunique")
    pd.testing.assert_frame_equal(counts, basket[["quotes", "regions"]])
    assert (len(survey.regions), len(counts), len(survey.quotes)) == (96, 405, 18_922)
    # The thesis's list in section 7.1.1.
    by_division = [6143, 310, 1103, 2513, 1997, 434, 1991, 41, 2019, 24, 746, 1601]
    assert list(counts["quotes"].groupby(basket["group"]).sum()) == by_division


def test_the_basket_is_that_of_the_thesis(external_data):
    table = pd.read_csv(external_data / "thesis" / "basket.csv", dtype={"coicop": str}, index_col="coicop")
    assert table[["quotes", "regions"]].to_dict() == bavaria.demo_basket()[["quotes", "regions"]].to_dict()


def test_weights_and_names():
    basket = bavaria.demo().basket
    assert basket["weight"].groupby(basket["group"]).sum()["04"] == pytest.approx(31.7, abs=1e-4)
    assert basket["weight"][basket["code"].str.startswith("041")].sum() == pytest.approx(31.7 * 2 / 3)
    assert basket["name"].is_unique and basket["name_de"].is_unique
    assert list(basket["name_de"][basket["name_de"].str.contains("(?i:ae|oe|(?<![aeä])ue)")]) == [
        "Mensaessen, gängigste Kategorie"
    ]


def test_the_shipped_prices_are_those_that_the_script_simulates():
    shipped, simulated = bavaria.demo(), rebuild.simulate()
    np.testing.assert_allclose(shipped.true_prices, simulated.true_prices, rtol=1e-5)
    np.testing.assert_allclose(shipped.quotes["price"], simulated.quotes["price"], atol=0.011)


def test_the_true_index_has_a_realistic_scale():
    survey = bavaria.demo()
    relative, weight = survey.true_prices / survey.true_prices.mean(), survey.basket["weight"]
    index = 100 * relative @ weight / weight.sum()
    assert (index.idxmax(), 115 < index.max() < 130, 88 < index.min() < 95) == ("09162", True, True)
    weight = weight * (survey.basket["group"] != "04")
    assert (100 * relative @ weight / weight.sum()).between(96, 108).all()


def test_the_price_file_stays_simulated_when_it_is_loaded_like_any_other():
    survey = load(bavaria.DEMO_PRICES, "bavaria", bavaria.DEMO_BASKET)
    assert survey.simulated
    columns = ["region", "product", "price", "outlet_type"]
    pd.testing.assert_frame_equal(survey.quotes[columns], bavaria.demo().quotes[columns], check_dtype=False)


def test_the_districts_add_up_to_the_published_national_figures():
    germany = builtin.builtin_regions("germany")
    total = germany.covariates.sum()
    assert len(set(germany.names)) == len(germany) == 400
    assert list(germany.keys) == sorted(germany.keys)
    assert germany.covariates.notna().all(axis=None)
    # The row for Germany in table 82411-01-03-4, 2018.
    assert total["income_total"] == pytest.approx(1_898_499, abs=1)
    assert total["income_total"] * 1e6 / total["population"] == pytest.approx(22_899, abs=1)
    assert germany.covariates.loc["09162", ["population", "income"]].tolist() == [1_463_774, 32_766]
    assert (germany.labels["parent"].nunique(), germany.labels["state"].nunique()) == (38, 16)
    assert germany.labels.loc["09162"].tolist() == ["091", "Oberbayern", "09", "Bayern"]


def test_the_districts_are_valid_and_do_not_overlap():
    shapes = builtin.builtin_regions("germany").shapes
    assert shapely.is_valid(shapes).all()
    assert shapely.coverage_is_valid(shapes)


def test_an_unknown_map_names_the_known_ones():
    with pytest.raises(InputError, match="bavaria, germany"):
        builtin.builtin_regions("france")


def test_published_indices_lie_on_the_bavarian_map():
    table = bavaria.published_indices()
    assert tuple(table.index) == builtin.builtin_regions("bavaria").keys
    assert table.isna().sum().tolist() == [0, 0, 0, 0, 5]
    assert table.loc["09162", "krimi"] == pytest.approx(122.05)


def test_the_house_sales_lie_in_lucas_county():
    sales = lucas_county.lucas_county_sales()
    assert (len(sales), sales["price"].median(), sales.notna().all(axis=None)) == (25_357, 65_500, True)
    assert sales["lon"].between(-83.9, -83.15).all() and sales["lat"].between(41.4, 41.75).all()
    assert sales["date"].between("1993-01-04", "1998-10-05").all()
