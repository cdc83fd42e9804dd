"""Addresses and links that were shared from a release open the same view."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from starlette.routing import Match, Router

import krimi_engine
from tests.compatibility import internals
from tests.compatibility.releases import each, each_release, read

# These have no control that shows their text. That nonsense is turned away proves that they are read.
WITHOUT_CONTROL = (
    "v",
    "lang",
    "weights",
    "trends",
    "benchmark",
    "reference",
    "base",
    "deal",
    "leave_out",
    "confirm",
)
QUICK = {"methods": "mi", "m": "3"}


@pytest.fixture
def visit(release, monkeypatch):
    def open_link(address, query, survey="made-up", upload=None, errors=0):
        if survey == "demo":
            internals.serve(monkeypatch, krimi_engine.demo())
        else:
            files = (
                release / "inputs" / name for name in read(release / "dashboard.json")["surveys"][survey]
            )
            internals.serve(monkeypatch, krimi_engine.load(*files, columns={"price": "Cena"}))
        app, drawn = internals.visit(address, query, upload and release / "inputs" / upload)
        assert not app.exception
        assert drawn == address
        assert len(app.error) <= errors, [error.value for error in app.error]
        return app

    return open_link


def shows(value, text):
    if isinstance(value, bool):
        return text == str(int(value))
    if isinstance(value, list):
        return text == ",".join(value)
    with suppress(ValueError):
        return float(str(value).replace(",", "")) == float(text)
    return str(value) == text


@each("dashboard.json", "links")
def test_a_link_opens_whole(visit, release, name, stored):
    app, query = visit(**stored), stored["query"]
    assert not [toast.value for toast in app.toast]
    assert query.items() <= app.query_params.items()
    shown = {key: internals.control_value(app, key, query.get("lang", "en")) for key in query}
    lost = [key for key in query if key not in WITHOUT_CONTROL and not shows(shown[key], query[key])]
    assert not lost, shown


@each_release
def test_parameters_without_a_control_are_read(visit, release):
    nonsense = dict.fromkeys(WITHOUT_CONTROL[1:], "?") | {"survey": "us-rents"}
    assert nonsense.keys() & visit("district", QUICK | nonsense).query_params.keys() == {"survey"}


@each_release
def test_http_routes_stay(release):
    routes = internals.http_routes()

    def request(path):
        return {"type": "http", "method": "GET", "path": path, "headers": [], "query_string": b""}

    async def status(path):
        sent = asyncio.Queue()
        await Router(routes)(request(path), asyncio.Queue().get, sent.put)
        return sent.get_nowait()["status"]

    for path, expected in read(release / "dashboard.json")["routes"].items():
        assert any(route.matches(request(path))[0] == Match.FULL for route in routes), path
        # Playwright may keep an event loop running in this thread.
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(asyncio.run, status(path)).result() == expected, path
