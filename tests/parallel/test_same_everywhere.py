"""One seed gives one result, to the last bit, wherever the work runs."""

import time

import pytest
from numpy.testing import assert_array_equal

from krimi_engine.datasets.bavaria import demo, demo_panel
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel.cluster import connect
from krimi_engine.parallel.workers import Cores
from krimi_engine.validation.cross_validation import cross_validate_methods, plan_validation
from krimi_engine.validation.folds import FoldScheme
from tests.validation.small import small_survey, write_small_survey

PLAN = plan_validation(small_survey(), Options(seed=3), FoldScheme(folds=8))


@pytest.mark.parametrize("method", METHODS)
def test_one_core_several_and_a_cluster(cluster, method):
    # The demo is large enough for several batches of products, which all separate methods form alike.
    survey = demo() if method == "krimi" else small_survey()
    options = Options(method, m=4, seed=3)
    alone = run_imputation(survey, options, Cores(1))
    with connect(cluster.address) as remote:
        for workers in (Cores(3), remote):
            other = run_imputation(survey, options, workers)
            assert_array_equal(other.prices, alone.prices)
            assert list(map(str, other.notes)) == list(map(str, alone.notes))


def test_the_command_writes_the_same_files_on_a_cluster(cluster, krimi, tmp_path):
    flags = [*write_small_survey(tmp_path), "--method", "krimi"]
    for name, where in {"here": ["--cores", 1], "there": ["--scheduler", cluster.address]}.items():
        assert krimi("impute", *flags, *where, "--out", tmp_path / name)[0] == 0
    for file in (tmp_path / "here").iterdir():
        assert file.read_bytes() == (tmp_path / "there" / file.name).read_bytes(), file.name
    there = krimi("validate", *flags, "--scheduler", cluster.address)
    assert there[0] == 0
    assert there == krimi("validate", *flags, "--cores", 1)


def test_an_interrupt_withdraws_the_work_from_the_cluster(cluster):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), connect(cluster.address) as workers:
        cross_validate_methods(PLAN, ["krimi"], workers, interrupt)
    with connect(cluster.address) as workers:
        deadline = time.monotonic() + 60
        while workers.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
            assert time.monotonic() < deadline


def test_a_worker_lost_in_mid_run_changes_nothing(cluster):
    methods = ["krimi", "kriging", "mi"]
    lost = []

    def kill_a_busy_worker(share):
        if not lost:
            # It may hold the shared survey, results not yet fetched, or running pieces.
            holdings = workers.client.has_what()
            address = max(holdings, key=lambda worker: len(holdings[worker]))
            lost.append(cluster.workers[address])
            lost[0].kill()
            assert holdings[address]

    with connect(cluster.address) as workers:
        checks = cross_validate_methods(PLAN, methods, workers, kill_a_busy_worker)
        assert len(workers.client.nthreads()) == 1
    for found, expected in zip(checks, cross_validate_methods(PLAN, methods, Cores(2)), strict=True):
        assert len(found.folds) == 8
        for trial, same in zip(found.folds, expected.folds, strict=True):
            assert_array_equal(trial.draws, same.draws)


@pytest.mark.parametrize("method", ["krimi-joint", "mi"])
def test_the_periods_of_a_panel_run_on_a_cluster(cluster, method):
    survey, options = demo_panel(), Options(method, m=4, history=3, periods="2025-10:")
    alone = run_imputation(survey, options, Cores(1))
    with connect(cluster.address) as remote:
        there = run_imputation(survey, options, remote)
    assert len(alone.series.tables) == 3
    for first, second in zip(alone.series.tables, there.series.tables, strict=True):
        assert_array_equal(first.prices, second.prices)
