import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.indices.benchmarking import Benchmark, benchmark_draws, benchmark_within

PUBLISHED = {"000": 98.0, "001": 101.0, "010": 100.5, "011": 102.0}


@pytest.fixture
def regions(grid):
    return grid(side=4)


def parent_means(regions, draws):
    people, parent = regions.covariates["population"], regions.labels["parent"]
    weighted = pd.DataFrame(draws.T, index=regions.keys).mul(people, axis=0)
    return weighted.groupby(parent).sum().div(people.groupby(parent).sum(), axis=0)


@pytest.mark.parametrize("m", [1, 20])
@pytest.mark.parametrize("spread", [0, 2])
def test_every_imputation_meets_the_published_index(regions, m, spread):
    draws = 100 + spread * np.random.default_rng(0).normal(size=(m, 16))
    adjusted, notes = benchmark_draws(draws, regions, Benchmark(PUBLISHED), np.full(16, spread**2))
    np.testing.assert_allclose(parent_means(regions, adjusted).T, [list(PUBLISHED.values())] * m)
    assert "weighted by population" in str(notes[0])


def test_uncertain_districts_take_the_gap(regions):
    spread = np.where(np.arange(16) % 2, 2.0, 0.0)
    draws = 100 + spread * np.random.default_rng(0).normal(size=(50, 16))
    adjusted, _ = benchmark_draws(draws, regions, Benchmark(PUBLISHED), spread**2)
    # Certain districts follow only the common factor.
    np.testing.assert_allclose(adjusted[:, ::2], np.tile(adjusted[:, :1], 8), rtol=1e-7)


def test_benchmarked_draws_are_closer_to_the_truth_and_keep_their_level(regions):
    rng = np.random.default_rng(0)
    shared = regions.labels["parent"].factorize()[0]
    before, after, covered = [], [], []
    for _ in range(100):
        values = 100 + 1.5 * rng.normal(size=(201, 16)) + 2 * rng.normal(size=(201, 4))[:, shared]
        truth, draws = values[0], values[1:]
        benchmark = Benchmark(parent_means(regions, values[:1])[0].to_dict())
        adjusted, _ = benchmark_draws(draws, regions, benchmark, draws.var(axis=0, ddof=1))
        before.append(draws.mean(axis=0) - truth)
        after.append(adjusted.mean(axis=0) - truth)
        covered.append(np.abs(after[-1]) < 1.96 * adjusted.std(axis=0))
    assert np.std(after) < 0.6 * np.std(before)
    assert 0.93 < np.mean(covered) < 0.97


def test_the_sampling_variance_is_that_of_the_adjusted_index(regions):
    regions.labels.iloc[-1, 0] = "099"
    benchmark = Benchmark(dict.fromkeys([*PUBLISHED, "099"], 100))
    within = np.linspace(0.1, 1, 16)
    draws = np.full((2, 16), 100.0)
    found = benchmark_within(np.tile(within, (2, 1)), draws, regions, benchmark, within)
    resampled = 100 + np.sqrt(within) * np.random.default_rng(0).normal(size=(40_000, 16))
    expected = benchmark_draws(resampled, regions, benchmark, within)[0].var(axis=0)
    np.testing.assert_allclose(found[0], expected, rtol=0.04, atol=1e-9)
    assert found[0, -1] == pytest.approx(0, abs=1e-12)


def test_parents_without_a_value_follow_only_the_base(regions):
    draws = 100 + np.random.default_rng(0).normal(size=(5, 16))
    adjusted, notes = benchmark_draws(draws, regions, Benchmark({"000": 110}), np.ones(16))
    np.testing.assert_allclose(adjusted / draws, np.tile((adjusted / draws)[:, :1], 16))
    assert "001, 010, 011" in str(notes[1])


def test_a_published_index_far_from_the_survey_is_flagged(regions):
    draws = 100 + 0.1 * np.random.default_rng(0).normal(size=(20, 16))
    without_people = replace(regions, covariates=regions.covariates[["a"]])
    _, notes = benchmark_draws(draws, without_people, Benchmark(PUBLISHED), np.full(16, 0.01))
    assert "unweighted" in str(notes[0])
    assert (notes[-1].code, notes[-1].warning) == ("benchmark-conflict", True)


def test_a_benchmark_is_hashable_and_survives_json():
    benchmark = Benchmark(PUBLISHED, size="households")
    restored = Benchmark(**json.loads(json.dumps(asdict(benchmark))))
    assert {benchmark: 1}[restored] == 1


@pytest.mark.parametrize(
    "values", [(), {"000": -1}, {"000": float("nan")}, {"000": 1.02}, [("a", 99), ("a", 98)], [["a"]], 5]
)
def test_unusable_values_are_refused(values):
    with pytest.raises(InputError):
        Benchmark(values)


def test_an_unknown_parent_is_named(regions):
    with pytest.raises(InputError, match="names Atlantis"):
        benchmark_draws(np.full((2, 16), 100.0), regions, Benchmark({"Atlantis": 100}), np.ones(16))
