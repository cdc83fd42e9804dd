import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from krimi_engine.core.messages import verbatim
from krimi_engine.validation.baselines import BASELINES
from krimi_engine.validation.scores import LEVELS, central, crps, judge, score

TITLES = {name: verbatim(name.upper()) for name in "abcd"}


@pytest.mark.parametrize("m", [2, 20])
def test_crps_is_that_of_the_normal_distribution_whatever_m(m):
    z = 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    draws = np.sort(np.random.default_rng(0).standard_normal((m, 100_000)), axis=0)
    assert crps(draws, np.array(z)).mean() == pytest.approx(exact, abs=0.005)


def test_a_single_draw_has_an_absolute_error_and_no_interval():
    found = score(np.array([[1.0, 5.0]]), np.array([3.0, 4.0]))
    assert found.crps.tolist() == [2, 1]
    assert np.isnan([found.lower, found.upper, *found.covered]).all()


@pytest.mark.parametrize("m", [19, 20, 50])
def test_intervals_are_weibull_quantiles(m):
    draws = np.sort(np.random.default_rng(1).normal(size=(m, 4)), axis=0)
    for level in (0.1, 0.5, 0.9):
        expected = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        assert_allclose(central(draws, level), expected)
    assert np.isnan(central(draws, 0.95)).all() == (m < 39)


def test_draws_from_the_right_distribution_hold_their_nominal_share():
    values = np.random.default_rng(2).exponential(size=(40, 30_000))
    assert_allclose(score(values[1:], values[0]).covered.mean(axis=1), LEVELS, atol=0.01)


def test_a_price_that_never_varies_is_held_despite_rounding():
    assert score(np.full((50, 1), 0.1 + 0.2), np.array([0.3])).covered.all()


def test_baselines_by_hand():
    known = np.array([[1.0, 32.0, np.nan], [2.0, 2.0, 16.0]])
    distances_km = np.array([[10.0, 0.0], [20.0, 1e6], [1e9, 1e6]])
    assert_allclose(BASELINES["mean"].predict(known, distances_km), [[32**0.5] * 2, [4, 4]])
    assert_allclose(BASELINES["inverse-distance"].predict(known, distances_km), [[2, 1], [2, 2]])


def test_the_interval_of_a_lead_is_that_of_the_paired_t_test():
    scores = pd.DataFrame(
        np.random.default_rng(3).gamma(4, size=(25, 2)) + np.array([3, 0]), columns=["a", "b"]
    )
    verdict = judge(scores, TITLES)
    expected = stats.ttest_rel(scores["a"], scores["b"]).confidence_interval()
    assert_allclose(verdict.gaps.loc["a", ["behind_lower", "behind_upper"]], expected)
    assert (verdict.best, verdict.tied) == ("b", ())
    assert str(verdict.sentence).startswith("On this survey B does best")
    assert str(verdict.sentence).endswith("that lead is more than noise.")


def test_equal_methods_are_tied_and_named():
    verdict = judge(pd.DataFrame({name: [1.0, 2.0, 4.0] for name in "abcd"}), TITLES)
    assert str(verdict.sentence).endswith("its lead over B, C and D could be chance.")
    assert "vor „B“, „C“ und „D“" in verdict.sentence.render("de")


@pytest.mark.parametrize("in_blocks", [False, True])
def test_noise_seldom_passes_for_a_lead(in_blocks):
    rng, blocks = np.random.default_rng(4), np.repeat(np.arange(5), 6)
    false_leads = 0
    for _ in range(100):
        scores = rng.gamma(2, size=(30, 2)) + in_blocks * rng.gamma(2, size=(5, 2))[blocks]
        verdict = judge(pd.DataFrame(scores, columns=["a", "b"]), TITLES, blocks if in_blocks else None)
        false_leads += not verdict.tied
    assert stats.binomtest(false_leads, 100, 0.05, alternative="greater").pvalue > 0.05


def test_one_region_shows_no_lead():
    assert judge(pd.DataFrame({"a": [1.0], "b": [9.0]}), TITLES).tied == ("b",)
