import json
from pathlib import Path

import numpy as np
import pytest

from krimi_engine.validation.structure import Patterns, lay_out, morans_i, structure_of

R = json.loads((Path(__file__).parents[1] / "reference/variogram/values.json").read_text())
PLANE = np.column_stack([R["places"]["x"], R["places"]["y"]])


def test_morans_i_matches_spdep():
    assert morans_i(PLANE, np.array([R["places"]["z"]]), 40)[0] == pytest.approx(R["moran_within_40"])


def test_morans_i_is_unknown_without_variation_or_neighbours():
    assert np.isnan(morans_i(PLANE, np.full((1, len(PLANE)), 100.1), 40)).all()
    assert np.isnan(morans_i(PLANE[:3], np.array([[1.0, 2.0, 4.0]]), 0.001)).all()


def test_sparse_and_dense_regions_of_one_field_compare_alike():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 300, (400, 2))
    covariance = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 40)
    fields = rng.multivariate_normal(np.zeros(400), covariance, 200, method="cholesky")
    layout = lay_out(places, np.arange(400) < 60)
    observed, imputed = (structure_of(fields, part, layout) for part in (layout.observed, layout.imputed))
    assert observed.moran == pytest.approx(imputed.moran, abs=0.06)
    np.testing.assert_allclose(
        observed.variogram["semivariance"], imputed.variogram["semivariance"], rtol=0.15
    )
    low, high = Patterns(layout, fields[0], {}).moran_by_chance
    assert low < -1 / 59 < high < observed.moran
