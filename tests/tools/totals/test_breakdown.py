from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine.core.errors import InputError
from krimi_engine.tools.totals.breakdown import errors
from krimi_engine.tools.totals.districts import spatial_weights
from krimi_engine.tools.totals.example import EXAMPLE_OPTIONS, example_input
from krimi_engine.tools.totals.inputs import DisaggregationInput
from krimi_engine.tools.totals.options import DisaggregationOptions
from krimi_engine.tools.totals.run import disaggregate


def run(regions, figures, truth=None, links=None, **options):
    options = {"indicators": "a,b", "size": "population"} | options
    return disaggregate(DisaggregationInput(regions, figures, links, truth), DisaggregationOptions(**options))


def codes(breakdown):
    return {note.code: note for note in breakdown.notes}


@pytest.mark.parametrize("size", ["population", None])
@pytest.mark.parametrize("estimator", ["bayes", "ml"])
def test_every_draw_adds_up_and_an_only_district_is_reproduced(country, estimator, size):
    regions, _, totals = country
    result = run(regions, totals, estimator=estimator, size=size)
    values = pd.DataFrame(np.vstack([result.estimates["estimate"], result.draws]).T, index=regions.keys)
    sums = values.groupby(regions.labels["parent"]).sum()
    np.testing.assert_allclose(sums, np.tile(totals.to_numpy()[:, None], 201), rtol=1e-11)
    assert (result.estimates.iloc[-1, 1:] == totals["099"]).all()
    assert (result.draws[:, :-1].std(axis=0) > 0).all()


def test_without_the_gain_nothing_is_forced_to_add_up(country):
    regions, _, totals = country
    result = run(regions, totals, gain=False)
    assert result.estimates["estimate"].iloc[-1] != pytest.approx(totals["099"], rel=1e-4)
    assert "no-gain" in codes(result)


def test_means_are_totals_per_head(country):
    regions, _, totals = country
    people = regions.covariates["population"]
    means = totals / people.groupby(regions.labels["parent"]).sum()
    as_means, as_totals = run(regions, means, mean=True), run(regions, totals)
    np.testing.assert_allclose(as_means.draws * people.to_numpy(), as_totals.draws, rtol=1e-8)
    np.testing.assert_allclose(as_means.hierarchy.split * people, as_totals.hierarchy.split)
    np.testing.assert_allclose(as_means.hierarchy.split, means[regions.labels["parent"]])


@pytest.mark.parametrize("estimator", ["bayes", "ml"])
def test_units_do_not_matter(country, estimator):
    regions, _, totals = country
    other = replace(regions, covariates=regions.covariates * [1e-3, 1e6, 1] + [0, 5e7, 0])
    first, second = run(regions, totals, estimator=estimator), run(other, totals * 100, estimator=estimator)
    np.testing.assert_allclose(second.estimates.iloc[:, 1:], 100 * first.estimates.iloc[:, 1:], rtol=1e-5)


def test_good_indicators_beat_the_split_and_their_slopes_are_found(country):
    regions, truth, totals = country
    result = run(regions, totals, truth, weights="none")
    slopes = result.parameters.set_index("term")
    assert slopes.loc["a", "lower"] < 3 < slopes.loc["a", "upper"]
    assert slopes.loc["b", "lower"] < -1 < slopes.loc["b", "upper"]
    assert result.accuracy["method"].tolist() == ["bayes", "bayes", "ml", "ml", "split"]
    assert "beats-split" in codes(result)
    assert "beats-split" in codes(run(regions, totals))


@pytest.mark.parametrize("truth_known", [True, False])
def test_a_model_that_does_not_beat_the_split_says_so(country, truth_known):
    regions, truth, totals = country
    result = run(regions, totals, truth if truth_known else None, size=None, indicators="b")
    assert codes(result)["split-not-beaten"].warning
    assert "does not beat the split by population" in str(codes(result)["split-not-beaten"])


def test_errors_by_hand():
    found = errors(np.array([110.0, 170, 5]), np.array([100.0, 200, np.nan]))
    assert (found.rmse, found.mae, found.mape) == pytest.approx((500**0.5, 20, 12.5))
    assert errors(np.ones(2), np.array([0.0, 2])).mape is None


def test_negative_values_of_a_positive_quantity_come_with_a_warning(country):
    regions, _, totals = country
    skewed = totals * np.where(np.arange(len(totals)) % 3, 0.01, 1)
    result = run(regions, skewed, size=None, form="additive")
    worst = result.estimates["estimate"].lt(0).idxmax()
    assert result.estimates["estimate"][worst] < 0
    assert regions.names[worst] in str(codes(result)["negative-estimate"])
    assert codes(result)["negative-estimate"].warning
    assert codes(result)["negative-draws"].warning
    balance = run(regions, totals - totals.mean(), size=None)
    assert not {"negative-estimate", "negative-draws"} & set(codes(balance))


@pytest.mark.parametrize("estimator", ["bayes", "ml"])
@pytest.mark.parametrize("per_head", [0, 7])
def test_one_value_per_head_everywhere_is_returned_as_it_is(country, estimator, per_head):
    regions = country[0]
    truth = per_head * regions.covariates["population"]
    result = run(regions, truth.groupby(regions.labels["parent"]).sum(), estimator=estimator)
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(result.estimates[column], truth, rtol=1e-8, atol=1e-4)


def test_repeated_indicators_are_dropped_and_terms_are_understood(country):
    regions, _, totals = country
    table = regions.covariates
    extended = table.assign(twice=2 * table["a"] + 1, flat=3.0, jobs=table["population"] * 0.4 + table["b"])
    result = run(replace(regions, covariates=extended), totals, indicators="a,twice,flat,log(b),jobs")
    assert result.parameters["term"].tolist() == ["rho", "a", "log(b)", "jobs"]
    assert "twice, flat" in str(codes(result)["indicator-dropped"])
    assert "I(jobs / population)" in str(codes(result)["indicator-is-a-count"])


def test_more_indicators_than_parents_need_the_prior(grid):
    regions = grid(side=4)
    totals = pd.Series([5e6, 7e6, 6e6, 9e6], index=["000", "001", "010", "011"])
    many = "a,b,a^2,b^2,a:b"
    result = run(regions, totals, indicators=many)
    assert np.isfinite(result.draws).all()
    assert "few-parents" in codes(result)
    with pytest.raises(InputError, match="there are 4"):
        run(regions, totals, indicators=many, estimator="ml")


def test_the_sensitivity_table_shows_what_other_weights_would_give(country):
    regions, truth, totals = country
    links = np.random.default_rng(0).exponential(size=(64, 64))
    result = run(regions, totals, truth, links)
    table = result.sensitivity.set_index("weights")
    assert table.index.tolist() == ["matrix", "inverse-distance", "contiguity", "none"]
    assert table.loc["matrix", "largest_change_percent"] == 0
    other = run(regions, totals, truth, weights="contiguity")
    change = 100 * (other.estimates["estimate"] / result.estimates["estimate"] - 1).abs()
    assert table.loc["contiguity", "mean_change_percent"] == pytest.approx(change.mean())
    assert table.loc["contiguity", "mape"] == pytest.approx(other.against_truth.model.mape)


def test_the_weights_that_made_the_data_are_chosen(grid):
    regions = grid(side=12)
    weights = spatial_weights(regions, "contiguity")[0].toarray()
    values = np.linalg.solve(np.eye(144) - 0.9 * weights, 5 + np.random.default_rng(0).normal(size=144))
    means = pd.Series(values, regions.keys).groupby(regions.labels["parent"]).mean()
    result = run(regions, means, mean=True, size=None, indicators="")
    assert result.options.weights == "contiguity"
    assert {"weights-chosen", "unweighted-mean"} <= set(codes(result))


def test_a_ring_around_a_city_and_an_island_get_sound_weights(grid):
    regions = grid(side=3)
    city = shapely.box(10.35, 10.35, 10.4, 10.4)
    regions.shapes[[0, 4, 8]] = [city, regions.shapes[4].difference(city), shapely.box(15, 15, 16, 16)]
    by_distance, _ = spatial_weights(regions, "inverse-distance")
    by_border, notes = spatial_weights(regions, "contiguity")
    assert by_distance[0].argmax() == 4
    assert by_distance.max() < 0.5
    np.testing.assert_allclose([by_distance.sum(axis=1), by_border.sum(axis=1)], 1)
    assert regions.names[8] in str(notes[0])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"parent": "land"}, "no column 'land'"),
        ({"indicators": "jobs"}, "no numeric column 'jobs'"),
        ({"indicators": "log(a)"}, "has no value for District"),
        ({"size": "a"}, "zero or negative"),
        ({"weights": "matrix"}, "need a file"),
        ({"rho": float("nan")}, "`rho` is nan"),
        ({"rho": 0.5, "weights": "none"}, "rho is 0"),
        ({"draws": 0}, "`draws` is 0"),
    ],
)
def test_bad_options_name_their_cause(country, options, said):
    with pytest.raises(InputError, match=said) as caught:
        run(country[0], country[2], **options)
    assert caught.value.message.render("de") != str(caught.value)


def test_the_example_beats_the_split_and_the_gain_beats_no_gain():
    result = disaggregate(example_input(), EXAMPLE_OPTIONS)
    scores = result.accuracy[["rmse", "mae", "mape"]].to_numpy()
    bayes_gain, bayes_plain, ml_gain, ml_plain, split = scores
    assert (bayes_gain < np.minimum(bayes_plain, split)).all()
    assert (ml_gain < np.minimum(ml_plain, split)).all()
    areas = [shapely.area(regions.shapes).sum() for regions in (result.parents, result.regions)]
    assert areas[0] == pytest.approx(areas[1], rel=1e-4)
    assert "Oberbayern" in result.parents.names


def test_totals_without_a_size_grow_in_proportion_to_a_count(country):
    regions = country[0]
    jobs = np.random.default_rng(0).lognormal(8, 1.2, len(regions))
    regions = replace(regions, covariates=regions.covariates.assign(jobs=jobs))
    totals = pd.Series(3 * jobs).groupby(regions.labels["parent"].to_numpy()).sum()
    result = run(regions, totals, size=None, indicators="jobs", form="multiplicative")
    assert "jobs" in str(codes(result)["indicators-as-logs"])
    np.testing.assert_allclose(result.estimates["estimate"], 3 * jobs, rtol=0.05)
