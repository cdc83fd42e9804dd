import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dashboard.server import jobs
from krimi_engine.core.errors import InputError
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices import result
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.parallel.workers import Cores, Watched, _limits, available_cores, single_threaded_blas
from tests.validation.small import small_survey

PATIENCE_SECONDS = 60


def test_results_keep_the_order_of_the_pieces():
    second_done = threading.Event()

    def work(shared, piece):
        assert piece != 0 or second_done.wait(PATIENCE_SECONDS)
        second_done.set()
        return shared + piece

    assert list(Cores(2).map(work, 100, range(9))) == list(range(100, 109))


def test_few_pieces_run_ahead_of_the_caller():
    started = []
    results = Cores(2).map(list.append, started, range(100))
    next(results)
    results.close()
    assert len(started) <= 5


@pytest.mark.parametrize("count", [1, 3])
def test_a_failure_reaches_the_caller(count):
    with pytest.raises(ZeroDivisionError):
        list(Cores(count).map(divmod, 1, [1, 0, 2]))


def test_a_running_piece_stops_at_its_next_step_when_the_caller_leaves():
    begun, left, ended, steps = threading.Event(), threading.Event(), threading.Event(), []

    def step(_, number):
        steps.append(number)
        begun.set()
        left.wait(PATIENCE_SECONDS)

    def work(_, piece):
        if piece == "long":
            try:
                list(Cores(1).map(step, None, range(50)))
            finally:
                ended.set()

    results = Cores(2).map(work, None, ["short", "long"])
    next(results)
    assert begun.wait(PATIENCE_SECONDS)
    results.close()
    left.set()
    assert ended.wait(PATIENCE_SECONDS)
    assert steps == [0]


def test_progress_never_goes_back():
    shares = []
    workers = Watched(Cores(2), shares.append)
    for _ in range(3):
        list(workers.map(max, 0, range(4)))
    assert len(shares) == 12
    assert shares == sorted(set(shares))
    assert shares[-1] < 1


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def no_other_caller():
    """The limit is process-wide, and a page of an earlier test may have left work running."""
    deadline = time.monotonic() + 60
    while (_limits or jobs._running) and time.monotonic() < deadline:
        time.sleep(0.05)


def test_an_index_wakes_no_blas_thread(monkeypatch, no_other_caller):
    imputation, seen = run_imputation(small_survey(), Options("mi")), []
    for name in ("priced", "pool"):
        plain = getattr(result, name)
        monkeypatch.setattr(
            result, name, lambda *args, plain=plain, **named: seen.append(threads()) or plain(*args, **named)
        )
    with single_threaded_blas(), threadpool_limits(2):
        assert result.compute_index(imputation).index["index"].mean() == pytest.approx(100)
    assert seen == [{1}, {1}]


def two_callers_leave_in_their_order_of_coming():
    with single_threaded_blas(), threadpool_limits(2):
        first, second = single_threaded_blas(), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


def test_the_blas_limit_lasts_until_the_last_caller_leaves():
    """In a process of its own, where no thread of an earlier test can be a third caller."""
    script = "from tests.parallel import test_cores; test_cores.two_callers_leave_in_their_order_of_coming()"
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize(("cores", "used"), [(None, available_cores()), (1, 1), (10**6, available_cores())])
def test_local_cores_are_the_default(cores, used):
    with WorkOptions(cores=cores).workers() as workers:
        assert workers == Cores(used)


def test_cores_and_scheduler_exclude_each_other():
    with pytest.raises(InputError, match="only one"), WorkOptions(2, "unused").workers():
        pass


def test_prediction_errors_keep_to_the_cores_of_their_run(monkeypatch):
    imputation, used, spread = run_imputation(small_survey(), Options("kriging"), Cores(1)), [], Cores.map
    monkeypatch.setattr(Cores, "map", lambda cores, *given: used.append(cores.count) or spread(cores, *given))
    assert imputation.prediction_error.max() > 0
    assert used == [1]
