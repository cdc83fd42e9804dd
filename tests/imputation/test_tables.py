"""Screening, the completed tables, and the index that is computed from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krimi_engine
from krimi_engine import impute, load
from krimi_engine.imputation.models import interface as completed_tables
from krimi_engine.imputation.models.convergence import diagnose
from krimi_engine.survey.model import ModelledProduct
from tests.imputation.surveys import (
    EVERY_METHOD,
    codes,
    grid_map,
    key,
    note,
    quote_table,
    run,
    simulate,
    small_survey,
)


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_the_index_follows_from_the_completed_tables(method):
    quotes = simulate(products=4)[0].sample(frac=0.8, random_state=0)
    basket = pd.DataFrame({"product": [f"P00{number}" for number in range(4)], "weight": [4, 3, 2, 1]})
    result = impute(load(quotes, grid_map(6), basket), method, m=5)
    cells = quotes.groupby(["region", "product"])["price"]
    long = result.imputations.join(cells.agg(["mean", "size"]), on=["region", "product"])
    assert long["observed"].equals(long["mean"].notna())
    assert_allclose(long["price"][long["observed"]], long["mean"].dropna(), rtol=1e-14)

    relative = long["price"] / long.groupby(["imputation", "product"])["price"].transform("mean")
    long["points"] = 100 * long["product"].map(basket.set_index("product")["weight"] / 10) * relative
    squares = ((quotes["price"] / cells.transform("mean") - 1) ** 2).groupby(quotes["product"]).sum()
    c2 = squares / (cells.size() - 1).groupby("product").sum()
    usual = cells.size().groupby("product").quantile(0.5, interpolation="lower")
    long["u"] = (
        long["points"] ** 2 * long["product"].map(c2) / long["size"].fillna(long["product"].map(usual))
    )
    # Several imputations carry the sampling error of imputed prices in the between variance.
    long["u"] *= long["observed"] | (result.imputation.m == 1)
    each = long.groupby(["region", "imputation"])[["points", "u"]].sum().groupby("region")
    table = result.index
    assert_allclose(table["index"], each["points"].mean())
    assert_allclose(table["within"], each["u"].mean())
    assert_allclose(table["between"], each["points"].var())


def test_a_seed_repeats_a_run_and_another_does_not():
    survey = small_survey()
    first, again, other = (
        run(survey, "krimi-joint", m=3, seed=seed, iterations=20).prices for seed in (4, 4, 5)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_without_repeated_quotes_the_total_holds_a_bound_in_surveyed_regions():
    result = impute(small_survey(repeats=1), "krimi", m=4, screen=False)
    assert result.index[["within", "fmi"]].isna().all(axis=None)
    bound = result.index["total"] - 1.25 * result.index["between"]
    assert (bound > 1e-9).equals(result.index["quotes"] > 0)
    assert "no-within-variance" in codes(result)


def test_a_product_without_repeats_borrows_its_groups_sampling_variance():
    quotes = simulate(products=4)[0]
    quotes = quotes[(quotes["product"] != "P003") | ~quotes.duplicated(["region", "product"])]
    result = run(load(quotes, grid_map(6)), "mi", m=2)
    assert_allclose(result.sampling_variance[3], 3 * result.sampling_variance[0])
    assert "P003" in note(result, "borrowed-within-variance")


@pytest.fixture(scope="module")
def screened_survey():
    rng = np.random.default_rng(0)
    prices = 10 * np.exp(rng.normal(0, 0.1, (5, 12, 1)) + rng.normal(0, 0.02, (5, 12, 2)))
    prices[1, 9:] = np.nan
    prices[2] = [5, 15] * np.exp(rng.normal(0, 0.01, (12, 2)))
    prices[3] = 10 + rng.normal(0, 0.01, (12, 2))
    return load(quote_table(prices, range(12)), grid_map(4))


@pytest.mark.parametrize(
    ("options", "statuses"),
    [
        ({}, "kept kept kept kept kept"),
        ({"screening": "thesis"}, "kept removed removed flat kept"),
        ({"min_quotes": 20}, "kept removed kept kept kept"),
        ({"screen": True, "drop_flat": True}, "kept removed removed removed kept"),
        (
            {"screen": True, "min_quotes": 18, "max_variance_ratio": 1e6, "min_variation_percent": 0.01},
            "kept kept kept kept kept",
        ),
        ({"screen": False}, "kept kept kept kept kept"),
    ],
)
def test_every_screening_threshold_is_a_setting(screened_survey, options, statuses):
    result = impute(screened_survey, "mi", m=2, **options)
    screening = result.imputation.screening
    assert list(screening["status"]) == statuses.split()
    assert screening["reason"].isna().equals(screening["status"] == "kept")
    assert len(result.weights) == (screening["status"] != "removed").sum()


def test_a_survey_too_small_for_the_default_threshold_is_screened_at_a_lower_one():
    quotes = simulate(products=3, surveyed=12, repeats=1)[0].iloc[:-7]
    result = run(load(quotes, grid_map(6)), "mi", screen=True, m=2)
    assert list(result.basket.index) == ["P000", "P001"]
    assert "asks for 6" in note(result, "screening-eased")


def test_a_product_that_hardly_varies_is_imputed_at_one_price(screened_survey):
    result = run(screened_survey, "krimi", screen=True, m=3)
    imputed = result.prices[result.basket.index.get_loc("P003"), :, 12:]
    assert np.ptp(imputed) == 0
    assert imputed[0, 0] == pytest.approx(10, abs=0.01)


def test_a_modelled_product_takes_its_share_with_its_own_draws():
    survey = small_survey(products=3)
    draws = np.random.default_rng(0).uniform(5, 15, (8, 36))
    rent = ModelledProduct("rent", "g0", 0.3, survey.regions.keys[::-1], draws, replaces_group=True)
    result = impute(replace(survey, modelled=(rent,)), "mi", m=8)
    assert list(result.imputation.basket.index) == ["P001", "P002", "rent"]
    assert_allclose(result.weights, [0.35, 0.35, 0.3])
    assert_allclose(np.sort(result.imputation.prices[2], axis=0), np.sort(draws[:, ::-1], axis=0))


def test_large_tables_go_to_disk_unchanged(monkeypatch):
    survey = small_survey()
    expected = run(survey, "krimi").prices
    monkeypatch.setattr(completed_tables, "MAX_BYTES_IN_MEMORY", 0)
    stored = run(survey, "krimi").prices
    assert isinstance(stored.base.base, np.memmap)
    assert np.array_equal(stored, expected)


def test_settings_that_a_method_ignores_are_named():
    result = run(small_survey(), "regression", correlation="gaussian", m=7)
    assert "`correlation`, `m`" in note(result, "options-unused")
    assert result.m == 1


def test_progress_rises_to_one():
    shares = []
    impute(small_survey(), m=2, progress=shares.append)
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_public_api_is_small_and_names_a_misspelt_setting():
    functions = {"demo", "load", "impute", "validate", "krige", "hedonic", "disaggregate"}
    results = {"Result", "ValidationResult", "KrigingResult", "HedonicResult", "DisaggregationResult"}
    assert set(krimi_engine.__all__) == {"InputError", "__version__", *functions, *results}
    result = impute(small_survey(), "mi", groups="g0,g1", reference="region", reference_region=key(3))
    assert isinstance(result, krimi_engine.Result)
    assert result.index["index"][3] == pytest.approx(100)
    with pytest.raises(TypeError, match="'smoothness'"):
        impute(small_survey(), smothness=1)


def test_rhat_and_effective_size_of_known_chains():
    rng = np.random.default_rng(0)
    traces = rng.standard_normal((3, 4, 4000))
    for sweep in range(1, 4000):
        traces[1, :, sweep] += 0.8 * traces[1, :, sweep - 1]
    traces[2, 0] += 2
    table = diagnose(["independent", "sticky", "apart"], traces)
    # An autoregression with coefficient a has (1 − a) / (1 + a) of the size of an independent sample.
    assert_allclose(table["ess"][:2], [16_000, 16_000 / 9], rtol=0.15)
    assert (table["rhat"][:2] < 1.01).all()
    assert table["rhat"][2] > 1.25
