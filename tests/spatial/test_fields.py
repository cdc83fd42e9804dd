import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from krimi_engine.imputation.models import fields
from krimi_engine.spatial.correlation import FUNCTIONS, Correlation
from krimi_engine.spatial.fields import exact_field, knot_field, space_filling_order
from krimi_engine.spatial.geometry import adjacency, distances_km, positions_km
from krimi_engine.spatial.sparse_fields import markov_field, vecchia_field
from tests.imputation.surveys import codes, grid_map, run, small_survey

PLACES = np.random.default_rng(0).uniform(0, 300, (700, 2))
SURVEYED = np.arange(0, 700, 10)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("smoothness", [None, 0.8])
def test_the_range_means_the_same_for_every_function(function, smoothness):
    correlation = Correlation(
        function, 80, smoothness if function in ("matern", "powered-exponential") else None
    )
    assert_allclose(correlation(np.array([0, 80.0])), [1, 0 if function == "spherical" else 0.05], atol=1e-9)


def test_distances_are_true_kilometres():
    from pyproj import Geod

    munich, hamburg = (11.575, 48.137), (9.993, 53.551)
    geodesic = Geod(ellps="WGS84").inv(*munich, *hamburg)[2] / 1000
    assert distances_km(positions_km(np.array([munich, hamburg])))[0, 1] == pytest.approx(geodesic, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "tolerance"), [("exponential", 0.01), ("matern", 0.02), ("spherical", 0.06)]
)
def test_vecchia_is_close_to_the_exact_field(function, tolerance):
    correlation = Correlation(function, 100)
    near = vecchia_field(PLACES, SURVEYED, correlation)
    assert_allclose(
        near.cross_covariance, exact_field(PLACES, SURVEYED, correlation).cross_covariance, atol=tolerance
    )
    draws = near.simulate(3000, np.random.default_rng(1))
    error = draws.T @ draws / 3000 - correlation(distances_km(PLACES))
    # Sampling error alone is 1/√3000 = 0.018.
    assert np.sqrt(np.mean(error**2)) < 0.022


def test_vecchia_corrects_a_draw_in_the_same_pass():
    field, deviations = vecchia_field(PLACES, SURVEYED, Correlation("exponential", 100)), np.array([0.5, 2])
    plain = deviations[:, None] * field.simulate(2, np.random.default_rng(1))
    found = field.simulate_kriged(deviations, np.sin, np.random.default_rng(1))
    assert_allclose(found, plain + field.krige(np.sin(plain[:, SURVEYED])), atol=1e-10)


@pytest.mark.parametrize("method", ["kriging", "krimi", "krimi-joint"])
def test_a_large_map_switches_to_vecchia_with_a_note_and_the_same_answer(method, monkeypatch):
    survey = small_survey(side=10, products=5, surveyed=25)
    exact = run(survey, method, m=300, range_km=120)
    monkeypatch.setattr(fields, "MAX_EXACT_REGIONS", 50)
    near = run(survey, method, m=300, range_km=120)
    assert "vecchia" in codes(near) - codes(exact)
    first, second = np.log(exact.prices), np.log(near.prices)
    assert np.abs(first.mean(axis=1) - second.mean(axis=1)).mean() < (
        0.0002 if method == "kriging" else 0.006
    )
    assert first.std(axis=1).mean() == pytest.approx(second.std(axis=1).mean(), rel=0.05)


def test_the_knot_field_has_the_covariance_of_the_penalised_basis():
    correlation, knots = Correlation("exponential", 150), space_filling_order(PLACES, 30)
    basis = correlation(distances_km(PLACES, PLACES[knots]))
    expected = basis[SURVEYED] @ np.linalg.solve(basis[knots], basis.T)
    assert_allclose(knot_field(PLACES, SURVEYED, correlation, knots).cross_covariance, expected, atol=1e-10)
    # No place is further from a knot than the closest two knots are from each other.
    apart = distances_km(PLACES[knots])[np.triu_indices(30, 1)].min()
    assert distances_km(PLACES, PLACES[knots]).min(axis=1).max() <= apart + 1e-3


def test_the_neighbourhood_field_is_equation_43_with_a_level_for_each_island():
    mainland = adjacency(grid_map(4).geometry.to_numpy()).toarray()
    assert list(mainland.sum(axis=1)[:6]) == [3, 5, 5, 3, 5, 8]
    links = sparse.csr_array(sparse.block_diag([mainland, [[0, 1], [1, 0]], [[0]]]))
    field = markov_field(links, np.arange(19))
    expected = field.scale * np.linalg.pinv(np.diag(links.sum(axis=1)) - links.toarray())
    expected[16:18, 16:18] += 1
    expected[18, 18] = 1
    assert_allclose(field.surveyed_covariance, expected, atol=1e-10)
    assert_allclose(field.variances, expected.diagonal())
    assert_allclose(np.cov(field.simulate(60_000, np.random.default_rng(0)).T), expected, atol=0.05)
    assert field.adjustments.islands == (16, 17, 18)
