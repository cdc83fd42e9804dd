import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import logsumexp

from krimi_engine.spatial.linalg import aggregation_matrix
from krimi_engine.tools.totals.chow_lin import ChowLinModel, ReducedForm, fit, predict
from krimi_engine.tools.totals.districts import spatial_weights

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/chow_lin/values.json").read_text())


def simulate(regions, weights, rho, rng):
    parent_of = regions.labels["parent"].tolist()
    sizes = regions.covariates["population"].to_numpy()
    aggregation = aggregation_matrix(sorted(set(parent_of)), parent_of, sizes)
    design = np.column_stack([np.ones(len(regions)), rng.normal(size=(len(regions), 2))])
    shocks = design @ [10, 1, -0.5] + rng.normal(size=len(regions))
    truth = np.linalg.solve(np.eye(len(regions)) - rho * weights, shocks)
    return ChowLinModel(weights, design, aggregation, aggregation @ truth), truth


def borders(regions):
    return spatial_weights(regions, "contiguity")[0].toarray()


@pytest.mark.parametrize("rho", [0, 0.6])
def test_a_given_rho_gives_the_classical_chow_lin_formula(grid, rho):
    """Equations 1 and 2 with a 0/1 matrix C; at ρ = 0 the covariance is the identity."""
    rng = np.random.default_rng(0)
    regions = grid(side=7)
    model, truth = simulate(regions, borders(regions), 0.3, rng)
    c = (model.aggregation > 0).astype(float)
    spread = np.linalg.inv(np.eye(49) - rho * model.weights)
    x, omega, totals = spread @ model.design, spread @ spread.T, c @ truth
    precision = np.linalg.inv(c @ omega @ c.T)
    beta = np.linalg.inv(x.T @ c.T @ precision @ c @ x) @ x.T @ c.T @ precision @ totals
    expected = x @ beta + omega @ c.T @ precision @ (totals - c @ x @ beta)

    found = predict(fit(ChowLinModel(model.weights, model.design, c, totals), False, rho), True, 0, rng)
    np.testing.assert_allclose(found.coefficients, beta, rtol=1e-9)
    np.testing.assert_allclose(found.without_gain, x @ beta, rtol=1e-9)
    np.testing.assert_allclose(found.with_gain, expected, rtol=1e-9)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_an_identity_aggregation_matches_spatialreg(name, storage):
    case = REFERENCE["cases"][name]
    links, values = np.array(case["links"]), np.array(case["y"])
    design = np.column_stack([np.ones(len(values)), REFERENCE["x"]])
    model = ChowLinModel(
        storage(links / links.sum(axis=1, keepdims=True)), design, np.eye(len(values)), values
    )
    fitted = fit(model, bayesian=False)
    found = predict(fitted, True, 0, np.random.default_rng(0))
    squares = ReducedForm(model, fitted.rho).regress(bayesian=False).squares
    assert fitted.rho == pytest.approx(case["rho"], abs=1e-6)
    assert fitted.score == pytest.approx(case["log_likelihood"], abs=1e-7)
    assert squares[0] / len(values) == pytest.approx(case["sigma2"], rel=1e-5)
    np.testing.assert_allclose(found.coefficients, case["beta"], rtol=1e-5)
    np.testing.assert_allclose(found.without_gain, case["reduced_form"], atol=1e-5)
    np.testing.assert_allclose(found.with_gain, values, atol=1e-9)


def test_the_posterior_equals_a_plain_integration_of_the_joint_normal(grid):
    regions = grid(side=6)
    model, _ = simulate(regions, borders(regions), 0.4, np.random.default_rng(3))
    c, slopes, count = model.aggregation, model.design[:, 1:], len(model.targets)
    rhos, scores, means = [], [], []
    for rho in np.linspace(-0.98, 0.98, 99):
        spread = np.linalg.inv(np.eye(36) - rho * model.weights)
        for kappa in np.geomspace(0.01, 300, 30):
            # A variance of 10⁷ σ² stands in for the flat prior on the mean level.
            prior = spread @ (np.eye(36) + kappa**2 * slopes @ slopes.T) @ spread.T + 1e7
            solved = np.linalg.solve(c @ prior @ c.T, model.targets)
            score = -np.linalg.slogdet(c @ prior @ c.T)[1] - (count - 1) * np.log(model.targets @ solved)
            rhos.append(rho)
            scores.append(score / 2 + np.log(kappa / (1 + kappa**2)))
            means.append(prior @ c.T @ solved)
    probabilities = np.exp(scores - logsumexp(scores))

    fitted = fit(model, bayesian=True)
    found = predict(fitted, True, 20_000, np.random.default_rng(0))
    assert fitted.rho == pytest.approx(probabilities @ rhos, abs=0.005)
    np.testing.assert_allclose(found.with_gain, probabilities @ means, atol=0.01)
    np.testing.assert_allclose(found.draws.mean(axis=0), found.with_gain, atol=0.06)


def test_draws_at_a_given_rho_follow_the_t_distribution_of_the_best_predictor(grid):
    regions = grid(side=6)
    model, _ = simulate(regions, borders(regions), 0.5, np.random.default_rng(2))
    spread = np.linalg.inv(np.eye(36) - 0.5 * model.weights)
    c, x, omega = model.aggregation, spread @ model.design, spread @ spread.T
    precision = np.linalg.inv(c @ omega @ c.T)
    beta_covariance = np.linalg.inv(x.T @ c.T @ precision @ c @ x)
    residuals = model.targets - c @ x @ beta_covariance @ x.T @ c.T @ precision @ model.targets
    rest = np.eye(36) - omega @ c.T @ precision @ c
    variance = np.diag(rest @ omega + rest @ x @ beta_covariance @ x.T @ rest.T)
    reach = stats.t.ppf(0.975, 6) * np.sqrt(variance * (residuals @ precision @ residuals) / 6)

    found = predict(fit(model, False, 0.5), True, 40_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.quantile(found.draws, 0.975, axis=0) - found.with_gain, reach, rtol=0.04)


@pytest.mark.parametrize("bayesian", [True, False])
def test_simulated_intervals_hold_their_level(grid, bayesian):
    rng = np.random.default_rng(0)
    regions = grid()
    weights, covered = borders(regions), {True: [], False: []}
    for rho in np.linspace(-0.3, 0.8, 60):
        model, truth = simulate(regions, weights, rho, rng)
        fitted = fit(model, bayesian)
        for gain, hits in covered.items():
            draws = predict(fitted, gain, 400, rng).draws
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
            hits.append((lower <= truth) & (truth <= upper))
    assert 0.92 <= np.mean(covered[True]) <= 0.98
    # Without the gain an interval ignores what the parent's figure says, and errs on the wide side.
    assert 0.94 <= np.mean(covered[False]) <= 0.995
