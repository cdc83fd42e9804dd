"""The kriged elementary aggregates, against their official twins, gstat and a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.points_simulation import scores
from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.spatial import kriged_mean
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.covariance import CovarianceModel
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging
from krimi_engine.spatial.variogram import median_covariogram
from krimi_engine.survey.kriged_prices import kriged_prices
from krimi_engine.tools.points.changes import compare_periods
from krimi_engine.tools.points.example import random_field
from krimi_engine.tools.points.means import regional_means
from krimi_engine.tools.points.reading import read_points
from tests.tools.points.made_up import listings, write_map
from tests.tools.points.test_kriging import GSTAT, MODELS, POINTS


def one_cell(positions):
    return LocatedCells(
        np.asarray(positions, dtype=float), np.zeros(len(positions), dtype=int), np.zeros(1, dtype=int)
    )


def test_the_kriged_mean_matches_gstat():
    kriging = MeanKriging(one_cell(POINTS[["x", "y"]]), MODELS["exponential"])
    assert kriging.means(POINTS.price.to_numpy())[0] == pytest.approx(
        GSTAT["kriged_mean"]["estimate"], abs=1e-6
    )
    assert kriging.unit_variance[0] == pytest.approx(GSTAT["kriged_mean"]["variance"], abs=1e-6)
    assert_allclose(kriging.unit_variance_of(kriging.weights), kriging.unit_variance)


def test_a_large_cell_is_weighted_almost_as_well_as_exactly(monkeypatch):
    cells = one_cell(np.random.default_rng(0).normal(0, 15, (300, 2)))
    exact = MeanKriging(cells, MODELS["exponential"])
    monkeypatch.setattr(kriged_mean, "_MAX_EXACT", 100)
    sparse = MeanKriging(cells, MODELS["exponential"])
    assert_allclose(sparse.unit_variance_of(sparse.weights), sparse.unit_variance)
    monkeypatch.undo()
    assert_allclose(sparse.unit_variance, exact.unit_variance, rtol=0.03)
    assert_allclose(exact.unit_variance_of(sparse.weights), exact.unit_variance, rtol=0.03)


def test_outlets_at_one_address_share_a_vote_and_one_without_address_keeps_its_own():
    model = CovarianceModel.of_one(1e-9, (1.0, Correlation("exponential", 1)))
    cells = one_cell([[0, 0], [0, 0], [50, 0], [np.nan, np.nan]])
    assert_allclose(MeanKriging(cells, model).weights, [1 / 6, 1 / 6, 1 / 3, 1 / 3], atol=1e-6)


def test_the_covariogram_is_taken_around_the_median():
    positions, values = np.array([[0.0, 0], [1, 0], [2, 0], [3, 0]]), np.array([1.0, 2, 4, 100])
    # The deviations from the median 3 are −2, −1, 1 and 97.
    found = median_covariogram(positions, values, np.array([0, 1.5, 2.5, 3.5]))
    assert_allclose(found, [(2 - 1 + 97) / 3, (-2 - 97) / 2, -194])


def two_periods(correlated, seed=0):
    rng = np.random.default_rng(seed)
    before = listings(120, seed).assign(date="2023", expenditure=rng.uniform(1, 5, 120))
    before["region"] = np.where(before["lon"] < 11.2, "west", "east")
    pattern = random_field(positions_km(before[["lon", "lat"]].to_numpy()), 4, rng)
    if not correlated:
        before["price"], pattern = rng.permutation(before["price"]), rng.permutation(pattern)
    return before, before.assign(date="2024", price=before["price"] * np.exp(0.05 + 0.03 * pattern))


def test_without_spatial_correlation_every_kriged_figure_is_its_official_twin():
    before, after = two_periods(correlated=False)
    points = read_points(pd.concat([before, after]))
    changes = compare_periods(points, None, "2023", "2024").table.set_index(["region", "formula"])
    means = regional_means(points, None).table.set_index("region")
    for region, old in before.groupby("region"):
        new, shares = after["price"][old.index], old["expenditure"] / old["expenditure"].sum()
        relatives, quantities = new / old["price"], old["expenditure"] / old["price"]
        official = {
            "dutot": new.mean() / old["price"].mean(),
            "jevons": relatives.prod() ** (1 / len(old)),
            "bls-geometric": (relatives**shares).prod(),
            "laspeyres": (quantities * new).sum() / (quantities * old["price"]).sum(),
        }
        for formula, expected in official.items():
            assert_allclose(changes.loc[(region, formula), ["official", "kriged"]].astype(float), expected)
        assert means["kriged_mean"][region] == pytest.approx(new.mean())
        assert means["kriged_geometric_mean"][region] == pytest.approx(np.exp(np.log(new).mean()))


def test_with_correlation_the_weights_are_shown_and_give_the_figures():
    before, after = two_periods(correlated=True)
    found = compare_periods(read_points(pd.concat([before, after])), None, "2023", "2024")
    weights, kriged = found.weights, found.table.pivot(index="region", columns="formula", values="kriged")

    def weighted(column, values):
        return (weights[column] * values).groupby(weights["region"]).sum()

    relatives = after["price"] / before["price"]
    ratio = weighted("weight_in_ratios", after["price"]) / weighted("weight_in_ratios", before["price"])
    assert_allclose(kriged["dutot"], ratio)
    assert_allclose(kriged["jevons"], np.exp(weighted("weight_in_ratios", np.log(relatives))))
    assert_allclose(kriged["bls-geometric"], np.exp(weighted("weight_with_expenditure", np.log(relatives))))
    assert_allclose(kriged["laspeyres"], weighted("weight_with_expenditure", relatives))
    negative = (weights["weight_with_expenditure"] < 0).sum()
    assert found.table.query("formula == 'laspeyres'")["negative_weights"].sum() == negative > 0
    assert "negative-weights" in [note.code for note in found.notes]


@pytest.mark.parametrize("town_premium", [0, 0.15])
def test_with_clustered_outlets_kriging_beats_the_plain_mean_and_its_errors_hold(town_premium):
    found = scores(8, town_premium)
    error, coverage = found["rmse_of_area_mean"], found["coverage"]
    assert error["block kriging"] < error["kriged mean"] < 0.7 * error["plain mean"]
    assert coverage["plain mean"] < 0.6
    # Two standard deviations around 95 % for 128 regions.
    assert coverage[["kriged mean", "block kriging"]].between(0.91, 0.99).all()


def survey_of(tmp_path, town_effect):
    """In two regions, ten products at six outlets in one spot and four far apart."""
    rng = np.random.default_rng(0)
    east, north = np.array([0.1] * 6 + [0.02, 0.02, 0.18, 0.18]), np.array([0.1] * 6 + [0.02, 0.18] * 2)
    cells = [
        pd.DataFrame(
            {"region": region, "product": f"P{number}", "lon": west + east, "lat": 48 + north}
        ).assign(
            price=np.exp(
                rng.normal(0, 0.02, 10) + town_effect * rng.standard_normal(5)[[0] * 6 + [1, 2, 3, 4]]
            )
        )
        for number in range(10)
        for region, west in (("01", 11.0), ("02", 11.2))
    ]
    return load(pd.concat(cells), write_map(tmp_path / "map.geojson"))


@pytest.mark.parametrize(
    ("kind", "there", "back"), [("kriged", abs, abs), ("kriged-geometric", np.log, np.exp)]
)
def test_regional_prices_count_a_cluster_as_one_place(tmp_path, kind, there, back):
    survey = survey_of(tmp_path, town_effect=0.1)
    prices, variance, _ = kriged_prices(survey, survey.basket.index, kind)
    quotes = survey.quotes.assign(value=there(survey.quotes["price"]))
    by_place = quotes.groupby(["product", "region", "lon", "lat"])["value"].mean()
    assert_allclose(prices[:, :2], back(by_place.groupby(["product", "region"]).mean().unstack()), rtol=0.005)
    assert np.isnan(prices[:, 2]).all()
    assert np.nanmean(variance) == pytest.approx(0.1**2 / 5, rel=0.35)


@pytest.mark.parametrize(("kriged", "twin"), [("kriged", "mean"), ("kriged-geometric", "geometric")])
def test_the_index_and_its_within_variance_follow_the_elementary_choice(tmp_path, kriged, twin):
    from krimi_engine import impute

    def index(survey, elementary):
        shops = replace(survey, quotes=survey.quotes.assign(outlet=survey.quotes["row"].astype(str)))
        return impute(shops, method="regression", elementary=elementary).index[:2]

    unrelated, clustered = survey_of(tmp_path, town_effect=0), survey_of(tmp_path, town_effect=0.1)
    assert_allclose(*(index(unrelated, kind)[["index", "within"]] for kind in (kriged, twin)), rtol=1e-6)
    assert (index(clustered, kriged)["within"] > 1.5 * index(clustered, twin)["within"]).all()


def test_kriged_prices_without_coordinates_ask_for_them(tmp_path):
    survey = survey_of(tmp_path, town_effect=0)
    survey = replace(survey, quotes=survey.quotes.drop(columns=["lon", "lat"]))
    with pytest.raises(InputError, match="Add the columns lon and lat"):
        kriged_prices(survey, survey.basket.index, "kriged")
