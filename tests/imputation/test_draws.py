"""The distribution of the draws of the product-by-product methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from krimi_engine import load
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.models.per_product import posterior as decomposition
from krimi_engine.imputation.models.per_product import setup as pooled_likelihood
from krimi_engine.imputation.models.per_product.batches import nugget_share
from krimi_engine.imputation.models.per_product.imputing import draw_variances, run_chains
from krimi_engine.imputation.models.per_product.posterior import conditional_values
from krimi_engine.imputation.models.problem import Scatter, drawn_prices
from krimi_engine.imputation.options import Options, afresh
from krimi_engine.imputation.prepared.prices import prepare_prices
from krimi_engine.parallel.workers import Cores
from krimi_engine.spatial.correlation import FUNCTIONS
from krimi_engine.spatial.geometry import distances_km
from tests.imputation.surveys import codes, grid_map, key, run, simulate, small_survey

RANGE_KM = 120


@pytest.fixture(scope="module")
def uneven():
    """Three products with unequal counts, gaps and a covariate."""
    rng = np.random.default_rng(3)
    quotes = simulate(side=5, products=3, surveyed=12)[0].sample(frac=0.6, random_state=1)
    return load(quotes, grid_map(5, income=rng.normal(size=25)))


def fitted(survey, **options):
    options = Options(method="krimi", range_km=RANGE_KM, outlet="mode", **options)
    model = METHODS["krimi"].model.fit(prepare_prices(survey, options), Cores(1), afresh).setup
    return model, *model.batch(np.arange(len(model.problem)))


def test_joint_draws_have_the_mean_and_covariance_of_the_textbook_formula(uneven):
    model, batch, spatial = fitted(uneven)
    problem, size, ratio, noise = model.problem, (3, 40_000), 1.7, 0.4
    values, _ = conditional_values(
        problem, batch, spatial, np.full(size, ratio), np.full(size, noise), np.random.default_rng(0)
    )
    design = np.column_stack([np.ones(25), problem.trend.design])
    correlation = 0.05 ** (distances_km(uneven.regions.positions_km) / RANGE_KM)
    for product, (_, quotes) in enumerate(uneven.quotes.groupby("product")):
        y = (np.log(quotes["price"].to_numpy()) - problem.centre[product]) / problem.spread[product]
        rows = [uneven.regions.keys.index(region) for region in quotes["region"]]
        m = np.diag([1e6, model.slopes.variance[product] / model.nugget[product]])
        prior_mean = design @ [0, model.slopes.mean[product, 0]]
        prior = noise * (ratio * correlation + design @ m @ design.T)
        gain = prior[:, rows] @ np.linalg.inv(prior[np.ix_(rows, rows)] + noise * np.eye(len(rows)))
        assert_allclose(values[product].mean(axis=0), prior_mean + gain @ (y - prior_mean[rows]), atol=0.02)
        covariance = prior - gain @ prior[rows]
        assert (covariance - np.diag(covariance.diagonal())).max() > 0.15
        assert_allclose(np.cov(values[product].T), covariance, atol=0.02)


def test_exact_draws_and_the_gibbs_sampler_have_one_posterior(uneven):
    model, batch, spatial = fitted(uneven, m=2000, iterations=6000)
    rng = np.random.default_rng(1)
    exact = [draw_variances(model, batch, spatial[1], rng) for _ in range(10)]
    ratio, noise = (np.hstack(parts) for parts in zip(*exact, strict=True))
    chains = run_chains(model, batch, rng)
    for drawn, chain in ((noise, chains.noise), (ratio * noise, chains.sill)):
        logs = np.log(chain).reshape(3, -1)
        assert_allclose(np.log(drawn).mean(axis=1), logs.mean(axis=1), atol=0.025)
        assert_allclose(np.log(drawn).std(axis=1), logs.std(axis=1), rtol=0.05)


@pytest.mark.parametrize("method", ["mi", "krimi", "krimi-pspline"])
def test_both_samplers_impute_alike_and_gibbs_reports_convergence(uneven, method):
    exact, gibbs = (run(uneven, method, m=1000, sampler=sampler) for sampler in ("exact", "gibbs"))
    gaps = ~exact.observed
    first, second = np.log(exact.prices), np.log(gibbs.prices)
    assert_allclose(first.mean(axis=1), second.mean(axis=1), atol=0.02)
    assert first.std(axis=1)[gaps].mean() == pytest.approx(second.std(axis=1)[gaps].mean(), rel=0.03)
    assert exact.convergence is None
    assert "converged" in codes(gibbs)
    assert gibbs.convergence.worst_rhat < 1.05
    assert gibbs.convergence.smallest_ess > 100
    assert set(gibbs.convergence.trace_table()["chain"]) == {1, 2}


@pytest.mark.parametrize(
    ("method", "repeats"), [("krimi", 1), ("krimi", 4), ("krimi-joint", 1), ("krimi-joint", 4)]
)
def test_price_intervals_cover_at_their_nominal_rate(method, repeats):
    quotes, seen, everywhere = simulate(seed=repeats, side=7, products=120, surveyed=19, repeats=repeats)
    prices = run(load(quotes, grid_map(7)), method, m=399).prices
    hidden = np.setdiff1d(np.arange(49), seen)
    low, high = np.quantile(prices[:, :, hidden], [0.05, 0.95], axis=1, method="weibull")
    truth = everywhere.mean(axis=2)[:, hidden]
    assert 0.875 < ((low < truth) & (truth < high)).mean() < 0.925


@pytest.mark.parametrize("true_km", [60, 200])
def test_the_range_is_recovered_from_all_products_together(true_km):
    result = run(small_survey(side=8, products=150, surveyed=30, range_km=true_km), "krimi", m=2)
    assert result.range_km == pytest.approx(true_km, rel=0.2)
    assert "range-estimated" in codes(result)


def test_setting_the_estimated_range_repeats_the_run(uneven):
    estimated = run(uneven, "krimi")
    assert np.array_equal(run(uneven, "krimi", range_km=estimated.range_km).prices, estimated.prices)


@pytest.mark.parametrize("method", ["krimi", "krimi-pspline", "krimi-joint"])
def test_each_correlation_function_gives_its_own_draws(uneven, method):
    results = [
        run(uneven, method, m=2, iterations=20, correlation=function)
        for function in (*FUNCTIONS, "neighbours")
    ]
    assert len({result.prices.tobytes() for result in results}) == 6
    assert all(np.isfinite(result.prices).all() for result in results)


def test_a_spline_with_a_knot_in_every_region_is_krimi(uneven):
    spline = run(uneven, "krimi-pspline", m=2000, knots=25, range_km=RANGE_KM)
    kriged = run(uneven, "krimi", m=2000, range_km=RANGE_KM)
    for summary in (np.mean, np.std):
        assert_allclose(
            summary(np.log(spline.prices), axis=1), summary(np.log(kriged.prices), axis=1), atol=0.015
        )


def test_an_imputed_price_is_an_arithmetic_mean_like_the_observed_ones():
    rng = np.random.default_rng(0)
    quotes = simulate(products=30, repeats=12)[0]
    quotes["price"] = np.exp(rng.normal(0, 0.6, len(quotes)))
    survey = load(quotes, grid_map(6))
    for elementary, expected in (("mean", np.exp(0.18)), ("geometric", np.exp(0.18 / 12))):
        result = run(survey, "krimi", elementary=elementary)
        table = result.prices.mean(axis=1)
        assert table[result.observed].mean() == pytest.approx(expected, rel=0.02)
        assert table[~result.observed].mean() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("method", ["regression", "krimi", "krimi-joint"])
def test_outlet_types_do_not_pass_for_regional_differences(method):
    rng = np.random.default_rng(0)
    quotes = simulate(products=6, repeats=8, surveyed=16)[0]
    # Discounters are half the price, and stand mostly in the south.
    south = quotes["region"] < key(18)
    cheap = rng.random(len(quotes)) < np.where(south, 0.6, 0.1)
    quotes["outlet_type"] = np.where(cheap, "discounter", "shop")
    quotes["price"] = np.where(cheap, 5, 10) * np.exp(rng.normal(0, 0.01, len(quotes)))
    survey = load(quotes, grid_map(6))
    for outlet, expected in (("mode", 10), ("mix", quotes["price"].mean())):
        result = run(survey, method, outlet=outlet, m=100)
        assert_allclose(result.prices.mean(axis=(0, 1))[~result.observed[0]], expected, rtol=0.03)


@pytest.mark.parametrize("method", ["kriging", "krimi", "krimi-pspline"])
@pytest.mark.parametrize("correlation", ["exponential", "gaussian"])
@pytest.mark.parametrize("limit", ["MAX_REGIONS_FOR_SPECTRUM", "MIN_STACKED_PRODUCTS"])
def test_the_reductions_for_many_regions_or_products_give_what_the_spectrum_gives(
    uneven, method, correlation, limit, monkeypatch
):
    expected = run(uneven, method, correlation=correlation)
    monkeypatch.setattr(decomposition, limit, 0)
    assert_allclose(run(uneven, method, correlation=correlation).prices, expected.prices, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"correlation": "gaussian", "range_km": 900},
        {"correlation": "neighbours"},
        {"method": "krimi-pspline", "knots": 4},
        {"method": "kriging"},
        {"method": "kriging", "kriging": "simple", "correlation": "gaussian", "range_km": 2},
    ],
)
def test_many_products_with_gaps_are_imputed_as_they_would_be_one_by_one(options, monkeypatch):
    quotes = simulate(products=90, surveyed=16)[0].sample(frac=0.35, random_state=0)
    survey = load(quotes, grid_map(6, income=np.random.default_rng(0).normal(size=36)))
    stacked, reduce = [], decomposition.TridiagonalStack.of
    monkeypatch.setattr(decomposition.TridiagonalStack, "of", lambda K: stacked.append(len(K)) or reduce(K))
    found = run(survey, **{"method": "krimi"} | options)
    monkeypatch.setattr(decomposition, "MIN_STACKED_PRODUCTS", 1000)
    assert_allclose(found.prices, run(survey, **{"method": "krimi"} | options).prices, rtol=1e-6)
    assert stacked == [90]


def test_a_part_of_a_batch_gives_what_the_whole_gives_for_its_products(uneven, monkeypatch):
    monkeypatch.setattr(decomposition, "MIN_STACKED_PRODUCTS", 0)
    model, batch, (field, whole) = fitted(uneven)
    ratio, part = np.array([[0.3, 2.0], [1.0, 5.0], [0.1, 9.0]]), slice(1, 3)
    expected = conditional_values(model.problem, batch, (field, whole), ratio, ratio, None)[0]
    found = conditional_values(
        model.problem, batch[part], (field, whole[part]), ratio[part], ratio[part], None
    )
    assert_allclose(found[0], expected[part], atol=1e-12)


@pytest.mark.parametrize("scale", ["log", "level"])
@pytest.mark.parametrize("method", ["krimi", "krimi-joint"])
def test_draws_follow_the_currency_however_large_its_numbers(method, scale):
    quotes = simulate()[0]
    plain, inflated = (
        run(load(quotes.assign(price=quotes["price"] * unit), grid_map(6)), method, scale=scale).prices / unit
        for unit in (1, 1e12)
    )
    assert_allclose(inflated, plain, rtol=1e-5)


@pytest.mark.parametrize(
    "limits", [{}, {"_VALUES_AT_ONCE": 1}, {"_LARGE": 1}, {"_MANY": 1}, {"_MANY": 1, "_SIDE_BY_SIDE": 1}]
)
def test_the_pooled_likelihood_is_that_of_all_quotes_under_the_dense_covariance(uneven, limits, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(pooled_likelihood, name, value)
    model = fitted(uneven)[0]
    problem, slopes, share = model.problem, model.slopes, nugget_share(model.problem)
    distances = distances_km(uneven.regions.positions_km[problem.surveyed])
    fields = pooled_likelihood.scaled([np.exp(-distances / 20), np.exp(-distances / 90)])
    factors, expected = np.array([[-1.0, 0.5], [0.0, 2.0]]), np.zeros((2, 2))
    for product, (_, quotes) in enumerate(uneven.quotes.groupby("product")):
        regions = [uneven.regions.keys.index(region) for region in quotes["region"]]
        rows, term = np.searchsorted(problem.surveyed, regions), problem.trend.design[regions, 0]
        y = (np.log(quotes["price"].to_numpy()) - problem.centre[product]) / problem.spread[product]
        y -= slopes.mean[product, 0] * term
        fixed = np.eye(len(y)) + 1e7 + np.outer(term, term) * slopes.variance[product] / share[product]
        for at in np.ndindex(2, 2):
            v = fixed + np.exp(factors[at]) * (1 / share[product] - 1) * fields[at[0]][np.ix_(rows, rows)]
            expected[at] -= (np.linalg.slogdet(v)[1] + (len(y) - 1) * np.log(y @ np.linalg.solve(v, y))) / 2
    found = pooled_likelihood.PooledLikelihood.of(problem, slopes, np.arange(3)).at(fields, factors)
    assert_allclose(found - found[0, 0], expected - expected[0, 0], atol=1e-4)


def test_scatter_adds_to_the_sampling_error_except_where_the_mean_is_known(uneven):
    problem, size = fitted(uneven, elementary="geometric")[0].problem, (1, 20_000)
    scatter, rng = Scatter(np.full(size, 0.5), np.arange(3)), np.random.default_rng(0)
    prices = drawn_prices(
        problem, np.arange(1), np.zeros((*size, 25)), np.full(size, 0.3), rng, scatter=scatter
    )
    expected = 0.3 / problem.usual_counts[0] + 0.5 * (np.arange(25) >= 3)
    assert_allclose(np.log(prices[0]).var(axis=0) / problem.spread[0] ** 2, expected, rtol=0.05)
