"""Against the values that tests/reference/hedonic/mgcv.R wrote."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from krimi_engine.tools.housing.fitting import Family
from krimi_engine.tools.housing.model import fit_model
from krimi_engine.tools.housing.sales import Sales, with_origin
from krimi_engine.tools.housing.specification import hedonic_formula
from krimi_engine.tools.housing.summary import coefficient_table, quality, smooth_table

FOLDER = Path(__file__).parents[2] / "reference" / "hedonic"
MGCV = json.loads((FOLDER / "mgcv.json").read_text())
# Relative for means and standard errors, absolute for degrees of freedom. `bam` runs the same iteration;
# `gam` optimises a Laplace approximation instead, and so differs from `bam` as much as from this fit.
TOLERANCES = {"bam": (1e-4, 2e-4, 0.01), "gam": (5e-3, 2e-2, 0.6)}


@cache
def fitted(name):
    case = MGCV["cases"][name]
    sales = Sales(with_origin(pd.read_csv(FOLDER / "sales.csv"), "sales.csv"))
    family = Family(case["distribution"], case["link"])
    return fit_model(sales, hedonic_formula(case["formula"]), family, case["criterion"])


@pytest.mark.parametrize("peer", TOLERANCES)
@pytest.mark.parametrize("name", MGCV["cases"])
def test_fitted_values_standard_errors_and_degrees_of_freedom(name, peer):
    model, expected = fitted(name), MGCV["cases"][name][peer]
    for_means, for_errors, for_edf = TOLERANCES[peer]
    predictor, variance = model.predict_link(pd.DataFrame(MGCV["at"]))
    assert model.fit.converged
    np.testing.assert_allclose(model.mean_price(predictor), expected["mean"], rtol=for_means)
    np.testing.assert_allclose(np.sqrt(variance), expected["se"], rtol=for_errors)
    np.testing.assert_allclose(smooth_table(model)["edf"], expected["edf"], atol=for_edf)


@pytest.mark.parametrize("name", MGCV["cases"])
def test_coefficients_and_measures_of_fit(name):
    model, expected = fitted(name), MGCV["cases"][name]["bam"]
    slopes, facts = coefficient_table(model).iloc[1:], quality(model)
    np.testing.assert_allclose(slopes["estimate"], expected["slopes"], rtol=1e-3)
    np.testing.assert_allclose(slopes["se"], expected["slope_se"], rtol=1e-4)
    assert facts.scale == pytest.approx(expected["scale"], rel=1e-4)
    assert facts.aic == pytest.approx(expected["aic"], abs=0.01)
    explained = 1 - expected["deviance"] / expected["null_deviance"]
    assert facts.deviance_explained == pytest.approx(explained, abs=1e-5)


def test_p_value_of_the_interaction_is_near_that_of_the_fractional_rank():
    expected = MGCV["cases"]["map_change"]["bam"]["p_values"][-1]
    found = smooth_table(fitted("map_change"))["p_value"].iloc[-1]
    assert expected / 2 < found < expected * 2
