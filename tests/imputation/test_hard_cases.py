"""Inputs that break similar tools."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from krimi_engine import InputError, impute, load
from tests.imputation.surveys import (
    EVERY_METHOD,
    MULTIPLE,
    codes,
    grid_map,
    grid_points,
    key,
    note,
    quote_table,
    run,
    simulate,
    squares,
)

every_method = pytest.mark.parametrize("method", EVERY_METHOD)
spatial_methods = pytest.mark.parametrize("method", ["kriging", "krimi", "krimi-pspline", "krimi-joint"])
QUOTES, SEEN, _ = simulate(side=5, products=4, surveyed=10)
INCOME = np.random.default_rng(0).normal(20, 3, 25)


def index(quotes, regions, method, **options):
    short = {"iterations": 50} if method == "krimi-joint" else {}
    return impute(load(quotes, regions), method, screen=False, **{"m": 6, **short, **options})


def assert_sane(prices, quotes, factor=3):
    assert np.isfinite(prices).all()
    assert quotes["price"].min() / factor < prices.min()
    assert prices.max() < quotes["price"].max() * factor


def with_product(name, regions, prices):
    added = pd.DataFrame({"region": [key(region) for region in regions], "product": name, "price": prices})
    return pd.concat([QUOTES, added.assign(group="g0")], ignore_index=True)


@spatial_methods
@pytest.mark.parametrize("correlation", ["exponential", "gaussian"])
def test_a_ring_shares_its_centroid_with_the_city_inside(method, correlation):
    regions = grid_map(5)
    outer = regions.geometry[SEEN[0]]
    city = shapely.buffer(outer, -0.1, join_style="mitre")
    regions.loc[SEEN[0], "geometry"] = outer.difference(city)
    regions = pd.concat([regions, gpd.GeoDataFrame({"region": ["city"]}, geometry=[city], crs=4326)])
    inside = QUOTES[QUOTES["region"] == key(SEEN[0])].assign(region="city", price=lambda t: 1.1 * t["price"])
    for quotes in (QUOTES, pd.concat([QUOTES, inside])):
        assert_sane(run(load(quotes, regions), method, correlation=correlation, m=4).prices, quotes)


@every_method
def test_one_price_everywhere_is_imputed_without_variance(method):
    result = run(load(with_product("stamp", SEEN, 0.7), grid_map(5)), method, m=4)
    assert (result.prices[-1] == 0.7).all()
    assert not result.sampling_variance[-1].any()
    assert "stamp" in note(result, "flat-products")


@every_method
@pytest.mark.parametrize("prices", [[4.0], [3.9, 4.0, 4.1]])
def test_a_product_of_one_region_is_screened_out_or_imputed_from_the_prior(method, prices):
    survey = load(with_product("rare", [SEEN[0]] * len(prices), prices), grid_map(5, income=INCOME))
    screened = run(survey, "mi", screen=True, m=2)
    assert "rare" not in screened.basket.index
    assert "rare" in note(screened, "screened-few-quotes")
    result = run(survey, method)
    assert "rare" in note(result, "imputed-from-prior")
    assert_sane(result.prices[-1], pd.DataFrame({"price": prices}))
    assert (np.ptp(result.prices[-1], axis=0).max() > 0) == (method in MULTIPLE)


@every_method
@pytest.mark.parametrize("regions", [1, 2])
def test_a_survey_of_one_or_two_quotes_runs(method, regions):
    quotes = quote_table(np.array([[[2.0], [2.2]]])[:, :regions], [3, 17])
    assert_sane(run(load(quotes, grid_map(5, income=INCOME)), method, m=4).prices, quotes)


@spatial_methods
@pytest.mark.parametrize("scale", ["log", "level"])
def test_a_cliff_under_a_gaussian_correlation_gives_positive_prices(method, scale):
    quotes = quote_table(np.array([5, 5, 0.2, 0.2]).reshape(1, 4, 1), [0, 1, 2, 3])
    result = run(load(quotes, grid_map(5)), method, correlation="gaussian", range_km=100, scale=scale)
    assert (result.prices > 0).all()
    assert np.isfinite(result.prices).all()
    if scale == "level" and method in MULTIPLE:
        assert "non-positive-imputations" in codes(result)
        assert (result.prices[0, :, 4:] == 0.2).any()


@spatial_methods
def test_a_gaussian_range_as_long_as_the_map_is_stable_and_its_jitter_noted(method):
    quotes = simulate(side=9, products=4, surveyed=30)[0]
    result = run(load(quotes, grid_map(9)), method, correlation="gaussian", range_km=900, knots=60, m=5)
    assert_sane(result.prices, quotes)
    assert "jitter" in codes(result)


@every_method
def test_projection_units_and_row_order_leave_the_index_as_it_is(method):
    regions = grid_map(5, income=INCOME)
    expected = index(QUOTES, regions, method).index["index"]
    shuffled = QUOTES.sample(frac=1, random_state=0).assign(price=lambda table: 100 * table["price"])
    other = regions.assign(income=INCOME * 1000).to_crs(25832).iloc[::-1]
    assert_allclose(index(shuffled, other, method).index["index"], expected, rtol=1e-6)


@every_method
def test_a_covariate_given_twice_is_dropped_by_name(method):
    result = index(QUOTES, grid_map(5, people=INCOME, thousands=INCOME / 1000, one=1.0), method)
    assert "thousands" in note(result, "covariate-repeated")
    assert "one" in note(result, "covariate-constant")
    assert_allclose(result.index["index"], index(QUOTES, grid_map(5, people=INCOME), method).index["index"])


@every_method
def test_ten_covariates_for_eight_regions_are_shrunk(method):
    covariates = {
        f"x{number}": values for number, values in enumerate(np.random.default_rng(1).normal(size=(10, 25)))
    }
    quotes = simulate(side=5, products=4, surveyed=8)[0]
    result = index(quotes, grid_map(5, **covariates), method)
    assert "x9" in note(result, "many-covariates")
    assert result.index["index"].between(80, 125).all()


@pytest.mark.parametrize("method", MULTIPLE)
def test_surveying_only_cities_leaves_the_rural_effect_unknown_and_intervals_wide(method):
    city = np.isin(np.arange(25), SEEN)
    quotes = simulate(side=5, products=40, surveyed=25)[0].query(
        "region in @SEEN_KEYS", local_dict={"SEEN_KEYS": [key(r) for r in SEEN]}
    )
    blind = index(quotes, grid_map(5, city=city.astype(float)), method, m=200)
    assert "city" in note(blind, "covariate-effect-unknown")
    unaware = index(quotes, grid_map(5), method, m=200)
    gaps = [
        found.draws[:, ~city].mean(axis=1) - found.draws[:, city].mean(axis=1) for found in (blind, unaware)
    ]
    assert gaps[0].var() > 5 * gaps[1].var()
    assert blind.index["between"].mean() > 1.5 * unaware.index["between"].mean()


@pytest.mark.parametrize("method", ["kriging", "krimi", "krimi-joint"])
@pytest.mark.parametrize("options", [{"range_km": 100}, {"range_km": 0.01}, {"correlation": "neighbours"}])
def test_a_remote_island_falls_back_to_the_trend(method, options):
    income = np.append(INCOME, 24)
    regions = squares(np.vstack([grid_points(5), [30, 35]]), 0.15, income=income)
    noise = np.random.default_rng(0).normal(0, 0.004, (4, 20, 1))
    quotes = quote_table(np.exp(0.03 * income[:20, None] + noise), range(20))
    result = run(load(quotes, regions), method, m=100, **options)
    assert_allclose(np.median(result.prices[:, :, -1], axis=1), np.exp(0.03 * 24), rtol=0.03)
    assert ("islands" in codes(result)) == ("correlation" in options)


@every_method
def test_with_every_region_surveyed_the_interval_is_the_plain_one(method):
    result = index(simulate(side=3, surveyed=9)[0], grid_map(3), method)
    table = result.index
    assert table["between"].eq(0).all() if method in MULTIPLE else table["between"].isna().all()
    assert_allclose(table["upper"] - table["index"], 1.959964 * np.sqrt(table["within"]), rtol=1e-6)
    assert "nothing-imputed" in codes(result)


@every_method
def test_one_imputation_has_no_between_variance_and_says_so(method):
    result = index(QUOTES, grid_map(5), method, m=1)
    assert result.index[["between", "fmi"]].isna().all(axis=None)
    assert result.index["total"].equals(result.index["within"])
    assert "single-imputation" in codes(result)


def test_a_gap_in_a_covariate_is_named():
    result = index(QUOTES, grid_map(5, income=np.where(np.arange(25) == 7, np.nan, INCOME)), "krimi")
    assert key(7) in note(result, "covariate-gaps")
    assert np.isfinite(result.index["index"]).all()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "magic"}, "krimi-joint"),
        ({"m": 0}, "whole number"),
        ({"range_km": -3}, "range_km"),
        ({"range_km": 0}, "positive distance"),
        ({"correlation": "powered-exponential", "smoothness": 2.5}, "0.05 to 2"),
        ({"covariates": ["wealth"]}, "income"),
        ({"groups": ["g7"]}, "g0, g1, g2"),
        ({"trends": {"g0": "__import__('os')"}}, "formula"),
        ({"min_quotes": 1000}, "screening='keep'"),
    ],
)
def test_bad_options_name_their_remedy(options, named):
    with pytest.raises(InputError, match=named):
        impute(load(QUOTES, grid_map(5, income=INCOME)), **{"method": "krimi", **options})
