"""Several sources, an edited basket and a survey without a map, through the pages."""

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from dashboard.frame.catalogue import PAGES
from tests.dashboard.screen import Screen, csv
from tests.survey.test_households import purchases
from tests.survey.test_sources import COUNTIES, NAMES, world

pytestmark = pytest.mark.usefixtures("nothing_held")
SURVEY_PAGES = [page.path for page in PAGES if page.settings and page.path != "trust"]


def shown_index(screen):
    return screen.go("district").figures()["Price index"][1].iloc[:, 2]


def test_an_index_is_built_from_two_files_and_a_basket_that_is_typed_in():
    rents, _, power = world(0)
    power = power.assign(product="Electricity")
    screen = Screen("upload", methods="krimi-joint", m="6").upload("Prices", "rents.csv", csv(rents))
    screen.upload("Boundaries", "map.geojson", COUNTIES.to_json().encode())
    screen.set("file_uploader", "Further price files", [("power.csv", csv(power), "text/csv")])
    assert "Electricity from power.csv (2019, by parent" in screen.text
    screen.press("Accept the suggestions (2)")
    weights = {"01": 60.0, "04.1": 30.0, "04.5.1": 10.0}
    for code, weight in weights.items():
        screen.set("number_input", f"{code} ", weight)
    screen.set("selectbox", "Price file", "power").set("text_input", "Publisher", "Grid Office")
    screen.press("Show the price map")
    survey = krimi_engine.load(
        [rents, power], COUNTIES, codes={"Rent": "04.1", "Electricity": "04.5.1"}, basket_weights=weights
    )
    np.testing.assert_allclose(
        shown_index(screen), krimi_engine.impute(survey, m=6).index["index"], rtol=1e-5
    )
    assert "whole basket, 60 % assumed" in screen.text
    assert "Grid Office" in screen.figures()["Price index"][0]["credits"]
    for path in SURVEY_PAGES:
        assert not screen.go(path).app.error, path

    screen.go("district").set("selectbox", "What nobody priced (60 %)", "flat")
    flat = krimi_engine.impute(survey, m=6, unpriced="flat")
    np.testing.assert_allclose(shown_index(screen.reloaded()), flat.index["index"], rtol=1e-5)
    official = pd.DataFrame({"state": NAMES, "index": 100})
    screen.go("choices", topic="against").upload("A published index of these", "bureau.csv", csv(official))
    expected = krimi_engine.impute(survey, m=6, unpriced="flat", official=official).tables()["official"]
    found = screen.figures()["Against the official index"][1]
    np.testing.assert_allclose(found["Difference"], expected["difference"], atol=1e-3)


def test_strata_get_ranked_bars_on_every_page_and_a_formula_can_be_put_in_force():
    table = purchases(0, clusters=5)
    screen = Screen("upload", up_map="none", m="5").upload("Prices", "purchases.csv", csv(table))
    screen.press("Show the price map").go("")
    assert "these methods cannot apply: KriMI, Kriging, KriMI P-spline" in screen.text
    assert not [title for title in screen.figures() if "neighbours" in title]
    for path in SURVEY_PAGES:
        assert not screen.go(path).app.error, path
        assert path == "published" or not screen._parts("map"), path
    screen.go("choices", topic="formula").press("Use this formula")
    expected = krimi_engine.impute(krimi_engine.load(table), m=5, index_formula="fisher").index["index"]
    np.testing.assert_allclose(shown_index(screen), expected, rtol=1e-5)
    assert "Fisher index" in screen.text
