"""Against a known truth, real sales, and inputs at the edge."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.io.maps.coordinates import locate
from krimi_engine.tools.housing.effects import partial_effects, price_rent_ratio, price_trend, through_time
from krimi_engine.tools.housing.example import lucas_county, simulated_market, true_mean, true_ratio
from krimi_engine.tools.housing.fitting import FAMILIES, GAMMA_LOG, WorkingModel
from krimi_engine.tools.housing.forecast import Predictor, forecast, varied
from krimi_engine.tools.housing.model import fit_model
from krimi_engine.tools.housing.regional import regional_prices, squares
from krimi_engine.tools.housing.sales import Sales, with_origin
from krimi_engine.tools.housing.specification import hedonic_formula
from krimi_engine.tools.housing.summary import (
    coefficient_table,
    compare_models,
    map_change,
    quality,
    residual_table,
)

FORMULA = "price ~ s(date) + s(lon, lat) + log(area_m2) + C(beds)"
LIGHT = "price ~ s(date, k=10) + s(lon, lat, k=30) + log(area_m2) + beds"


def market(count, seed=0, rented=0.0):
    return simulated_market(count, np.random.default_rng(seed), rented)


def fit(sales, formula=LIGHT, **columns):
    return fit_model(replace(sales, frame=sales.frame.assign(**columns)), hedonic_formula(formula))


def codes(notes):
    return {note.code for note in notes}


@pytest.fixture(scope="module")
def joint():
    return Predictor(fit(market(8000, rented=0.5), FORMULA))


@pytest.fixture(scope="module")
def small():
    return market(300)


def test_lucas_county_forecast_of_1998():
    sales = lucas_county()
    earlier = sales.frame["date"].dt.year < 1998
    formula = "price ~ s(date, k=20) + s(lon, lat, k=100) + log(area_m2) + log(lot_m2) + C(beds) + C(baths)"
    model = fit(replace(sales, frame=sales.frame[earlier]), formula)
    later = sales.frame[~earlier]
    valued, _ = forecast(Predictor(model), later)
    assert quality(model).sales == 20_979
    assert quality(model).deviance_explained == pytest.approx(0.806, abs=0.002)
    assert np.median(np.abs(valued["estimate"] / later["price"] - 1)) <= 0.155
    assert pytest.approx((later["price"] < valued["lower"]).mean(), abs=0.01) == 0.025
    assert pytest.approx((later["price"] > valued["upper"]).mean(), abs=0.01) == 0.025
    assert valued["extrapolated"].all()


@pytest.mark.parametrize(("count", "samples"), [(60, 12), (300, 6)])
def test_price_intervals_hold_their_level_in_small_samples(count, samples):
    fresh = market(1000, seed=99).frame
    covered = []
    for seed in range(samples):
        valued = Predictor(fit(market(count, seed), FORMULA)).value(fresh)
        covered.append(fresh["price"].between(valued["lower"], valued["upper"]).mean())
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_intervals_follow_a_scatter_that_depends_on_the_price():
    def noisy(seed):
        sales = market(4000, seed)
        mean = true_mean(sales.frame)
        spread = 0.15 * (mean / np.median(mean)) ** -0.7
        errors = spread * np.random.default_rng(seed).standard_t(5, len(mean))
        return replace(sales, frame=sales.frame.assign(price=mean * np.exp(errors)))

    fresh = noisy(2).frame
    valued = Predictor(fit(noisy(1))).value(fresh)
    covered = fresh["price"].between(valued["lower"], valued["upper"])
    np.testing.assert_allclose(covered.groupby(pd.qcut(valued["estimate"], 3)).mean(), 0.95, atol=0.025)


def test_intervals_of_the_mean_cover_the_truth(joint):
    fresh = market(2000, seed=5, rented=0.5).frame
    valued = joint.value(fresh)
    covered = (valued["mean_lower"] <= true_mean(fresh)) & (true_mean(fresh) <= valued["mean_upper"])
    assert covered.mean() > 0.92
    assert ((valued["lower"] < valued["mean_lower"]) & (valued["mean_upper"] < valued["upper"])).all()


def test_price_rent_ratio_and_its_standard_error_match_the_truth():
    scores = []
    for seed in range(10):
        valuer = Predictor(fit(market(2500, seed, rented=0.5)))
        ratio = price_rent_ratio(valuer, through_time(valuer.model, valuer.typical, 0), 12)
        assert np.abs(ratio["ratio"] / true_ratio(ratio["time"]) - 1).mean() < 0.03
        scores.append((ratio["ratio"] - true_ratio(ratio["time"])) / ratio["se"])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_forecast_is_marked_and_widens(joint):
    trend = price_trend(joint, joint.typical, 2).query("tenure == 'sale'")
    sold = joint.model.sales.frame.query("tenure == 'sale'")["date"]
    assert trend["extrapolated"].tolist() == (~trend["time"].between(sold.min(), sold.max())).tolist()
    ahead = trend[trend["time"] > sold.max()]
    assert len(ahead) > 20
    assert (ahead["mean_upper"] / ahead["mean_lower"]).is_monotonic_increasing


def test_forecast_continues_the_year_and_not_the_season():
    sales = market(3000)
    years = (sales.frame["date"] - pd.Timestamp("2018-01-01")).dt.days / 365.25
    noise = np.random.default_rng(0).normal(0, 0.02, len(years))
    prices = np.exp(0.05 * years - 0.05 * np.sin(2 * np.pi * years) + noise)
    valuer = Predictor(fit(sales, "price ~ s(date, k=40)", price=prices))
    valued = valuer.value(pd.DataFrame({"date": pd.to_datetime(["2025-01-01"])}))
    assert valued["estimate"].item() == pytest.approx(np.exp(0.35), rel=0.04)
    assert valued["mean_lower"].item() < np.exp(0.35) < valued["mean_upper"].item()
    # The band is as wide as the season's worst miss: half a year ahead, by 2 · 0.05 / √2 in the mean square.
    width = np.log(valued["mean_upper"] / valued["mean_lower"]).item()
    assert width == pytest.approx(2 * 1.96 * 0.1 / np.sqrt(2), rel=0.1)


def test_map_change_is_found_only_where_there_is_one():
    sales = market(2500)
    assert map_change(fit(sales)).p_value > 0.05
    share = (sales.frame["date"] - pd.Timestamp("2021-01-01")).dt.days / (6 * 365)
    eastward = 0.2 * (sales.frame["lon"] - 11.5)
    change = map_change(fit(sales, price=sales.frame["price"] * np.exp(eastward * share)))
    assert change.p_value < 1e-6
    assert change.aic_gain > 20
    assert change.spread == pytest.approx(100 * eastward.std(), rel=0.3)


def test_comparison_prefers_the_true_family_on_common_rows():
    sales = market(2500)
    sales = replace(
        sales, frame=sales.frame.assign(floor=np.where(np.arange(2500) % 10, np.arange(2500) % 7, np.nan))
    )
    candidates = [(hedonic_formula(LIGHT), family) for family in FAMILIES]
    candidates += [(hedonic_formula(text), GAMMA_LOG) for text in ("price ~ floor", f"log(price){LIGHT[5:]}")]
    table = compare_models(sales, candidates)
    assert [str(family) for family in table["family"][:2]] == ["gamma, log link", "normal log price"]
    assert table["formula"].iloc[-1] == "price ~ floor"
    assert set(table["sales"]) == {2250}


def test_a_logged_response_gives_mean_prices(small):
    valued = Predictor(fit(small, f"log(price){LIGHT[5:]}")).value(small.frame)
    assert (small.frame["price"] / valued["estimate"]).mean() == pytest.approx(1)


def test_regional_prices_and_their_draws_match_the_truth(joint):
    regions, dwelling = builtin_regions("bavaria"), joint.typical.assign(tenure="rent")
    prices = regional_prices(joint, dwelling, regions, np.random.default_rng(0))
    placed = varied(dwelling, pd.DataFrame(joint.places, columns=["lon", "lat"]))
    truth = pd.Series(true_mean(placed)).groupby(locate(joint.places, regions)).mean()
    table = prices.table
    assert truth.between(table["lower"], table["upper"]).mean() > 0.9
    np.testing.assert_allclose(prices.draws.mean(axis=0), table["estimate"], rtol=0.01)
    np.testing.assert_allclose(prices.draws.std(axis=0), table["se"], rtol=0.2)
    city, ring = (prices.draws[:, regions.keys.index(key)] for key in ("09162", "09184"))
    assert np.corrcoef(city, ring)[0, 1] > 0.4
    assert prices.product("rent", "04", 0.2, False).simulated


def test_regions_far_from_all_sales_are_marked(joint):
    prices = regional_prices(joint, joint.typical, builtin_regions("germany"), np.random.default_rng(0))
    outside = prices.table.set_index("region")["outside"]
    assert outside["02000"]
    assert not outside[outside.index.str.startswith("09")].any()
    assert {"regions-outside", "regions-without-sales"} <= codes(prices.notes)


def test_squares_hold_every_sale(joint):
    assert (locate(joint.places, squares(joint, 300)) >= 0).all()


def test_partial_effects_and_residuals(joint):
    effects = {effect.term: effect for effect in partial_effects(joint)}
    area = effects["log(area_m2)"].table
    assert np.polyfit(np.log(area["x"]), area["effect"], 1)[0] == pytest.approx(0.85, abs=0.02)
    beds = effects["C(beds)"].table
    assert (
        pd.Series(0.03 * (np.arange(1, 6) - joint.typical["beds"].item()))
        .between(beds["lower"], beds["upper"])
        .all()
    )
    surface = effects["s(lon, lat)"].table
    assert surface.loc[surface["effect"].idxmax(), ["x", "y"]].tolist() == pytest.approx(
        [11.58, 48.14], abs=0.15
    )
    residuals = residual_table(joint.model)
    assert residuals["residual"].abs().lt(1.96).mean() == pytest.approx(0.95, abs=0.01)


def test_row_order_and_units_have_no_effect(small):
    expected = Predictor(fit(small)).value(small.frame)[["estimate", "lower", "upper"]]
    frame = small.frame.assign(price=small.frame["price"] * 100, beds=small.frame["beds"] / 1000)
    other = Predictor(fit(replace(small, frame=frame.sample(frac=1, random_state=0))))
    np.testing.assert_allclose(other.value(frame)[expected.columns] / 100, expected, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_price_everywhere_has_no_variance(small, family):
    sales = replace(small, frame=small.frame.assign(price=5e5))
    model = fit_model(sales, hedonic_formula(LIGHT), family)
    np.testing.assert_allclose(Predictor(model).value(small.frame)[["estimate", "lower", "upper"]], 5e5)
    assert model.fit.converged


def test_redundant_terms_change_nothing_and_are_named(small):
    model = fit(small, f"{LIGHT} + twice + same + date", twice=2 * small.frame["beds"], same=0.1)
    np.testing.assert_allclose(model.fit.predictor, fit(small).fit.predictor, atol=1e-4)
    assert coefficient_table(model).set_index("term")["estimate"][["twice", "same"]].isna().all()
    assert "twice, same" in next(str(note) for note in model.notes if note.code == "redundant-terms")


def test_few_places_and_one_date_still_fit(small):
    frame = small.frame
    model = fit(small, FORMULA, lon=frame["lon"].round(), lat=frame["lat"].round(), date=frame["date"].max())
    assert {"basis-size", "straight-line"} <= codes(model.notes)
    assert np.isfinite(Predictor(model).value(frame)["upper"]).all()


def test_a_price_a_hundred_times_too_high_is_flagged_with_its_row(small):
    prices = small.frame["price"] * np.where(np.arange(300) == 41, 100, 1)
    model = fit(small, price=prices)
    assert model.fit.converged
    assert "row 42." in next(str(note) for note in model.notes if note.code == "suspicious-prices")


def test_places_across_the_date_line_are_neighbours(small):
    moved = fit(small, lon=(small.frame["lon"] + 168.5 + 180) % 360 - 180)
    assert quality(moved).aic == pytest.approx(quality(fit(small)).aic, abs=0.01)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("s(date)", "must start with the price"),
        ("price ~ log(price)", "cannot explain itself"),
        ("price ~ s(date, k=2.5)", "whole number"),
        ("price ~ s(lon, lat, bs='cr')", 'bs="tp"'),
        ("price ~ s(date):beds", "by=kind"),
        ("price ~ s(tenure)", "needs numbers"),
        ("price ~ log(s(date))", "needs a number"),
        ("price ~ C(lon)", "coefficients"),
        ("price ~ s(beds, I(2 * beds))", "one line"),
        ("price ~ rooms", "no such column"),
        ("price ~ log(0 * beds)", "Only 0 of the 300"),
    ],
)
def test_unusable_formulas_name_a_remedy(small, formula, words):
    with pytest.raises(InputError, match=words):
        fit(small, formula)


def test_without_smooths_the_model_is_least_squares():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(2000, 9, 50), "kind": rng.choice(["a", "b"], 50)})
    frame["price"] = np.exp(rng.normal(10, 1, 50))
    model = fit(Sales(with_origin(frame, "f")), "log(price) ~ x * kind")
    is_b = frame["kind"] == "b"
    matrix = np.column_stack([np.ones(50), frame["x"], is_b, frame["x"] * is_b])
    expected = np.linalg.lstsq(matrix, np.log(frame["price"]))[0]
    np.testing.assert_allclose(coefficient_table(model)["estimate"], expected, rtol=1e-6)


def test_the_curvature_of_reml_is_the_slope_of_its_gradient():
    rng = np.random.default_rng(0)
    x, residuals, penalties = rng.normal(size=(60, 9)), rng.normal(size=60), rng.random((3, 9))
    penalties[:, :2] = penalties[0, 6:] = 0
    model = WorkingModel(x.T @ x, residuals @ x, residuals @ residuals, rng.normal(size=9), penalties, 60, 0)
    logs, step = rng.normal(size=3), 1e-5
    ends = [[model.reml(logs + sign * step * unit) for sign in (1, -1)] for unit in np.eye(3)]
    _, gradient, curvature = model.reml(logs)
    np.testing.assert_allclose(gradient, [(up[0] - down[0]) / (2 * step) for up, down in ends], rtol=1e-5)
    np.testing.assert_allclose(curvature(), [(up[1] - down[1]) / (2 * step) for up, down in ends], rtol=1e-4)
