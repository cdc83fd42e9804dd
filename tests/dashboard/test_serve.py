import os
import re
import runpy
import signal
import socket
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import dashboard
import krimi_engine
from benchmarks.dashboard_client import Client, start_dashboard
from tests.parallel.pieces import ends

FOLDER = Path(dashboard.__file__).parent


def test_bad_input_ends_the_command_before_a_server_starts(krimi, tmp_path):
    before = psutil.Process().children()
    status, printed, errors = krimi(
        "--prices", tmp_path / "absent.csv", "--regions", "bavaria", "--no-browser"
    )
    assert (status, printed) == (2, "")
    assert "absent.csv" in errors
    assert not [child for child in psutil.Process().children() if child not in before]


def test_the_first_columns_need_no_streamlit_and_a_command_that_died_leaves_no_traceback():
    check = "import sys, dashboard.launch as launch; launch.main(); sys.exit('streamlit' in sys.modules)"
    ended = subprocess.run([sys.executable, "-c", check], input=b"", capture_output=True, cwd=FOLDER.parent)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_a_port_in_use_is_named(krimi):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, errors = krimi("--port", port, "--no-browser")
    assert status == 2
    assert f"port {port}" in errors


def test_the_dashboards_options_are_not_silently_lost_before_a_subcommand(krimi, tmp_path):
    status, _, errors = krimi("--prices", "mine.csv", "impute", "--out", tmp_path / "out")
    assert status == 2
    assert "Write them after it" in errors
    assert not (tmp_path / "out").exists()


def test_streamlit_run_is_private_too(monkeypatch):
    from streamlit import config, net_util

    settings = tomllib.loads((FOLDER / ".streamlit" / "config.toml").read_text())
    assert settings["server"]["address"] == "127.0.0.1"
    assert settings["browser"]["gatherUsageStats"] is False
    monkeypatch.setattr(config, "_main_script_path", config._main_script_path)
    monkeypatch.setattr(net_util, "get_external_ip", lambda: "looked up")
    monkeypatch.setattr(net_util, "get_internal_ip", lambda: "looked up")
    runpy.run_path(str(FOLDER / "app.py"))
    assert (net_util.get_external_ip(), net_util.get_internal_ip()) == (None, None)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The command, started on a small survey in a folder that has a `dashboard` of its own."""
    (tmp_path / "dashboard").mkdir()
    (tmp_path / "dashboard" / "__init__.py").write_text("raise SystemExit('the wrong dashboard')")
    quotes = krimi_engine.demo().quotes
    busiest = quotes["product"].value_counts().index[:4]
    quotes.loc[quotes["product"].isin(busiest), ["region", "product", "price"]].to_csv(
        tmp_path / "p.csv", index=False
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    process, address = start_dashboard("--prices", "p.csv", "--regions", "bavaria", "--no-prepare")
    yield process, address
    process.terminate()
    process.communicate()


def test_ten_visitors_at_once_each_get_the_result_of_their_own_settings_until_sigterm(server):
    process, address = server
    survey = krimi_engine.load("p.csv", "bavaria")
    unsurveyed = sorted(set(survey.regions.keys) - set(survey.quotes["region"]))

    def shown(number):
        link = {"methods": "krimi", "m": str(2 + number), "seed": str(number), "region": unsurveyed[number]}
        with closing(Client(address, **link)) as client:
            texts = " ".join(element.body for element in client.last.elements("html"))
        return re.search(r'krimi-selected">(.*?) <strong>(.*?)<.*?: (.*?) to', texts).groups()

    with ThreadPoolExecutor(10) as pool:
        answers = list(pool.map(shown, range(10)))
    for number, answer in enumerate(answers):
        index = krimi_engine.impute(survey, method="krimi", m=2 + number, seed=number).index
        row = index.set_index("region").loc[unsurveyed[number]]
        assert answer == (row["name"], f"{row['index']:.1f}", f"{row['lower']:.1f}")
    (child,) = psutil.Process(process.pid).children()
    assert {link.laddr.ip for link in child.net_connections()} == {"127.0.0.1"}
    process.terminate()
    process.wait(timeout=60)
    assert sys.platform == "win32" or (process.returncode == 0 and not child.is_running())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 0), ("SIGKILL", -9)])
def test_stopping_the_command_leaves_no_process_and_no_file(server, tmp_path, name, status):
    process, _ = server
    (child,) = psutil.Process(process.pid).children()
    spares = child.children(recursive=True)
    os.kill(process.pid, getattr(signal, name))
    # The server shares the command's output, which therefore ends only when both have.
    process.communicate(timeout=60)
    assert process.returncode == status
    assert name == "SIGKILL" or not child.is_running()
    assert all(map(ends, spares))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dashboard", "p.csv"]
