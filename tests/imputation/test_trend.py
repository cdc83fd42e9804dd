import numpy as np
import pytest
from numpy.testing import assert_allclose

from krimi_engine import load
from tests.imputation.surveys import codes, grid_map, key, note, quote_table, run

RNG = np.random.default_rng(0)
A, B, C = RNG.uniform(1, 3, (3, 49))
MAP = grid_map(7, a=A, b=B, c=C)


def test_each_group_gets_its_own_formula_with_powers_logs_and_interactions():
    logs = np.array([0.3 * np.log(A) + 0.05 * B**2, 0.1 * A * B - 0.2 * A, 0.2 * C])
    survey = load(quote_table(np.exp(logs[:, :20, None]), range(20)), MAP)
    result = run(survey, "regression", trends={"g0": "log(a) + b^2", "g1": "a * b"}, covariates=["c"])
    assert_allclose(np.log(result.prices[:, 0]), logs, atol=1e-9)
    assert result.trends == {"g0": "log(a) + b^2", "g1": "a + b + a:b", "g2": "c"}


def test_without_covariates_regression_imputes_the_mean():
    logs = 0.1 * A[None, :20, None]
    result = run(load(quote_table(np.exp(logs), range(20)), MAP), "regression", covariates="none")
    assert_allclose(np.log(result.prices[0, 0, 20:]), logs.mean())


def test_backward_deletion_keeps_what_matters_and_the_main_effects_under_it():
    # Noise that is orthogonal to the terms cannot make one significant by chance.
    terms = np.column_stack([np.ones(49), A, B, C, B**2, A * B])[:30]
    noise = np.random.default_rng(2).normal(0, 0.01, (30, 3))
    noise = (noise - terms @ np.linalg.lstsq(terms, noise)[0]).T[:, :, None]
    logs = np.array([0.2 * A, 0.1 * B**2, 0.2 * A * B])[:, :30, None] + noise
    trends = {"g1": "c + b + b^2", "g2": "a * b + c"}
    result = run(
        load(quote_table(np.exp(logs), range(30)), MAP), "kriging", trends=trends, backward_deletion=True
    )
    kept = {group: set(formula.split(" + ")) for group, formula in result.trends.items()}
    assert kept == {"g0": {"a"}, "g1": {"b", "b^2"}, "g2": {"a", "b", "a:b"}}
    assert "g0: b, c" in note(result, "backward-deletion") or "g0: c, b" in note(result, "backward-deletion")


@pytest.mark.parametrize("method", ["regression", "mi", "krimi", "krimi-joint"])
def test_a_thinly_surveyed_product_takes_its_trend_from_its_group(method):
    prices = np.exp(0.2 * A[:30, None] + np.random.default_rng(1).normal(0, 0.03, (10, 30, 1)))
    prices[0, 2:] = np.nan
    result = run(load(quote_table(prices, range(30)), MAP), method, covariates=["a"], m=50)
    assert np.corrcoef(np.log(result.prices[0]).mean(axis=0), A)[0, 1] > 0.9
    assert ("trend-shrunk" in codes(result)) == (method == "regression")


def test_regions_outside_the_surveyed_range_are_named():
    inside = np.argsort(A)[:-1]
    result = run(load(quote_table(np.exp(0.1 * A[None, inside, None]), inside), MAP), "mi", covariates=["a"])
    assert key(A.argmax()) in note(result, "extrapolation")
