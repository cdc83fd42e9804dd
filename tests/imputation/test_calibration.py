"""Geweke's (2004) test of the joint sampler.

A sweep is followed by fresh data from the current state. If every step keeps its target, the state then has
the prior distribution, whatever it started from. Hundreds of products and groups serve as replicates.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import krimi_engine
from krimi_engine.imputation.completion import Observed
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.joint import metropolis
from krimi_engine.imputation.joint.complete_data import complete_data_steps
from krimi_engine.imputation.joint.model import joint_model
from krimi_engine.imputation.joint.observed_data import observed_data_steps
from krimi_engine.imputation.joint.state import initial_state
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.problem import GROUP_PRIOR_DF, build_problem
from tests.imputation.surveys import grid_map, quote_table

PRODUCTS, GROUPS, REGIONS, SWEEPS = 300, 100, 6, 500
# Of the mean, and of the mean distance from ½, of a probability integral transform.
TOLERANCE = 0.012


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    logs = 0.1 * rng.standard_normal((PRODUCTS, REGIONS, 1)) + 0.1 * rng.standard_normal(
        (PRODUCTS, REGIONS, 2)
    )
    logs += 0.06 * rng.standard_normal((REGIONS, 2))
    logs[::2, 0], logs[:, 3:, 1] = np.nan, np.nan
    quotes = quote_table(np.exp(logs), range(REGIONS))
    quotes["group"] = [f"g{int(name[1:]) % GROUPS}" for name in quotes["product"]]
    quotes["outlet"] = quotes.groupby(["region", "product"]).cumcount()
    survey, options = krimi_engine.load(quotes, grid_map(3)), Options(range_km=60)
    found = Observed.of(survey, options).found
    return joint_model(build_problem(survey, survey.basket, found.cells, options, found.quotes.shops))


def departures(model):
    """How far each family of unknowns is from its prior."""
    rng, problem, cells = np.random.default_rng(1), model.problem, model.cells
    state, df, ranks = initial_state(model, 1.0, rng), problem.repeats + GROUP_PRIOR_DF, []
    for sweep in range(SWEEPS):
        mean = state.product_effects[cells.position] + cells.level_terms(state.loadings, state.group_levels)
        noise = np.sqrt(cells.sampling_variance(state.noise)) * rng.standard_normal(len(mean))
        fresh = replace(model, cells=replace(cells, value=mean + state.shop_errors + noise))
        complete_data_steps(fresh, state, rng)
        observed_data_steps(fresh, state, rng)
        if sweep >= 100:
            ranks.append(
                {
                    "noise": stats.chi2.cdf(df * problem.noise / state.noise, df),
                    "product variance": stats.gamma.cdf(
                        3 * state.product_scales[problem.groups] / state.product_covariance.variance, 3
                    ),
                    "group scale": stats.gamma.cdf(2 * state.product_scales / state.mean_product_scale, 2),
                    "group variance": stats.gamma.cdf(
                        2 * state.level_scale / state.level_covariance.variance[1:], 2
                    ),
                    "loading": stats.norm.cdf(
                        state.loadings / model.prior_loadings, 1, np.sqrt(state.loading_variance)
                    ),
                    "group loading": stats.norm.cdf(state.group_loadings, 1, 0.5),
                }
            )
    pooled = {name: np.concatenate([rank[name] for rank in ranks]) - 0.5 for name in ranks[0]}
    return {
        name: max(abs(values.mean()), abs(np.abs(values).mean() - 0.25)) for name, values in pooled.items()
    }


def test_the_sampler_keeps_the_joint_distribution(model):
    assert model.shops is not None
    found = departures(model)
    assert max(found.values()) < TOLERANCE, found


@pytest.mark.parametrize(
    "fault",
    [lambda ratio: ratio / 2, lambda ratio: ratio + 1, lambda ratio: ratio - np.inf],
    ids=["halved", "raised", "refused"],
)
def test_a_broken_acceptance_rule_is_caught(model, fault, monkeypatch):
    accepted = metropolis._accepted
    monkeypatch.setattr(metropolis, "_accepted", lambda ratio, rng: accepted(fault(ratio), rng))
    found = departures(model)
    assert max(found.values()) > 2 * TOLERANCE, found


def test_rhat_and_effective_size_are_those_of_arviz():
    """The values are from arviz-stats' `rhat` and `ess`."""
    noise = np.random.default_rng(0).standard_normal((2, 2, 200))
    traces = np.array([noise[0] * [[1], [5]], noise[1].cumsum(axis=1) / 10 + noise[0]])
    table = diagnose(["unequal spreads", "drifting"], traces)
    assert table["rhat"].tolist() == pytest.approx([1.3706, 1.0825], abs=1e-3)
    assert table["ess"].tolist() == pytest.approx([445.2, 23.2], rel=0.1)


@pytest.mark.parametrize(("ess", "code"), [(35, "not-converged"), (83, "short-chains"), (150, "converged")])
def test_few_effective_draws_are_no_agreement(ess, code):
    table = diagnose(["x"], np.ones((1, 2, 20))).assign(ess=ess)
    assert Convergence(table, {}).note("").code == code
