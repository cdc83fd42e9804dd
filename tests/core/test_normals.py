"""The quick normal draws, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from krimi_engine.core.normals import TableGenerator


class CompiledGenerator:
    """The sampler's twin of the generator."""

    def __init__(self):
        import numba

        from krimi_engine.imputation.models.factor.compiling import fill_with_normals

        self.fill, self.rng = numba.njit(lambda out, rng: fill_with_normals(out, rng)), generator()

    def standard_normal(self, size):
        draws = np.empty(size)
        self.fill(draws.reshape(-1), self.rng)
        return draws


@pytest.fixture(scope="module", params=["numpy", "compiled"])
def source(request):
    return CompiledGenerator() if request.param == "compiled" else None


@pytest.fixture
def rng(source):
    if source is None:
        return generator()
    source.rng = generator()
    return source


def generator():
    return TableGenerator(np.random.SFC64(0))


def test_draws_are_normal_into_the_tails(rng):
    draws = rng.standard_normal(2_000_001)
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), len(draws), 2 * stats.norm.sf(4)).pvalue > 0.01


def test_the_variance_is_one_and_the_far_tails_are_not_cut_off(rng):
    squares, far = 0.0, []
    for _ in range(30):
        draws = rng.standard_normal(1_000_000)
        squares += draws @ draws
        far.append(draws[np.abs(draws) > 3.5])
    assert 0.005 < stats.chi2.cdf(squares, 30_000_000) < 0.995
    far = np.concatenate(far)
    assert stats.kstest(np.abs(far), stats.truncnorm(3.5, np.inf).cdf).pvalue > 0.01
    assert stats.binomtest(int((far > 0).sum()), len(far)).pvalue > 0.01


def test_neighbouring_draws_are_independent(rng):
    first, second = np.digitize(
        rng.standard_normal((200_000, 2)).T, stats.norm.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    )
    assert stats.chi2_contingency(stats.contingency.crosstab(first, second).count).pvalue > 0.01


@pytest.mark.parametrize("size", [(3, 5), (101, 101)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shape_and_type_are_those_asked_for(size, dtype):
    draws = generator().standard_normal(size, dtype)
    assert (draws.shape, draws.dtype) == (size, dtype)
