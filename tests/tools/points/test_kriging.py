"""The solvers against gstat and nlme, and their large-input forms against the exact ones."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import CovarianceModel, Observations, Pairs, Sites, Structure
from krimi_engine.tools.points import covariance_fit as criteria
from krimi_engine.tools.points.covariance_fit import CovarianceFamily, fit_coregionalisation, fit_model
from krimi_engine.tools.points.kriging import GlobalKriging, LocalKriging

GSTAT = json.loads((Path(__file__).parents[2] / "reference/kriging/values.json").read_text())
POINTS, SECOND, TARGETS = (pd.DataFrame(GSTAT[name]) for name in ("points", "second", "targets"))
NODES = TARGETS[["x", "y"]].to_numpy()[:, None] + pd.DataFrame(GSTAT["offsets"]).to_numpy()


def as_in_gstat(function, scale_km, smoothness=None):
    return Correlation(function, scale_km / Correlation(function, 1, smoothness).scale_km, smoothness)


MODELS = {
    "exponential": [(1.2, as_in_gstat("exponential", 8))],
    "gaussian": [(1.2, as_in_gstat("gaussian", 8))],
    "spherical": [(1.2, as_in_gstat("spherical", 20))],
    "matern": [(1.2, as_in_gstat("matern", 5, 1.2))],
    "powered-exponential": [(1.2, as_in_gstat("powered-exponential", 8, 1.4))],
    "nested": [(0.5, as_in_gstat("spherical", 6)), (0.7, as_in_gstat("exponential", 15))],
}
MODELS = {name: CovarianceModel.of_one(0.3, *structures) for name, structures in MODELS.items()}
DESIGNS = {
    "ordinary": lambda t: np.ones((len(t), 1)),
    "universal": lambda t: np.column_stack([np.ones(len(t)), t.x, t.y, t.x**2, t.x * t.y, t.y**2]),
    "regression": lambda t: np.column_stack([np.ones(len(t)), t["size"], t.lift]),
}
AT = Sites.new(TARGETS[["x", "y"]].to_numpy())


def observations(kind):
    return Observations(
        Sites.observed(POINTS[["x", "y"]].to_numpy()), POINTS.price.to_numpy(), DESIGNS[kind](POINTS)
    )


def assert_matches(prediction, expected, mean=0):
    assert_allclose(prediction.estimate + mean, expected["estimate"], rtol=0, atol=1e-6)
    assert_allclose(prediction.variance, expected["variance"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", DESIGNS)
def test_point_kriging_matches_gstat(name, kind):
    prediction = GlobalKriging(observations(kind), MODELS[name]).points(AT, DESIGNS[kind](TARGETS))
    assert_matches(prediction, GSTAT["kriging"][name][kind])


@pytest.mark.parametrize("name", MODELS)
def test_simple_kriging_matches_gstat_from_all_points_and_from_the_nearest(name):
    around_nine = Observations(observations("ordinary").sites, POINTS.price.to_numpy() - 9, np.ones((70, 0)))
    solvers = {
        "simple": GlobalKriging(around_nine, MODELS[name]),
        "local": LocalKriging(around_nine, MODELS[name], neighbours=12),
    }
    for kind, solver in solvers.items():
        assert_matches(solver.points(AT, np.ones((5, 0))), GSTAT["kriging"][name][kind], mean=9)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("kind", "result"), [("ordinary", "block"), ("regression", "regression_block")])
def test_block_kriging_matches_gstat(name, kind, result):
    exact = GlobalKriging(observations(kind), MODELS[name])
    with_all_as_neighbours = LocalKriging(observations(kind), MODELS[name], 70, exact.trend)
    for solver in (exact, with_all_as_neighbours):
        assert_matches(solver.blocks(NODES, DESIGNS[kind](TARGETS)), GSTAT["kriging"][name][result])
    covariance = exact.block_error_covariance(NODES, DESIGNS[kind](TARGETS))
    assert_allclose(np.diagonal(covariance), GSTAT["kriging"][name][result]["variance"], atol=1e-6)


def test_cokriging_matches_gstat():
    second = Sites(SECOND[["x", "y"]].to_numpy(), np.ones(70, dtype=int), np.arange(30, 100))
    both = Observations(
        observations("ordinary").sites.followed_by(second),
        np.concatenate([POINTS.price, SECOND.value]),
        block_diag(np.ones((70, 1)), np.ones((70, 1))),
    )
    shared = Structure(np.array([[1.2, 0.8], [0.8, 0.9]]), as_in_gstat("exponential", 8))
    model = CovarianceModel(np.array([[0.3, 0.05], [0.05, 0.1]]), (shared,))
    design = np.tile([1.0, 0.0], (5, 1))
    exact = GlobalKriging(both, model)
    for solver in (exact, LocalKriging(both, model, 70, exact.trend)):
        assert_matches(solver.points(AT, design), GSTAT["cokriging"]["points"])
        assert_matches(solver.blocks(NODES, design), GSTAT["cokriging"]["blocks"])


def test_a_cross_covariance_larger_than_the_variances_is_refused():
    with pytest.raises(ValueError, match="positive semi-definite"):
        CovarianceModel(np.eye(2), (Structure(np.array([[1, 2], [2, 1]]), Correlation("exponential", 5)),))


def test_cross_validation_from_one_inverse_matches_gstat():
    folds = [np.arange(start, 70, 5) for start in range(5)]
    predictions = GlobalKriging(observations("regression"), MODELS["exponential"]).held_out(folds)
    for fold, prediction in zip(folds, predictions, strict=True):
        assert_matches(prediction, pd.DataFrame(GSTAT["cross_validation"]).iloc[fold])


def parameters(model):
    (structure,) = model.structures
    return [model.price_nugget, structure.sill[0, 0], structure.correlation.scale_km]


FAMILY = CovarianceFamily((Correlation("exponential", 10),), variance=1.0, extent_km=60)


def test_weighted_least_squares_matches_gstat():
    fit = GSTAT["squares"]
    criterion = criteria.weighted_squares(*(np.array(fit[k]) for k in ("distance", "semivariance", "pairs")))
    found = parameters(fit_model(criterion, FAMILY).model)
    assert_allclose(found, [fit["nugget"], fit["sill"], fit["scale"]], rtol=0.01)


def test_reml_and_its_coefficients_match_nlme():
    expected = GSTAT["reml"]
    model = fit_model(criteria.restricted_likelihood(observations("regression")), FAMILY).model
    assert_allclose(parameters(model), [expected[name] for name in ("nugget", "sill", "scale")], rtol=0.01)
    trend = GlobalKriging(observations("regression"), model).trend
    assert_allclose(trend.coefficients, expected["coefficients"], rtol=0.002)
    assert_allclose(np.sqrt(np.diagonal(trend.covariance)), expected["se"], rtol=0.005)


def test_the_sparse_likelihood_is_the_exact_one_when_every_point_is_a_neighbour(monkeypatch):
    few = observations("regression")[:11]
    model = MODELS["exponential"]
    correlation, grown = model.structures[0].correlation, 1 + criteria.STEP
    changed = [
        CovarianceModel.of_one(0.3 * grown, (1.2, correlation)),
        CovarianceModel.of_one(0.3, (1.2 * grown, correlation)),
        CovarianceModel.of_one(0.3, (1.2, Correlation("exponential", correlation.range_km * grown))),
    ]
    exact = criteria.restricted_likelihood(few)(model, changed)
    monkeypatch.setattr(criteria, "MAX_EXACT", 0)
    sparse = criteria.restricted_likelihood(few)(model, changed)
    assert sparse.loss == pytest.approx(exact.loss)
    assert_allclose(sparse.gradient, exact.gradient, rtol=1e-5)


def drawn(sites, model, seed):
    noise = np.random.default_rng(seed).standard_normal(len(sites))
    return np.linalg.cholesky(model(Pairs(sites))) @ noise


def test_large_inputs_recover_the_model_and_the_exact_predictions():
    rng = np.random.default_rng(1)
    sites, truth = Sites.observed(rng.uniform(0, 120, (1200, 2))), MODELS["exponential"]
    design = np.column_stack([np.ones(1200), rng.standard_normal(1200)])
    many = Observations(sites, design @ [5, 0.5] + drawn(sites, truth, 2), design)
    model = fit_model(criteria.restricted_likelihood(many), FAMILY).model
    assert_allclose(parameters(model), parameters(truth), rtol=0.3)
    exact, local = GlobalKriging(many, model), LocalKriging(many, model, 40)
    nodes, mean_design = rng.uniform(0, 20, (1, 300, 2)) + rng.uniform(0, 100, (8, 1, 2)), design[:8]
    best, near = exact.blocks(nodes, mean_design), local.blocks(nodes, mean_design)
    assert (near.variance > 0.99 * best.variance).all()
    # What the local predictor loses is in its variance.
    assert (np.abs(near.estimate - best.estimate) < 4 * np.sqrt(near.variance - best.variance)).all()
    assert_allclose(np.diagonal(local.trend.covariance), np.diagonal(exact.trend.covariance), rtol=0.15)


def test_the_fitted_coregionalisation_finds_the_correlation_without_common_places():
    positions = np.random.default_rng(3).uniform(0, 80, (800, 2))
    sites = Sites(positions, np.arange(800) % 2, np.arange(800))
    correlation = Correlation("exponential", 20)
    truth = CovarianceModel(np.diag([0.2, 0.4]), (Structure(np.array([[1, -1.6], [-1.6, 4]]), correlation),))
    both = Observations(sites, drawn(sites, truth, 4), np.eye(2)[sites.variable])
    alone = CovarianceModel.of_one(0.2, (1.0, correlation))
    sill = fit_coregionalisation(criteria.restricted_likelihood(both), alone, 4.4).model.structures[0].sill
    assert sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1]) == pytest.approx(-0.8, abs=0.12)
