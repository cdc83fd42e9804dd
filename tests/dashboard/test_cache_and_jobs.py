import time
import weakref
from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Barrier, Event

import numpy as np
import pytest

from dashboard.server import jobs
from dashboard.server.cache import BoundedCache


def test_the_entry_used_longest_ago_goes_when_memory_is_full():
    cache = BoundedCache(max_bytes=2500, max_entries=10)
    for key in ("a", "b", "a", "c"):
        cache.get(key, lambda: np.zeros(125))
    assert [cache.peek(key) is not None for key in "abc"] == [True, False, True]
    assert cache.bytes == 2000


@pytest.mark.parametrize(("size", "kept"), [(100, 10), (400, 5), (1000, 3)])
def test_the_cache_outgrows_its_usual_size_only_for_a_few_large_entries(size, kept):
    cache = BoundedCache(max_bytes=3000, max_entries=100, usual_bytes=1000)
    for key in range(20):
        cache.get(key, lambda: np.zeros(size, np.uint8))
    assert cache.bytes == kept * size


def test_the_number_of_entries_is_bounded_too():
    cache = BoundedCache(max_bytes=10**9, max_entries=3)
    for key in range(10):
        cache.get(key, object)
    assert [key for key in range(10) if cache.peek(key)] == [7, 8, 9]


def test_an_array_counts_once_and_as_long_as_any_entry_holds_it():
    cache, prices = BoundedCache(max_bytes=10**6, max_entries=2), np.zeros(1000)
    cache.get("imputation", lambda: prices)
    cache.get("result", lambda: (prices[:10], np.zeros(10)))
    assert cache.bytes == 8080
    cache.get("other", lambda: None)
    assert cache.bytes == 8080
    cache.get("another", lambda: None)
    assert cache.bytes == 0


def test_visitors_who_ask_at_once_share_one_computation():
    cache, together, calls = BoundedCache(10**6, 10), Barrier(8), []

    def compute():
        calls.append(1)
        time.sleep(0.05)
        return object()

    def ask(_):
        together.wait()
        return cache.get("key", compute)

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(ask, range(8)))) == 1
    assert len(calls) == 1


def test_a_failure_is_not_cached():
    cache = BoundedCache(10**6, 10)
    with pytest.raises(ZeroDivisionError):
        cache.get("key", lambda: 1 / 0)
    assert cache.get("key", lambda: 5) == 5


def test_a_job_goes_on_while_it_is_watched_and_stops_once_it_is_not(monkeypatch):
    started, rounds = Event(), []

    def endless(progress):
        started.set()
        while True:
            progress(0.5)
            rounds.append(1)
            time.sleep(0.002)

    job = jobs.start("endless", endless)
    with jobs.watching([job]):
        started.wait()
        assert jobs.start("endless", endless) is job
        monkeypatch.setattr(jobs, "ABANDONED_AFTER_SECONDS", 0.0)
        seen = len(rounds)
        while len(rounds) < seen + 5 and not job.future.done():
            time.sleep(0.002)
        assert not job.future.done()
    assert isinstance(job.future.exception(timeout=60), CancelledError)


def test_what_a_crowd_leaves_behind_is_freed_once_the_server_is_idle(monkeypatch):
    monkeypatch.setattr(jobs, "_IDLE_SECONDS", 0)
    gate, litter = Event(), Event()
    litter.itself, alive = litter, weakref.ref(litter)
    started = [jobs.start(("crowd", number), lambda _: gate.wait(10)) for number in range(8)]
    assert jobs.crowded()
    gate.set()
    assert all(job.future.result() for job in started) and not jobs.crowded()
    del litter
    jobs.tidy_up()
    assert alive() is None
