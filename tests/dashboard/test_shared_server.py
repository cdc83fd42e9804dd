"""The bounds of a server for a department, and what it prepares while idle."""

import time
from contextlib import closing
from contextvars import copy_context
from dataclasses import replace
from itertools import product
from weakref import WeakValueDictionary

import numpy as np
import pytest

from benchmarks.dashboard_client import Client, running_dashboard
from dashboard.server import cache, holdings, imputations, jobs, setup
from dashboard.server.cache import BoundedCache, Owner, cached, from_disk, owner, shared, size_of
from krimi_engine import InputError, load
from krimi_engine.datasets.bavaria import demo
from krimi_engine.imputation.methods import without_unused
from krimi_engine.imputation.models import covariance_grid, fields
from krimi_engine.imputation.models import interface as completed_tables
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.io.files import Upload
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.covariates import AddedCovariate
from tests.imputation.surveys import grid_map, simulate
from tests.validation.small import small_survey


@pytest.fixture
def limited(monkeypatch):
    monkeypatch.setattr(setup, "settings", replace(setup.settings, max_visitors=2, upload_memory_mb=1))
    monkeypatch.setattr(holdings, "_by_secret", {})


def file_of(size):
    return {"prices": Upload("prices.csv", np.random.default_rng(size).bytes(size))}


def test_uploads_are_bounded_in_memory_and_in_number(limited):
    holdings.keep("a", files=file_of(600_000))
    with pytest.raises(InputError, match=r"no room.*1 MB"):
        holdings.keep("b", files=file_of(500_000))
    assert not holdings.holdings_of("b").files
    holdings.keep("b", files=file_of(10))
    with pytest.raises(InputError, match="2 visitors"):
        holdings.keep("c", files=file_of(10))
    holdings.keep("a", files=file_of(900_000))


def test_an_upload_expires_with_all_that_was_made_of_it(limited):
    files = file_of(10)
    holdings.keep("a", files=files)
    cached(key := ("made of it", files["prices"].sha256), lambda: 1)
    holdings.holdings_of("a").used_at -= 3600 * setup.settings.keep_hours + 1
    assert not holdings.holdings_of("a").files
    assert shared.peek(key) is None


def test_a_published_survey_takes_no_uploads_and_a_bounded_number_of_visitors():
    with running_dashboard(
        "--example", "us-rents", "--no-uploads", "--max-visitors", 2, "--no-prepare"
    ) as address:
        with closing(Client(address, "upload")) as first, closing(Client(address, survey="demo")) as second:
            assert not first.last.elements("file_uploader")
            assert "do not have" in second.last.elements("alert")[0].body
            with closing(Client(address, "glossary")) as third:
                assert "as many as it takes" in third.last.elements("alert")[0].body
        for _ in range(100):
            with closing(Client(address, "glossary")) as later:
                if not (alerts := later.last.elements("alert")):
                    break
            time.sleep(0.1)
        assert not alerts


def finished(job):
    """Watched, as by a page: on a slow machine it would otherwise be given up after five seconds."""
    with jobs.watching([job]):
        return job.future.result()


@pytest.mark.parametrize("method", ["krimi-joint", "krimi"])
def test_a_result_is_the_same_whatever_was_computed_before(method, monkeypatch):
    monkeypatch.setattr(setup, "settings", replace(setup.settings, prepare=True))
    survey, options = replace(small_survey(), example="demo"), Options(method, m=7, iterations=20)
    expected = run_imputation(survey, options).prices
    finished(imputations.imputation_job(Study(Inputs.of(survey), replace(options, m=3))))
    np.testing.assert_array_equal(
        finished(imputations.imputation_job(Study(Inputs.of(survey), options))).prices, expected
    )
    shared.forget(None)
    np.testing.assert_array_equal(
        finished(imputations.imputation_job(Study(Inputs.of(survey), options))).prices, expected
    )


@pytest.mark.parametrize("method", imputations.default_methods(small_survey()))
@pytest.mark.parametrize(
    ("example", "seed", "stored"), [("demo", 0, True), ("demo", 1, False), (None, 0, False)]
)
def test_a_restart_finds_the_opening_columns_of_built_in_surveys_only(
    method, example, seed, stored, tmp_path, monkeypatch
):
    monkeypatch.setenv("KRIMI_CACHE", str(tmp_path))
    monkeypatch.setattr(setup, "settings", replace(setup.settings, prepare=True))
    survey, options = replace(small_survey(), example=example), Options(method, m=7, seed=seed, iterations=20)
    runs, found = [], []
    monkeypatch.setattr(
        imputations, "run_imputation", lambda *given, **rest: runs.append(1) or run_imputation(*given, **rest)
    )
    for _ in range(2):
        shared.forget(None)
        monkeypatch.setattr(jobs, "_finished", WeakValueDictionary())
        result = compute_index(finished(imputations.opening_job(Study(Inputs.of(survey), options))))
        found.append((result.index.to_csv(), result.imputations.to_csv(), list(map(str, result.notes))))
    assert found[0] == found[1]
    assert len(runs) == (1 if stored else 2)
    # The other methods store their range, which no seed changes.
    assert any(tmp_path.iterdir()) == (stored or (bool(example) and method != "krimi-joint"))


def test_a_built_in_survey_with_a_visitors_covariate_leaves_nothing_on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("KRIMI_CACHE", str(tmp_path))
    monkeypatch.setattr(setup, "settings", replace(setup.settings, prepare=True))
    built_in = replace(small_survey(), example="demo")
    output = AddedCovariate("output", tuple((key, 1.0 + at) for at, key in enumerate(built_in.regions.keys)))
    study = Study(Inputs.of(built_in), Options(m=2, iterations=20, covariates=("output",)))
    finished(imputations.imputation_job(study.revised(added=Additions(covariates=(output,)))))
    assert not list(tmp_path.iterdir())


def test_runs_share_a_stage_only_where_it_is_the_same(monkeypatch):
    monkeypatch.setattr(fields, "MAX_EXACT_REGIONS", 20)
    monkeypatch.setattr(covariance_grid, "MAX_REGIONS_FOR_GRID", 10)
    survey = load(simulate(seed=4)[0], grid_map(6, income=np.arange(36.0) % 7))
    changes = [
        {},
        {"seed": 1},
        {"correlation": "gaussian"},
        {"range_km": 50},
        {"covariates": ()},
        {"kriging": "simple"},
        {"scale": "level"},
        {"elementary": "median"},
        {"min_variation_percent": 9},
    ]
    for change, method in product(changes, ["kriging", "krimi-joint", "krimi", "krimi-pspline"]):
        options = without_unused(Options(method, m=3, iterations=20, **change))
        found, expected = (
            finished(imputations.imputation_job(Study(Inputs.of(survey), options))),
            run_imputation(survey, options),
        )
        np.testing.assert_array_equal(found.prices, expected.prices)
        assert (found.notes, found.options) == (expected.notes, expected.options)


def test_a_damaged_file_of_the_disk_cache_is_computed_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("KRIMI_CACHE", str(tmp_path))
    assert cache.from_disk("key", lambda: 1) == cache.from_disk("key", lambda: 2) == 1
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert cache.from_disk("key", lambda: 3) == 3


def test_prepared_work_gives_way_to_a_real_request(monkeypatch):
    monkeypatch.setattr(jobs, "_IDLE_SECONDS", 0)
    monkeypatch.setattr(jobs, "_running", {})

    def interrupted(progress):
        jobs._running["a visitor's"] = jobs.Job()
        progress(0.5)

    jobs.expect([("likely", lambda _: "ready"), ("less likely", interrupted), ("unlikely", lambda _: 0)])
    assert [jobs.prepare_next() for _ in range(3)] == [True, True, False]
    assert (shared.peek("likely"), shared.peek("less likely", "absent")) == ("ready", "absent")


def test_a_page_does_not_wait_for_the_list_of_what_may_come_next(monkeypatch):
    monkeypatch.setattr(jobs, "_IDLE_SECONDS", 0)
    monkeypatch.setattr(jobs, "_running", {})
    listed = []

    def likely():
        listed.append(True)
        yield "listed late", lambda _: "ready"

    jobs.expect(likely())
    assert not listed
    assert [jobs.prepare_next(), jobs.prepare_next(), shared.peek("listed late")] == [True, False, "ready"]


def test_a_result_that_a_page_holds_is_found_though_the_cache_has_dropped_it(monkeypatch):
    """Columns that are too large for the cache together would otherwise be computed in turn for ever."""
    monkeypatch.setattr(shared, "max_bytes", 1000)
    runs = []

    def started(name):
        job = jobs.start(("too large", name), lambda _: runs.append(name) or np.zeros(1000))
        job.future.result()
        return job

    held = [started("first"), started("second")]
    assert shared.peek(("too large", "first")) is None
    assert started("first").future.result() is held[0].future.result()
    assert runs == ["first", "second"]


def test_tables_on_disk_count_for_less_and_a_large_survey_takes_fewer_of_them(monkeypatch):
    monkeypatch.setattr(completed_tables, "MAX_BYTES_IN_MEMORY", 0)
    assert size_of(completed_tables.allocate((2, 1000))[-1]) == size_of(np.zeros(2000)) // 8
    assert imputations.automatic_m(demo()) == 100
    monkeypatch.setattr(imputations, "MAX_PRICES", 1_000_000)
    assert imputations.automatic_m(demo()) == 20


def test_a_damaged_fit_on_disk_is_computed_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("KRIMI_CACHE", str(tmp_path))
    values = np.arange(1.0, 50_000)
    from_disk("key", lambda: values)
    np.testing.assert_array_equal(from_disk("key", lambda: pytest.fail("it was stored")), values)
    with next(tmp_path.iterdir()).open("r+b") as file:
        file.seek(100_000)
        file.write(bytes(65_536))
    np.testing.assert_array_equal(from_disk("key", lambda: values), values)


def test_an_entry_goes_with_the_last_browser_that_asked_for_it():
    store, first, second = BoundedCache(10**6, 10), Owner(), Owner()
    for who, keys in ((first, "abc"), (second, "b"), (None, "c")):
        context = copy_context()
        context.run(owner.set, who)
        for key in keys:
            context.run(store.get, key, lambda: "value")
    store.forget(first)
    assert [key for key in "abc" if store.look(key)] == ["b", "c"]
    store.forget(second)
    second.forgotten = True
    context.run(owner.set, second)
    assert context.run(store.get, "late", lambda: "work") == "work"
    assert [key for key in ("b", "c", "late") if store.look(key)] == ["c"]
