"""Ranks, comparisons, breakdowns, real values, larger regions and the Monte Carlo error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from krimi_engine.core.errors import InputError
from krimi_engine.indices.aggregation import aggregate, parent_labels, parent_map
from krimi_engine.indices.benchmarking import Benchmark
from krimi_engine.indices.comparison import (
    break_down,
    compare,
    compare_neighbours,
    deflate,
    standings,
    verdicts,
)
from krimi_engine.indices.inference import (
    index_ranks,
    monte_carlo_error,
    plausible_maps,
    ranks_of,
    running_estimate,
)
from tests.indices.made_up import grid_regions, made_up_result, random_prices, with_choice

ON_REGION = {"reference": "region", "reference_region": "r004"}
REFERENCES = pytest.mark.parametrize("choice", [{}, {"reference": "population"}, ON_REGION])
NINE = grid_regions(9, {"population": np.arange(1, 10)}, {"parent": list("aaabbbccc")})


@pytest.fixture
def result():
    rng = np.random.default_rng(0)
    return made_up_result(
        random_prices(rng),
        weights=[1, 2, 3, 4, 5],
        groups=["a", "b", "a", "c", "b"],
        errors=rng.uniform(0, 0.02, (5, 9)),
        regions=NINE,
    )


def test_intervals_cover_a_truth_drawn_like_the_imputations():
    """Neighbours share their errors, a third of the map is surveyed, and every price has sampling error."""
    rng, count, trials = np.random.default_rng(1), 24, 150
    regions = grid_regions(count, labels={"parent": [str(position // 8) for position in range(count)]})
    covered = []
    for _ in range(trials):
        shared = rng.normal(0, 0.03, (21, 3)).repeat(8, axis=1) + rng.normal(0, 0.015, (21, count))
        maps = np.exp(rng.normal(0, 0.05, count) + shared * (np.arange(count) % 3 > 0))
        truth = maps[0] * (1 + rng.normal(0, 0.01, count))
        truth *= 100 / truth.mean()
        found = made_up_result(maps[None, 1:], errors=0.01**2, regions=regions)
        ranks, parents, real = index_ranks(found), aggregate(found).table, deflate(found, 1000.0)
        ratios = [compare(found, "r001", f"r{other:03}").ratio for other in (2, 3, 20)]
        covered.append(
            [
                pd.Series(ranks_of(truth), ranks.index).between(ranks["best"], ranks["worst"]).mean(),
                np.mean(
                    [r.lower < truth[1] / truth[o] < r.upper for r, o in zip(ratios, (2, 3, 20), strict=True)]
                ),
                (
                    abs(truth.reshape(3, 8).mean(axis=1) - parents["index"])
                    < parents["upper"] - parents["index"]
                ).mean(),
                (abs(1e5 / truth - real["real"]) < real["upper"] - real["real"]).mean(),
            ]
        )
    rank, *others = np.mean(covered, axis=0)
    print("coverage of rank, ratio, larger region and real value:", np.mean(covered, axis=0).round(3))
    # Ranks are whole numbers and both ends count, so their interval covers a little more.
    assert 0.95 < rank < 0.99
    assert others == pytest.approx([0.95] * 3, abs=0.02)


def test_ties_share_the_best_rank():
    values = np.random.default_rng(0).integers(0, 6, (4, 12))
    assert (ranks_of(values) == stats.rankdata(-values, "min", axis=1)).all()


def test_plausible_maps_reproduce_rubins_interval(result):
    maps = plausible_maps(result.draws, result.within / 100, 100_000, np.random.default_rng(0))
    rubin = replace(result, within=result.within / 100).index
    assert np.ptp(np.quantile(maps, [0.025, 0.975], axis=0), axis=0) == pytest.approx(
        (rubin["upper"] - rubin["lower"]).to_numpy(), rel=0.02
    )


def test_an_error_that_two_regions_share_does_not_blur_their_comparison():
    swing = np.linspace(0.8, 1.2, 20)[:, None]
    found = made_up_result([np.hstack([swing * [1.02, 1.0], np.ones((20, 2))])], errors=1e-6)
    assert found.index.loc[0, "lower"] < found.index.loc[1, "index"]
    answer = compare(found, "r000", "r001")
    assert (answer.ratio.value, answer.verdict) == (pytest.approx(1.02), "higher")
    assert answer.worth_in_first(1000).value == pytest.approx(1020)
    worth = answer.worth_in_second(1020)
    assert worth.lower < worth.value == pytest.approx(1000) and worth.upper > 1000


def test_two_surveyed_regions_are_compared_by_their_sampling_errors():
    answer = compare(made_up_result([[[1.05, 1.0]] * 5], errors=[0.03**2, 0.04**2]), "r000", "r001")
    assert answer.chance == pytest.approx(stats.norm.cdf(np.log(1.05) / 0.05))
    assert answer.ratio.upper == pytest.approx(1.05 * np.exp(1.959964 * 0.05))
    assert answer.verdict == "undecided"


def test_a_reference_region_adds_no_error_to_other_comparisons(result):
    rebased = with_choice(result, **ON_REGION)
    plain, other = (compare(found, "r000", "r001").ratio for found in (result, rebased))
    assert other.upper / other.value == pytest.approx(plain.upper / plain.value)
    assert standings(rebased).loc["r004", "verdict"] == "undecided"


def test_a_region_equals_itself(result):
    answer = compare(result, "r002", "r002")
    assert (answer.ratio.lower, answer.ratio.upper, answer.verdict) == (1, 1, "undecided")


def test_a_clear_verdict_is_an_interval_that_leaves_out_100():
    rng = np.random.default_rng(2)
    found = made_up_result(np.exp(rng.normal(0, 0.02, (1, 5, 60)) + rng.normal(0, 0.08, 60)), errors=1e-4)
    verdict = standings(found)["verdict"].to_numpy()
    assert ((verdict == "higher") == (found.index["lower"] > 100)).all()
    assert ((verdict == "cheaper") == (found.index["upper"] < 100)).all()
    assert verdicts(np.array([0.01, 0.05, 0.5, np.nan, 0.95, 0.99])) == [
        *("cheaper", "likely-cheaper", "undecided", "undecided", "likely-higher", "higher")
    ]


def test_without_any_variance_nothing_is_claimed():
    found = made_up_result([[[1, 2, 3]]])
    assert index_ranks(found)["rank"].tolist() == [3, 2, 1]
    assert index_ranks(found)["best"].isna().all()
    assert np.isnan(compare(found, "r000", "r002").chance)
    assert set(standings(found)["verdict"]) == {"undecided"}
    assert deflate(found, 1.0)["lower"].isna().all()


def test_neighbours_are_those_that_border_or_else_the_nearest(result):
    corner = compare_neighbours(result, "r000")
    assert set(corner.index) == {"r001", "r003", "r004"} and corner["borders"].all()
    assert corner.loc["r003", "ratio"] == compare(result, "r003", "r000").ratio.value
    shapes = NINE.shapes.copy()
    shapes[0] = shapely.box(1, 0.1, 1.1, 0.2)
    island = compare_neighbours(
        made_up_result(result.imputation.prices, regions=replace(NINE, shapes=shapes)), "r000"
    )
    assert set(island.index) == {"r002", "r005", "r008"} and not island["borders"].any()


def test_breakdown_of_a_worked_example():
    found = made_up_result(
        [[[12, 8]], [[2, 2]], [[3, 5]]],
        weights=[5, 3, 2],
        groups=["home", "food", "food"],
        surveyed=[[1], [1], [0]],
    )
    parts = break_down(found, "r000")
    assert parts.products["points"].to_dict() == pytest.approx({"p0": 10, "p2": -5, "p1": 0})
    assert parts.products.loc["p2", ["price", "reference_price", "percent"]].tolist() == [3, 4, -25]
    food = parts.groups.loc["food", ["points", "percent", "weight", "quotes", "surveyed_share"]]
    assert food.tolist() == pytest.approx([-5, -10, 0.5, 3, 0.6])


@REFERENCES
def test_breakdown_adds_up(result, choice):
    found = with_choice(result, groups=("a", "b"), **choice)
    parts = break_down(found, "r002")
    assert parts.groups["points"].sum() == pytest.approx(found.index.loc[2, "index"] - 100)
    by_group = parts.products.groupby("group")["points"].sum()
    assert by_group.to_dict() == pytest.approx(parts.groups["points"].to_dict())


def test_breakdown_of_one_group_has_the_interval_of_the_index(result):
    found = with_choice(result, groups=("a",))
    assert 100 + break_down(found, "r002").groups.loc["a", "upper"] == pytest.approx(
        found.index.loc[2, "upper"]
    )


def test_breakdown_shows_what_benchmarking_added(result):
    found = with_choice(result, benchmark=Benchmark(values=(("a", 110), ("b", 100), ("c", 90))))
    added = found.index.loc[0, "index"] - result.index.loc[0, "index"]
    assert abs(added) > 1
    assert break_down(found, "r000").adjustment == pytest.approx(added)


def test_deflation_divides_by_the_published_level_and_its_bounds():
    found = made_up_result([[[0.99, 1.01, 1], [1.0, 1.0, 1], [1.04, 0.96, 1]]], errors=0.0)
    table = deflate(found, pd.Series({"r001": -900.0, "r000": 1000.0, "elsewhere": 5.0}))
    assert table["real"].tolist()[:2] == pytest.approx([1000 / 1.01, -900 / 0.99])
    margin = stats.t.ppf(0.975, 2) * np.sqrt(4 / 3 * 0.0007)
    assert table["upper"].tolist()[:2] == pytest.approx([1000 / (1.01 - margin), -900 / (0.99 + margin)])
    assert table.loc["r002"].drop("name").isna().all()
    with pytest.raises(InputError, match="no value for any region"):
        deflate(found, pd.Series({"elsewhere": 5.0}))


def test_deflation_can_turn_a_ranking_round():
    table = deflate(made_up_result([[[1.2, 0.8]]], errors=1e-6), pd.Series({"r000": 110.0, "r001": 100.0}))
    assert table[["nominal_rank", "rank", "best", "worst"]].to_numpy().tolist() == [
        [1, 2, 2, 2],
        [2, 1, 1, 1],
    ]


def test_larger_regions_are_weighted_by_population(result):
    found = aggregate(result)
    assert found.by_population and not found.notes
    assert found.table.loc["b", "index"] == pytest.approx(
        np.average(result.index["index"][3:6], weights=[4, 5, 6])
    )


@REFERENCES
def test_sampling_error_of_larger_regions_matches_repeated_sampling(choice):
    rng = np.random.default_rng(4)
    prices = random_prices(rng, 3, 1)
    stated = aggregate(made_up_result(prices, errors=0.02**2, regions=NINE, **choice)).table
    resampled = prices * (1 + 0.02 * rng.standard_normal((3, 2000, 9)))
    found = aggregate(made_up_result(resampled, regions=NINE, **choice)).table
    assert (stated["upper"] - stated["lower"]).tolist() == pytest.approx(
        (found["upper"] - found["lower"]).tolist(), rel=0.05
    )


def test_the_whole_map_is_exactly_100(result):
    regions = grid_regions(9, labels={"parent": "all"})
    table = aggregate(made_up_result(result.imputation.prices, errors=0.01, regions=regions)).table
    assert table.loc["all", ["lower", "upper"]].tolist() == pytest.approx([100, 100])


def test_aggregation_says_what_it_lacks():
    labels = {"code": list("wxyz"), "zone": ["n", "n", "s", ""], "zone_name": ["North", "North", "South", ""]}
    found = made_up_result([[[1, 2, 3, 4]]], regions=grid_regions(4, labels=labels))
    assert parent_labels(found.survey.regions) == ["zone"]
    zones = aggregate(found, "zone")
    assert zones.table[["name", "index", "regions"]].to_numpy().tolist() == [
        ["North", 60, 2],
        ["South", 120, 1],
    ]
    merged = parent_map(found.survey.regions, "zone")
    assert merged.names == ("North", "South")
    assert shapely.area(merged.shapes) == pytest.approx([0.02, 0.01])
    assert [note.code for note in zones.notes] == ["aggregate-unweighted", "aggregate-without-parent"]
    with pytest.raises(InputError, match="no column 'parent'"):
        aggregate(found)


def test_monte_carlo_error_is_the_spread_between_reruns():
    rng = np.random.default_rng(5)
    runs = [made_up_result(np.exp(rng.normal(0, 0.05, (1, 20, 9))), errors=0.05**2) for _ in range(200)]
    spread = np.std([run.pooled.estimate for run in runs], axis=0).mean()
    assert np.mean([monte_carlo_error(run).typical_error for run in runs]) == pytest.approx(spread, rel=0.06)


def test_needed_m_follows_the_share_of_imputation_variance():
    # B = 100 points² in both regions, and U = 100 in the first: its share is a half, the second's is 1.
    prices = [[[0.9, 1.1], [1, 1], [1.1, 0.9]]]
    half = monte_carlo_error(made_up_result(prices, errors=0.01 / (1 + 0.02 / 3)))
    assert (half.m_for_reading, half.m_for_publishing) == (8, 50)
    assert monte_carlo_error(made_up_result(prices)).m_for_publishing == 99
    assert running_estimate(made_up_result(prices), "r000")["mean"].tolist() == pytest.approx([90, 95, 100])


def test_monte_carlo_error_of_a_full_survey_and_of_one_imputation():
    assert monte_carlo_error(made_up_result([[[1, 2]] * 3], errors=0.01)).typical_error == 0
    with pytest.raises(InputError, match="only one imputation"):
        monte_carlo_error(made_up_result([[[1, 2]]]))
