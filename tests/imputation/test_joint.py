import numpy as np
import pytest
from numpy.testing import assert_allclose

from krimi_engine import impute, load
from krimi_engine.datasets.bavaria import demo
from krimi_engine.imputation.models import covariance_grid
from krimi_engine.imputation.models.covariance_grid import SHARES, CovarianceParameters, Eigendecompositions
from krimi_engine.imputation.models.factor import chains
from krimi_engine.imputation.models.factor.state import initial_row
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.fields import contrast_variance, exact_field
from krimi_engine.spatial.geometry import distances_km
from tests.imputation.surveys import codes, grid_map, key, quote_table, run, simulate, small_survey

RNG = np.random.default_rng(0)
PLACES, DESIGN, SURVEYED = RNG.uniform(0, 100, (8, 2)), RNG.normal(size=(8, 2)), np.array([0, 2, 3, 5, 6])
FREE_CONSTANT = 1e6


def make_kernels(ranges_km, trend_shares):
    fields = [exact_field(PLACES, SURVEYED, Correlation("exponential", km)) for km in ranges_km]
    return Eigendecompositions.of(SURVEYED, fields, DESIGN / np.sqrt(2), np.array(trend_shares))


def covariances(parameters, ranges_km, trend_shares):
    """Each field's covariance over all regions, written out."""
    for structure, share, variance in zip(
        parameters.structure, SHARES[parameters.share], parameters.variance, strict=True
    ):
        km, trend = ranges_km[structure // len(trend_shares)], trend_shares[structure % len(trend_shares)]
        spatial = 0.05 ** (distances_km(PLACES) / km)
        spatial /= contrast_variance(spatial[np.ix_(SURVEYED, SURVEYED)])
        smooth = (1 - trend) * spatial + trend * DESIGN @ DESIGN.T / 2
        yield variance * (share * smooth + (1 - share) * np.eye(8))


def assert_conditional(draws, prior, design, noise, data):
    """The draws follow N(0, prior), given data = design @ draws + N(0, noise)."""
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + noise)
    covariance = prior - gain @ design @ prior
    error = 4.5 * np.sqrt(covariance.diagonal().max() / len(draws))
    assert_allclose(draws.mean(axis=0), gain @ data, atol=error)
    assert_allclose(np.cov(draws.T), covariance, atol=1.5 * error * np.sqrt(covariance.diagonal().max()))


@pytest.mark.parametrize("places", [np.arange(5), np.array([0, 3, 4])])
def test_a_field_is_extended_to_all_regions_by_ordinary_kriging(places):
    grid, count = ((30, 200), (0.1, 0.6)), 30_000
    parameters, values = (
        CovarianceParameters(np.full(count, 3), np.full(count, 4), np.full(count, 0.7)),
        RNG.normal(size=len(places)),
    )
    draws = (
        make_kernels(*grid)
        .restricted_to(places)
        .simulate_everywhere(np.tile(values, (count, 1)), parameters, np.random.default_rng(1))
    )
    prior = next(covariances(parameters, *grid)) + FREE_CONSTANT
    assert_conditional(draws, prior, np.eye(8)[SURVEYED[places]], 0, values)


def test_the_mean_of_several_states_is_that_of_their_kriged_fields():
    grid, places, rng = ((30, 200), (0.1, 0.6)), np.array([0, 3, 4]), np.random.default_rng(0)
    parameters = CovarianceParameters(rng.integers(4, size=20), rng.integers(2, size=20), rng.random(20))
    values, known = rng.normal(size=(20, 3)), SURVEYED[places]
    priors = np.array([*covariances(parameters, *grid)])[:, known] + FREE_CONSTANT
    kriged = np.vecmat(np.linalg.solve(priors[:, :, known], values[:, :, None])[:, :, 0], priors)
    kernels = make_kernels(*grid).restricted_to(places)
    found = kernels.krige_everywhere(kernels.dual_form(values, parameters, 10))
    assert_allclose(found, kriged.reshape(2, 10, -1).mean(axis=1), atol=1e-4)
    # The same without the independent part of the first place.
    weights = np.linalg.solve(priors[:, :, known], values[:, :, None])[:, 0, 0]
    kriged[:, known[0]] -= parameters.independent_variance * weights
    found = kernels.krige_everywhere(kernels.dual_form(values, parameters, 10), np.arange(3) > 0)
    assert_allclose(found, kriged.reshape(2, 10, -1).mean(axis=1), atol=1e-4)


def test_index_intervals_hold_where_those_of_separate_products_do_not():
    covered = {"krimi": [], "krimi-joint": []}
    for seed in range(8):
        quotes, seen, everywhere = simulate(seed, side=7, products=40, surveyed=19, repeats=1, shared=0.05)
        survey, prices = load(quotes, grid_map(7)), everywhere[:, :, 0]
        truth = 100 * (prices / prices.mean(axis=1, keepdims=True)).mean(axis=0)
        for method, hits in covered.items():
            table = impute(survey, method, screen=False).index
            hits += list(np.delete((table["lower"] < truth) & (truth < table["upper"]), seen))
    assert np.mean(covered["krimi"]) < 0.75
    assert 0.91 < np.mean(covered["krimi-joint"]) < 0.99


@pytest.mark.parametrize("large", [False, True])
def test_a_district_surveyed_only_for_rents_learns_about_its_other_prices(large, monkeypatch):
    if large:
        monkeypatch.setattr(covariance_grid, "MAX_REGIONS_FOR_GRID", 10)
    rng = np.random.default_rng(0)
    level = rng.normal(0, 0.05, 36)
    level[[30, 31]] = 0.1, -0.1
    loadings = np.where(np.arange(24) < 3, 4, 1)
    prices = np.exp(loadings[:, None, None] * level[:32, None] + rng.normal(0, 0.02, (24, 32, 1)))
    prices[3:, 30:] = np.nan
    quotes = quote_table(prices, range(32))
    quotes["group"] = np.where(quotes["product"] < "P003", "rents", "other")
    result = run(load(quotes, grid_map(6)), "krimi-joint", m=40)
    others = np.log(result.prices[3:]).mean(axis=0)
    assert_allclose(others[:, 30:32].mean(axis=0), [0.1, -0.1], atol=0.025)
    assert others[:, 30].std() < others[:, 35].std() / 2
    assert ("range-shared" in codes(result)) == large


def test_it_is_the_default_and_reports_convergence_and_its_ranges():
    result = impute(small_survey(products=20, shared=0.05), iterations=400)
    imputation = result.imputation
    assert imputation.options.method == "krimi-joint"
    assert {"converged", "range-drawn"} <= codes(result)
    assert "independent-products" not in codes(result)
    assert imputation.convergence.worst_rhat < 1.1
    assert f"level of {key(imputation.observed[0].argmax())}" in imputation.convergence.traces


def test_a_chain_that_misses_what_rents_have_in_common_is_started_again(monkeypatch):
    burnt_in, survey = chains._burnt_in, demo()

    def without_first_warm_up(model, segment, rng):
        if segment.chain == 0 or segment.attempt:
            return burnt_in(model, segment, rng)
        return initial_row(model, 1.0, rng)

    sound = run(survey, "krimi-joint", m=2, seed=3)
    monkeypatch.setattr(chains, "_burnt_in", without_first_warm_up)
    mended = run(survey, "krimi-joint", m=2, seed=3)
    assert codes(mended) - codes(sound) == {"chain-restarted"}
    levels = [each.convergence.traces["spread of regional levels"][1].mean() for each in (sound, mended)]
    assert levels[1] == pytest.approx(levels[0], rel=0.15)


def test_the_ranges_are_reported_also_when_most_products_stay_in_a_core_of_regions():
    result = run(demo(), "krimi-joint", m=2, iterations=20)
    assert "range-drawn" in codes(result)
    assert 20 < result.range_km < 800
