"""`krimi fetch` against a server of the test's own on loopback."""

import hashlib
import json
import shlex
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import shapely

import krimi_engine
from krimi_engine.fetching import transfer

PRICES = (Path(__file__).parents[1] / "survey" / "wfp-made-up.csv").read_bytes()
WORLD = {
    "type": "Feature",
    "properties": {"shapeName": "Everywhere"},
    "geometry": shapely.box(0, -30, 120, 60).__geo_interface__,
}
MAP = json.dumps({"type": "FeatureCollection", "features": [WORLD]}).encode()
SHOW = "/api/3/action/package_show?id=wfp-food-prices-for-sri-lanka"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        path = self.path.removeprefix(self.server.address)
        replies = (
            self.server.replies.get(path) or self.server.replies.get(urlsplit(path).path) or [(404, {}, b"")]
        )
        status, headers, body = replies.pop(0) if len(replies) > 1 else replies[0]
        time.sleep(headers.get("pause", 0))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def as_json(content):
    return [(200, {}, json.dumps(content).encode())]


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.address = address = f"http://127.0.0.1:{server.server_port}"
        server.handle_error, server.asked = lambda *_: None, []
        boundaries = {
            "simplifiedGeometryGeoJSON": f"{address}/map",
            "boundaryLicense": "ODbL",
            "boundaryName": "Sri Lanka",
        }
        resources = [{"url": f"{address}/wfp_markets_lka.csv"}, {"url": f"{address}/wfp_food_prices_lka.csv"}]
        server.package = {"license_id": "cc-by-igo", "resources": resources}
        server.replies = {
            "/api/current/gbOpen/LKA/ADM1/": as_json(boundaries | {"admUnitCount": "9"}),
            "/api/current/gbOpen/LKA/ADM2/": as_json(boundaries | {"admUnitCount": "25"}),
            SHOW: as_json({"success": True, "result": server.package}),
            "/wfp_food_prices_lka.csv": [(302, {"Location": "/signed?key=1"}, b"")],
            "/map": [(301, {"Location": f"{address}/media"}, b"")],
            "/signed": [(200, {}, PRICES)],
            "/media": [(200, {}, MAP)],
        }
        for name in ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
            monkeypatch.delenv(name.lower(), raising=False)
        monkeypatch.setenv("KRIMI_HDX_URL", address)
        monkeypatch.setenv("KRIMI_GEOBOUNDARIES_URL", address)
        monkeypatch.setattr(transfer, "PAUSE_SECONDS", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_files_come_with_sources_and_a_command_that_opens_them(krimi, server, tmp_path):
    out = tmp_path / "my prices"
    for _ in range(2):
        status, printed, _ = krimi("fetch", "lka", "--out", out)
        assert status == 0
    _, _, prices, _, regions = (
        word.strip("'\"") for word in shlex.split(printed.splitlines()[-1], posix=False)
    )
    assert (Path(prices).read_bytes(), Path(regions).name) == (PRICES, "geoBoundaries-LKA-ADM2.geojson")
    assert len(krimi_engine.load(prices, regions).quotes) > 0
    downloads = json.loads((out / "run-fetch.json").read_bytes())["downloads"]
    expected = {("ODbL", hashlib.sha256(MAP).hexdigest()), ("cc-by-igo", hashlib.sha256(PRICES).hexdigest())}
    assert {(file["licence"], file["sha256"]) for file in downloads} == expected


def test_a_passing_failure_is_retried_and_another_spelling_is_searched_for(krimi, server, tmp_path):
    server.replies["/signed"][:0] = [(503, {}, b""), (200, {"Content-Length": len(PRICES)}, PRICES[:99])]
    del server.replies[SHOW]
    server.replies["/api/3/action/package_search"] = as_json(
        {"success": True, "result": {"results": [server.package]}}
    )
    assert krimi("fetch", "LKA", "--out", tmp_path)[0] == 0
    assert (tmp_path / "wfp_food_prices_lka.csv").read_bytes() == PRICES


@pytest.mark.parametrize(
    ("path", "reply", "cause"),
    [
        ("/signed", (200, {"Content-Length": len(PRICES)}, PRICES[:99]), "cut off"),
        ("/signed", (200, {}, b"<html>Please log in</html>\n"), "error or login page"),
        ("/media", (200, {}, b"<html>Error</html>"), "error or login page"),
        (SHOW, (200, {}, b"<html>Maintenance</html>"), "error or login page"),
        (SHOW, (404, {}, b"{}"), "status 404"),
        ("/media", (200, {}, b"version https://git-lfs.github.com/spec/v1\n"), "Git LFS pointer"),
        ("/signed", (429, {"Retry-After": 3600}, b""), "wait for 60 minutes"),
        ("/signed", (500, {}, b""), "status 500"),
        ("/signed", (302, {"Location": "/signed"}, b""), "without end"),
        ("/signed", (200, {"Content-Length": 10**10}, b"x" * 40_000), "larger than 200 MB"),
        ("/signed", (200, {"pause": 3}, PRICES), "in time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_names_its_cause_and_leaves_nothing(
    krimi, server, tmp_path, monkeypatch, path, reply, cause
):
    if "pause" in reply[1]:
        monkeypatch.setattr(transfer, "SILENCE_SECONDS", 0.7)
    server.replies[path] = [reply]
    status, _, error = krimi("fetch", "LKA", "--out", tmp_path / "out")
    assert (status, cause in error, list(tmp_path.iterdir())) == (2, True, [])
    assert len(server.asked) < 20


@pytest.mark.parametrize(("country", "cause"), [("XYZ", "no map of 'XYZ'"), ("Ceylon", "three-letter")])
def test_an_unknown_country(krimi, server, tmp_path, country, cause):
    assert cause in krimi("fetch", country, "--out", tmp_path)[2]


def test_a_proxy_of_the_environment_is_used(krimi, server, tmp_path, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", server.address)
    assert krimi("fetch", "LKA", "--out", tmp_path)[0] == 0
    assert all(path.startswith("http://") for path in server.asked)


def test_a_users_file_is_not_replaced(krimi, server, tmp_path):
    (tmp_path / "wfp_food_prices_lka.csv").write_text("mine")
    assert krimi("fetch", "LKA", "--out", tmp_path)[0] == 2
    assert "/map" not in server.asked


def test_a_withdrawn_name_leads_to_the_search_which_alone_can_tell_that_there_are_no_prices(
    krimi, server, tmp_path
):
    server.replies[SHOW] = [(403, {}, b"{}")]
    server.replies["/api/3/action/package_search"] = as_json({"success": True, "result": {"results": []}})
    assert "publishes no prices" in krimi("fetch", "LKA", "--out", tmp_path)[2]


def test_it_waits_as_long_as_the_service_asks(krimi, server, tmp_path, monkeypatch):
    server.replies["/signed"][:0], pauses = [(429, {"Retry-After": 7}, b"")], []
    monkeypatch.setattr(time, "sleep", pauses.append)
    assert krimi("fetch", "LKA", "--out", tmp_path)[0] == 0 and max(pauses) == 7
