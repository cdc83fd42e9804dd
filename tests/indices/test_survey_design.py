"""Where to survey next, on maps whose true error covariance is known."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import krimi_engine
from krimi_engine.core.errors import InputError
from krimi_engine.indices import map_errors, survey_design
from krimi_engine.indices.survey_design import advise_survey, check_advice, fresh_maps
from tests.indices.made_up import grid_regions, made_up_result

COUNT = 81
FIELDS = {
    "exponential": lambda km, rng: np.exp(-km / 30) + 0.2 * np.eye(COUNT),
    "smoother than assumed": lambda km, rng: np.exp(-((km / 25) ** 2)) + 0.05 * np.eye(COUNT),
    "not spatial": lambda km, rng: np.eye(COUNT),
    "uneven variances": lambda km, rng: np.exp(-km / 20) + np.diag(np.exp(rng.normal(-1, 1, COUNT))),
}


class World:
    """A Gaussian field with a trend, of which 16 regions are surveyed, and m draws of the rest."""

    def __init__(self, field, seed, m=20):
        rng = np.random.default_rng(seed)
        covariate = rng.normal(size=COUNT)
        regions = grid_regions(COUNT, {"x": covariate})
        prior = FIELDS[field](cdist(regions.positions_km, regions.positions_km), rng)
        prior += 0.3 * np.outer(covariate, covariate) + 10
        known = rng.permutation(COUNT) < 16
        self.open = np.flatnonzero(~known)
        self.covariance = prior - prior[:, known] @ np.linalg.solve(prior[known][:, known], prior[known])
        errors = np.zeros((m, COUNT))
        factor = np.linalg.cholesky(self.covariance[~known][:, ~known])
        errors[:, ~known] = rng.standard_normal((m, len(factor))) @ factor.T
        self.result = made_up_result([np.exp(0.02 * errors)], regions=regions, errors=0.0)

    def true_cut(self, surveyed):
        centring = np.eye(COUNT) - 1 / COUNT
        cross = centring @ self.covariance[:, surveyed]
        explained = cross @ np.linalg.solve(self.covariance[surveyed][:, surveyed], cross.T)
        return np.trace(explained) / np.trace(centring @ self.covariance @ centring)

    def agreement(self, scores):
        return spearmanr([self.true_cut([region]) for region in self.open], scores).statistic

    def best_plan(self, count):
        plan = []
        for _ in range(count):
            plan.append(max(set(self.open) - set(plan), key=lambda region: self.true_cut([*plan, region])))
        return plan


def positions(table):
    return [int(key[1:]) for key in table.index]


@pytest.mark.parametrize("field", FIELDS)
def test_twenty_draws_find_nearly_the_best_plan(field):
    found = []
    for seed in range(5):
        world = World(field, seed)
        advice, sample = advise_survey(world.result), np.cov(world.result.draws.T)[world.open]
        found.append(
            [
                world.agreement(advice.ranking["cut"].sort_index()),
                world.agreement((sample**2).sum(axis=1) / sample[:, world.open].diagonal()),
                world.true_cut(positions(advice.plan)[:5]) / world.true_cut(world.best_plan(5)),
            ]
        )
    agreement, of_sample_covariance, share_of_best = np.mean(found, axis=0)
    print(field, np.mean(found, axis=0).round(2))
    assert agreement > max(0.7, of_sample_covariance + 0.1)
    assert share_of_best > 0.85


def test_with_many_draws_the_sample_corrects_a_wrong_model():
    world = World("smoother than assumed", 0, m=2000)
    advice = advise_survey(world.result)
    assert world.agreement(advice.ranking["cut"].sort_index()) > 0.99
    assert advice.plan["cut"].iloc[4] == pytest.approx(world.true_cut(positions(advice.plan)[:5]), rel=0.05)


def test_the_check_finds_the_true_cut():
    world, truths = World("exponential", 3), World("exponential", 3, m=2000).result.draws[20:]
    advice = advise_survey(world.result)
    found = check_advice(world.result, advice, 5, truths)
    assert found.planned == pytest.approx(world.true_cut(positions(advice.plan)[:5]), rel=0.15)
    assert found.planned > found.random > found.last and found.beaten > 0.95


def test_on_the_demo_the_plan_beats_chance_on_fresh_imputations(monkeypatch):
    monkeypatch.setattr(survey_design, "_PRICES_AT_ONCE", 2_000_000)
    result = krimi_engine.impute(krimi_engine.demo(), method="krimi")
    truths = fresh_maps(result, 100)
    assert len(np.unique(np.vstack([truths, result.draws]), axis=0)) == 120
    found = check_advice(result, advise_survey(result), 5, truths)
    assert found.planned > found.random > found.last and found.beaten > 0.9


def test_the_plan_starts_with_the_best_and_has_no_surveyed_region():
    world = World("exponential", 1)
    advice = advise_survey(world.result)
    assert sorted(positions(advice.ranking)) == list(world.open)
    assert advice.plan.index[0] == advice.ranking.index[0]
    assert advice.plan["cut"].iloc[0] == pytest.approx(advice.ranking["cut"].iloc[0])
    assert advice.plan.index.is_unique and advice.plan["cut"].is_monotonic_increasing


def test_the_shortcuts_for_large_maps_keep_the_ranking(monkeypatch):
    world = World("exponential", 2)
    monkeypatch.setattr(survey_design, "_MAX_TARGET_REGIONS", 40)
    for name, size in {"_FITTED_UNKNOWN": 30, "_FITTED_KNOWN": 10, "_ROWS_AT_ONCE": 25}.items():
        monkeypatch.setattr(map_errors, name, size)
    assert world.agreement(advise_survey(world.result).ranking["cut"].sort_index()) > 0.8


@pytest.mark.parametrize("surveyed", [[True] * 8 + [False], [True] * 7 + [False] * 2, [True] + [False] * 8])
def test_one_two_or_nearly_all_regions_may_be_open(surveyed):
    prices = np.exp(np.random.default_rng(0).normal(0, 0.05, (1, 20, 9)) * ~np.array(surveyed))
    advice = advise_survey(made_up_result(prices, errors=1e-4))
    assert len(advice.ranking) == surveyed.count(False)
    assert advice.plan["cut"].between(0, 1, inclusive="neither").all()


@pytest.mark.parametrize(
    ("prices", "surveyed", "reason"),
    [
        ([[[1, 2]] * 5], True, "none is left"),
        ([[[1, 2]]], [True, False], "has only 1"),
        ([[[2, 2]] * 5], [True, False], "cost the same everywhere"),
    ],
)
def test_advice_says_why_it_is_off(prices, surveyed, reason):
    with pytest.raises(InputError, match=reason):
        advise_survey(made_up_result(prices, surveyed=surveyed))
