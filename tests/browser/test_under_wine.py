"""Windows' Python as an office uses it, driven from outside. `.ci/windows` sets it up."""

import os
import socket
import subprocess
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pandas as pd
import pytest

import krimi_engine
from krimi_engine.io.output_names import EXPORT_FILES
from tests import made_up_months as made_up

DRIVE = os.environ.get("KRIMI_WINE_DRIVE")
KRIMI = ["wine", "python", "-P", "-c", "from krimi_engine.cli.app import main; main()"]
_INTO_A_FILE = """
import subprocess, sys
with open("log.txt", "wb") as log:
    sys.exit(subprocess.run(sys.argv[1:], stdout=log, stderr=log).returncode)
"""
POLISH = "Łódź-Świętokrzyska"
pytestmark = pytest.mark.skipif(not DRIVE, reason="needs .ci/windows")


@pytest.fixture
def office(tmp_path):
    folder = Path(DRIVE, "Büro 3", f"Preise März {tmp_path.name}")
    (folder / "Monate").mkdir(parents=True, exist_ok=True)
    for at in range(3):
        made_up.month(at).to_csv(folder / "Monate" / f"{made_up.MONTHS[at]}.csv", index=False)
    regions = made_up.write_map(folder / "Kreise ä.geojson")
    regions.write_text(regions.read_text().replace("Place", POLISH), "utf-8")
    return folder


def run(folder, *arguments):
    """With the output sent to a file, which has to be opened on Windows' side."""
    command = ["wine", "python", "-c", _INTO_A_FILE, *KRIMI[1:], *arguments]
    ended = subprocess.run(command, cwd=folder, timeout=900, input=b"", capture_output=True)
    return ended.returncode, (folder / "log.txt").read_text("utf-8")


def becomes(address, *, running):
    for _ in range(240):
        try:
            build_opener(ProxyHandler({})).open(f"{address}/_stcore/health", timeout=5).close()
            answers = True
        except OSError:
            answers = False
        if answers == running:
            return True
        time.sleep(0.5)
    return False


def test_all_exports_and_next_month_agree_with_this_system(office):
    flags = ["--prices", "Monate", "--regions", "Kreise ä.geojson", "--export", "all", "--title", POLISH]
    status, printed = run(office, "impute", *flags, "--out", "Ergebnis ö")
    assert status == 0, printed
    assert POLISH in printed
    written = {path.name for path in (office / "Ergebnis ö").iterdir()}
    assert {*EXPORT_FILES.values()} - written == {"larger-regions.csv", "formulas.csv"}
    here = krimi_engine.impute(krimi_engine.load(office / "Monate", office / "Kreise ä.geojson")).index
    there = pd.read_csv(office / "Ergebnis ö" / "index.csv")
    pd.testing.assert_series_equal(there["index"], here["index"], atol=0.01)

    made_up.month(3).to_csv(office / "Monate" / "2025-04.csv", index=False)
    again = ["--config", "Ergebnis ö\\run.json", "--previous", "Ergebnis ö", "--out", "April"]
    status, printed = run(office, "impute", *again)
    assert status == 0, printed
    assert f"estimated: {POLISH} 12" in printed


def test_a_result_that_another_program_has_open_stops_the_run_and_stays_whole(office):
    flags = [
        "impute",
        "--prices",
        "Monate",
        "--regions",
        "Kreise ä.geojson",
        "--method",
        "mi",
        "--out",
        "out",
    ]
    assert run(office, *flags)[0] == 0
    before = {path.name: path.read_bytes() for path in (office / "out").iterdir()}
    holding = ["wine", "python", "-c", "held = open('out/index.csv'); print(flush=True); input()"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(holding, cwd=office, **pipes) as excel:
        assert excel.stdout.readline()
        status, printed = run(office, *flags, "--seed", "9")
        excel.communicate(b"\n")
    assert status == 2
    assert "index.csv is open in another program" in printed
    assert "Traceback" not in printed
    assert {path.name: path.read_bytes() for path in (office / "out").iterdir()} == before
    assert run(office, *flags, "--seed", "9")[0] == 0


def test_the_dashboard_takes_an_upload_and_stops(office, new_visitor):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    command = [*KRIMI, "--example", "us-rents", "--no-browser", "--no-prepare", "--port", str(port)]
    address, (keyboard, console) = f"http://127.0.0.1:{port}", os.openpty()
    # Only in a console does Ctrl-C mean anything to Windows.
    with subprocess.Popen(command, cwd=office, preexec_fn=lambda: os.login_tty(console)) as server:
        try:
            assert becomes(address, running=True)
            visitor = new_visitor(address).open()
            assert visitor.main.locator(".krimi-map[data-painted]").count() == 3
            visitor.go("upload").upload("prices", office / "Monate" / "2025-01.csv")
            visitor.upload("regions", office / "Kreise ä.geojson").wait_for_text("10 of 16 regions")
            visitor.page.goto("about:blank")
            os.write(keyboard, b"\x03")
            assert server.wait(60) == 0
        finally:
            server.kill()
    assert becomes(address, running=False)
