import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from krimi_engine.io.spatial_texts import variogram_notes
from krimi_engine.spatial import variogram
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.variogram import empirical_variogram, loess

R = json.loads((Path(__file__).parents[1] / "reference/variogram/values.json").read_text())
X, Y, Z = (np.array(R["places"][name]) for name in "xyz")
PLANE = np.column_stack([X, Y])
EDGES = np.array(R["edges"], dtype=float)


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("matheron", {}),
        ("cressie", {"robust": True}),
        ("north", {"direction_degrees": 0}),
        ("south_east", {"direction_degrees": 120, "tolerance_degrees": 30}),
    ],
)
def test_bins_match_gstat(name, choices):
    found = empirical_variogram(PLANE, Z, EDGES, **choices)
    assert_array_equal(found.pairs, R[name]["pairs"])
    assert_allclose(found.distance_km, R[name]["distance"], rtol=1e-10)
    assert_allclose(found.semivariance, R[name]["semivariance"], rtol=1e-10)
    assert not variogram_notes(found)


def test_each_draw_gets_its_own_variogram():
    found = empirical_variogram(PLANE, np.stack([Z, 3 * Z + 1e6]), EDGES)
    assert_allclose(found.semivariance, np.outer([1, 9], R["matheron"]["semivariance"]), rtol=1e-8)


def test_empty_bins_are_left_out():
    line = np.array([[0.0, 0], [1, 0], [10, 0]])
    found = empirical_variogram(line, np.array([0.0, 2, 6]), np.array([0.0, 1, 5, 10]))
    assert found.pairs.tolist() == [1, 2]
    assert_allclose(found.semivariance, [2, (36 + 16) / 4])
    assert empirical_variogram(line, np.ones((4, 3)), np.array([2.0, 3])).semivariance.shape == (4, 0)


def test_directions_on_the_globe_follow_the_compass():
    lon, lat = np.meshgrid(np.linspace(11, 12, 6), np.linspace(48, 49, 6))
    places = positions_km(np.column_stack([lon.ravel(), lat.ravel()]))
    north, east = (
        empirical_variogram(places, lon.ravel(), EDGES, direction_degrees=degrees, tolerance_degrees=3)
        for degrees in (0, 90)
    )
    assert north.pairs.sum() == east.pairs.sum() == 6 * 15
    assert not north.semivariance.any()
    assert east.semivariance.all()


def test_thinned_bins_agree_with_all_pairs(monkeypatch):
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 200, (2600, 2))
    values = np.sin(places[:, 0] / 25) + rng.normal(0, 0.3, len(places))
    thinned = empirical_variogram(places, values, EDGES)
    monkeypatch.setattr(variogram, "ALL_PAIRS_UP_TO_PLACES", len(places))
    exact = empirical_variogram(places, values, EDGES)
    assert [note.code for note in variogram_notes(thinned)] == ["variogram-thinned"]
    assert thinned.pairs[0] == exact.pairs[0]
    assert thinned.pairs[-1] < exact.pairs[-1]
    assert_allclose(thinned.semivariance, exact.semivariance, rtol=0.05)


def test_many_points_form_no_matrix_of_all_pairs():
    rng = np.random.default_rng(2)
    places, values = rng.uniform(0, 500, (100_000, 2)), rng.normal(size=100_000)
    tracemalloc.start()
    found = empirical_variogram(places, values, np.array([0, 1, 20, 250.0]))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 200e6
    assert_allclose(found.semivariance, 1, rtol=0.1)


@pytest.mark.parametrize("case", R["loess"], ids=lambda case: f"{case['span']}-{case['degree']}")
def test_loess_matches_r(case):
    assert_allclose(loess(X, Z, np.array(R["at"]), case["span"], case["degree"]), case["values"], rtol=1e-9)


@pytest.mark.parametrize("x", [[3.0], [3.0, 3.0, 3.0], [1.0, 2.0, 4.0], [1.0, 1.0, 2.0, 2.0, 9.0, 9.0]])
def test_loess_with_too_few_distinct_points_keeps_a_constant(x):
    assert_allclose(loess(np.array(x), np.full(len(x), 7.0), np.array([1.0, 3.0, 5.0])), 7)
