from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import pytest

from dashboard.server import jobs
from dashboard.server.jobs import Turns

NEVER = 3600


def draw(turns):
    with turns.taken():
        return "drawn"


@pytest.fixture
def others():
    pool = ThreadPoolExecutor(2)
    yield pool
    pool.shutdown(wait=False)


def test_pages_wait_for_the_one_that_is_being_drawn(others):
    turns = Turns(NEVER)
    with turns.taken():
        waiting = [others.submit(draw, turns) for _ in range(2)]
        assert not wait(waiting, 0.1).done
    assert [page.result(30) for page in waiting] == ["drawn"] * 2


def test_a_slow_page_holds_up_no_other(others):
    turns = Turns(0.01)
    with turns.taken():
        assert others.submit(draw, turns).result(30) == "drawn"


def test_a_page_that_fails_passes_its_turn_on(others):
    turns = Turns(NEVER)
    with pytest.raises(ZeroDivisionError), turns.taken():
        raise ZeroDivisionError
    assert others.submit(draw, turns).result(30) == "drawn"


def test_a_page_lends_its_turn_while_it_waits_for_a_job_and_then_has_it_again(others, monkeypatch):
    turns, asked = Turns(NEVER), Event()
    monkeypatch.setattr(jobs, "drawing", turns)
    with turns.taken():
        job = jobs.start(("needs a turn", id(turns)), lambda _: asked.wait() and draw(turns))
        asked.set()
        assert jobs.wait_for_any([job], 30)
        later = others.submit(draw, turns)
        assert not wait([later], 0.1).done
    assert later.result(30) == "drawn"
