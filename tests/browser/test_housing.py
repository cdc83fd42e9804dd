import re

import numpy as np
import pandas as pd
import pytest

from krimi_engine.tools.housing.example import simulated_market, true_ratio


def estimate(visitor):
    return float(re.search(r"for about \D?([\d,]+)", visitor.text)[1].replace(",", ""))


def view(visitor, name, code):
    visitor.main.get_by_text(name, exact=True).click()
    return visitor.wait_for_parameter("hs_view", code)


def test_a_house_is_valued_moved_and_forecast(new_visitor):
    visitor = new_visitor(webgl=True)
    visitor.open("housing", **{"hs_lucas.date": "1999-06-01"}).wait_for_text("It would sell for about")
    assert "The trend is extrapolated" in visitor.text
    assert "Forecast (extrapolated)" in visitor.text
    typical = estimate(visitor)
    visitor.type("Living area", "200").wait_for_parameter("hs_lucas.area_m2", "200")
    larger = estimate(visitor)
    assert 1.2 < larger / typical < 1.7
    visitor.click_map("housing", 0.3, 0.35)
    visitor.page.wait_for_function("location.search.includes('hs_lucas.lon')")
    assert estimate(visitor.idle()) != larger


def test_rents_give_a_ratio_and_a_product_for_the_survey(visitor):
    visitor.open("housing", hs_data="bavaria", hs_view="ratio").wait_for_text("years' rent")
    assert "Simulated prices" in visitor.text
    ratio = float(re.search(r"costs ([\d.]+) years", visitor.text)[1])
    assert ratio == pytest.approx(true_ratio(pd.Series(pd.to_datetime(["2023-12-31"])))[0], rel=0.05)
    view(visitor, "By region", "regions")
    assert visitor.rows("housing-regions")[0][0] == "München, Stadt"
    visitor.main.get_by_role("button", name="Add to the survey").click()
    visitor.wait_for_text("now makes up 20 % of the basket")


def test_an_upload_is_modelled_checked_and_compared(visitor, tmp_path):
    sales = simulated_market(500, np.random.default_rng(0), rented_share=0).frame
    sales = sales.rename(columns={"area_m2": "<b>area</b>"})
    sales.to_csv(tmp_path / "sales.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    visitor.open("housing", hs_data="own", hs_view="checks")
    visitor.upload("housing-sales", tmp_path / "sales.csv")
    visitor.wait_for_text("Do errors follow the distribution?")
    term, slope, *_ = next(row for row in visitor.rows("housing-coefficients") if "area" in row[0])
    assert (term, float(slope)) == ("log(`<b>area</b>`)", pytest.approx(0.85, abs=0.1))
    view(visitor, "Other models", "compare").wait_for_text("price map changes over time")
    assert visitor.rows("housing-models")[0][0] == "gamma, log link"
    view(visitor, "Value a list", "list").upload("housing-list", tmp_path / "sales.csv")
    visitor.wait_for_text("predictions.csv")
    assert visitor.rows("housing-list")[0][0] == "2"
    visitor.type("Formula", "price ~ s(date").wait_for_text("Close the bracket")
