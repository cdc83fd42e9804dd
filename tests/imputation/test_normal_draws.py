"""Both quick sources of normal draws, against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from krimi_engine.core.normal_draws import single_normals
from krimi_engine.imputation.models.factor import random_draws

COUNT = 2_000_001


@numba.njit
def compiled_normals(rng, count):
    return random_draws.normals(count, rng)


@pytest.mark.parametrize("draw", [compiled_normals, lambda rng, count: single_normals(rng, (count,))])
def test_the_draws_are_normal_into_the_tails(draw):
    drawn = draw(np.random.Generator(np.random.SFC64(1)), COUNT).astype(float)
    assert drawn.shape == (COUNT,)
    assert stats.kstest(drawn, "norm").pvalue > 0.001
    for limit in (2, 3, 4):
        assert (
            stats.binomtest(int((abs(drawn) > limit).sum()), COUNT, 2 * stats.norm.sf(limit)).pvalue > 0.001
        )


@pytest.mark.parametrize("draw", [compiled_normals, lambda rng, count: single_normals(rng, (count,))])
def test_the_two_draws_of_a_pair_are_independent(draw):
    pairs = draw(np.random.default_rng(2), 60_000).reshape(2, -1)
    table = np.histogram2d(*stats.norm.cdf(pairs), bins=10)[0]
    assert stats.chi2_contingency(table).pvalue > 0.001


def test_the_series_give_box_and_mullers_values():
    bits = (np.random.default_rng(3).random(50_000) * 2.0**53).astype(np.int64)
    radius = np.sqrt(-2 * np.log(((bits >> 22) + 0.5) / 2**31))
    expected = radius * np.exp(1j * np.pi * (bits % 2**22 / 2**21 - 1))
    first, second = compiled_normals(np.random.default_rng(3), 100_000).reshape(2, -1)
    assert np.abs(first + 1j * second - expected).max() < 2e-5
