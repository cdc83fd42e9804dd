import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine import load
from krimi_engine.spatial.correlation import FUNCTIONS
from tests.imputation.surveys import key, run, squares

R = json.loads((Path(__file__).parents[1] / "reference/imputation/values.json").read_text())
SURVEYED = len(R["prices"])


def imputed(quotes, method, **options):
    places = np.column_stack([R["map"]["lon"], R["map"]["lat"]])
    survey = load(pd.DataFrame({"product": "bread", **quotes}), squares(places, income=R["map"]["income"]))
    result = run(survey, method, scale="level", outlet="mode", **options)
    return result.prices[0, 0, SURVEYED:], result.prediction_error[0, SURVEYED:]


def check_kriging(expected, **options):
    quotes = {"region": [key(number) for number in range(SURVEYED)], "price": R["prices"]}
    price, error = imputed(quotes, "kriging", range_km=R["range_km"], **options)
    assert_allclose(price, expected["price"], rtol=1e-5)
    assert_allclose(error**2, expected["variance"], rtol=1e-4)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_universal_kriging_matches_gstat_with_the_reml_variances_of_nlme(function):
    check_kriging(R["universal"][function], correlation=function)


@pytest.mark.parametrize("kind", ["ordinary", "simple"])
def test_kriging_without_a_trend_matches_gstat(kind):
    check_kriging(R[kind], kriging=kind)


@pytest.fixture
def repeated_quotes():
    quotes = R["quotes"]
    regions = [key(place - 1) for place in quotes["place"]]
    return {"region": regions, "outlet_type": quotes["outlet"], "price": quotes["price"]}


def test_repeated_quotes_and_outlet_types_match_the_mixed_model_of_nlme(repeated_quotes):
    price, _ = imputed(repeated_quotes, "kriging", range_km=R["range_km"])
    assert_allclose(price, R["repeated"], rtol=1e-5)


def test_regression_matches_lm_at_the_most_frequent_outlet_type(repeated_quotes):
    price, error = imputed(repeated_quotes, "regression")
    expected = R["regression"]
    usual_count = pd.Series(repeated_quotes["region"]).value_counts().quantile(0.5, "lower")
    assert_allclose(price, expected["price"], rtol=1e-8)
    variance = np.square(expected["mean_error"]) + expected["sigma"] ** 2 / usual_count
    assert_allclose(error**2, variance, rtol=1e-7)
