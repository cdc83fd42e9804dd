import os
import subprocess
import sys
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_array_equal

from krimi_engine.datasets.bavaria import demo_panel
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel import workers as processes
from krimi_engine.parallel.workers import Cores
from tests.parallel.pieces import ends, until, wait_for_a_spare, where


@pytest.fixture
def home():
    wait_for_a_spare()
    return os.getpid()


def test_pieces_are_shared_out_and_keep_their_order(home):
    pieces, places = zip(*Cores(2).map(where, (home, None, None), range(20)), strict=True)
    assert pieces == tuple(range(20))
    assert len(set(places)) >= 2


def test_a_period_in_another_process_takes_the_same_path(home, monkeypatch):
    answers, ask = [], processes._Worker.ask
    monkeypatch.setattr(processes._Worker, "ask", lambda *given: answers.append(ask(*given)) or answers[-1])
    options = Options(m=4, history=0, periods="2025-09:")
    shared, alone = (run_imputation(demo_panel(), options, Cores(count)) for count in (2, 1))
    assert any(answer[0] is True for answer in answers)
    for found, expected in zip(shared.series.tables, alone.series.tables, strict=True):
        assert_array_equal(found.prices, expected.prices)


def test_an_error_is_raised_here(home):
    with pytest.raises(LookupError, match=str(home)):
        list(Cores(2).map(where, (home, "fail", None), range(4)))


def test_the_piece_of_a_lost_process_runs_here_and_another_takes_its_place(home):
    assert list(Cores(2).map(where, (home, "die", None), range(6))) == [(n, home) for n in range(6)]
    wait_for_a_spare()


def test_a_piece_is_stopped_when_the_caller_leaves(home, tmp_path):
    scheduler = processes.Scheduler(where, (home, "hang", tmp_path))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(scheduler.run, 0)
        assert until(lambda: any(tmp_path.iterdir()))
        spare = psutil.Process(int(next(tmp_path.iterdir()).name))
        scheduler.close()
    assert isinstance(running.exception(), CancelledError)
    assert ends(spare)


def test_a_script_needs_no_main_guard_and_leaves_no_process_when_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path.append({str(Path(__file__).parents[2])!r})\n"
        "print('begun', flush=True)\n"
        "from tests.parallel.pieces import wait_for_a_spare\n"
        "wait_for_a_spare(); print('joined', flush=True); input()\n",
        "utf-8",
    )
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert [process.stdout.readline().strip() for _ in range(2)] == [b"begun", b"joined"]
        (spare,) = psutil.Process(process.pid).children()
        process.kill()
    assert ends(spare)
