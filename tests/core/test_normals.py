"""The quick normal draws, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from krimi_engine.core.normals import TableGenerator


def generator():
    return TableGenerator(np.random.SFC64(0))


def test_draws_are_normal_into_the_tails():
    draws = generator().standard_normal(2_000_001)
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), len(draws), 2 * stats.norm.sf(4)).pvalue > 0.01


def test_the_two_draws_of_a_pair_are_independent():
    first, second = np.digitize(
        generator().standard_normal((2, 200_000)), stats.norm.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    )
    assert stats.chi2_contingency(stats.contingency.crosstab(first, second).count).pvalue > 0.01


@pytest.mark.parametrize("size", [(3, 5), (101, 101)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shape_and_type_are_those_asked_for(size, dtype):
    draws = generator().standard_normal(size, dtype)
    assert (draws.shape, draws.dtype) == (size, dtype)
