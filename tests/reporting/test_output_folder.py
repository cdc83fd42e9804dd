"""Nothing of a user's is lost, on any system."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import typer

import krimi_engine
from krimi_engine.cli import app
from krimi_engine.imputation.models import interface as completed_tables
from krimi_engine.io.output_names import possible_files
from krimi_engine.io.records import csv_text, run_record
from krimi_engine.io.staging import write_folder, writer_of
from tests.compatibility.releases import RELEASES

ROOT = Path(__file__).parents[2]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or rights")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def impute(krimi, files, tmp_path):
    return lambda *flags: krimi("impute", *files, "--method", "regression", "--out", tmp_path / "out", *flags)


@pytest.fixture
def no_work(monkeypatch):
    for name in ("impute", "validate", "krige", "hedonic", "disaggregate"):
        monkeypatch.setattr(krimi_engine, name, lambda *_, **__: pytest.fail("The work has begun."))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("impute", "index.csv"),
        ("impute", "run.json"),
        ("impute --export all", "report.html"),
        ("impute --method cpd", "parities.csv"),
        ("validate", "scores.csv"),
        ("krige --points p.csv", "regions.csv"),
        ("krige --points p.csv", "weights.csv"),
        ("hedonic --sales s.csv --regions bavaria", "regions.csv"),
        ("disaggregate --regions bavaria --totals t.csv", "districts.csv"),
    ],
)
def test_a_users_file_or_an_unusable_folder_stops_the_command_before_the_work(
    krimi, no_work, tmp_path, command, name
):
    (tmp_path / name).write_text("mine")
    status, _, error = krimi(*command.split(), "--out", tmp_path)
    assert (status, name in error, contents(tmp_path)) == (2, True, {name: b"mine"})
    status, _, error = krimi(*command.split(), "--out", tmp_path / name / "inside")
    assert (status, "Cannot write" in error) == (2, True)


def test_a_run_replaces_its_own_files_also_those_of_the_run_before_last(impute, tmp_path):
    assert impute("--export", "csv-de")[0] == 0
    assert "still holds index-de.csv" in impute()[1]
    assert impute("--export", "csv-de")[0] == 0
    (tmp_path / "out/report.html").write_text("mine")
    assert impute("--export", "report")[0] == 2


def test_an_edited_result_is_kept(impute, tmp_path):
    impute()
    (tmp_path / "out/index.csv").write_text("with my remarks")
    assert "index-edited-1.csv" in impute()[1]
    assert (tmp_path / "out/index-edited-1.csv").read_text() == "with my remarks"
    assert len(pd.read_csv(tmp_path / "out/index.csv")) == 16


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_folder_of_a_release_takes_another_run(impute, tmp_path, release):
    shutil.copytree(release / "results/impute-exports", tmp_path / "out")
    for name in ("index.csv", "report.html", "imputations.parquet"):
        (tmp_path / "out" / name).write_text("old")
    assert impute("--export", "report")[0] == 0
    assert (tmp_path / "out/report.html").read_text("utf-8") != "old"
    assert [file.read_text() for file in (tmp_path / "out").glob("index-e*-1.csv")] == ["old"]
    assert (tmp_path / "out/run-earlier-1.json").exists()
    assert "edited" not in impute("--export", "report")[1]


def test_an_edited_record_is_kept(impute, tmp_path):
    impute()
    record = tmp_path / "out/run.json"
    record.write_text(edited := json.dumps(json.loads(record.read_bytes()) | {"remark": "mine"}))
    assert "run-edited-1.json" in impute()[1]
    assert (tmp_path / "out/run-edited-1.json").read_text() == edited


def test_the_names_of_possible_files_are_whole():
    for command in ("impute", "validate", "krige", "hedonic", "disaggregate"):
        assert all(re.fullmatch(r"\w[\w-]*\w\.\w+", name) for name in possible_files(command, {}))
    assert "hidden-prices.parquet" in possible_files("validate", {})


def test_a_record_without_settings_says_so(krimi, tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(run_record("disaggregate", {}, (), ())))
    assert (
        "stored no settings"
        in krimi("disaggregate", "--config", tmp_path / "run.json", "--out", tmp_path / "out")[2]
    )


@on_posix
@pytest.mark.parametrize("renames", [0, 2, 3, 4, 6])
def test_the_next_run_tidies_up_after_one_that_was_killed(tmp_path, renames):
    def write(mark):
        return write_folder(
            tmp_path, dict.fromkeys(["a.csv", "z.csv"], writer_of(mark)), run_record("impute", {}, (), ())
        )

    write(b"first")
    code = f"""
import os, pathlib, signal
from krimi_engine.io.staging import write_folder, writer_of
left, rename = [{renames}], pathlib.Path.rename
def until_killed(*paths):
    left[0] -= 1
    return rename(*paths) if left[0] >= 0 else os.kill(os.getpid(), signal.SIGKILL)
pathlib.Path.rename = until_killed
record = dict(format_version=1, command="impute", inputs=[])
write_folder(pathlib.Path("."), dict.fromkeys(["a.csv", "z.csv"], writer_of(b"killed")), record)"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGKILL
    write(b"last")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "run.json", "z.csv"]
    assert (tmp_path / "z.csv").read_bytes() == b"last"


def test_a_table_that_is_too_long_for_a_sheet_goes_on_in_the_next(impute, tmp_path, monkeypatch):
    monkeypatch.setattr("krimi_engine.reporting.workbook._MAX_ROWS", 10)
    assert impute("--export", "xlsx")[0] == 0
    sheets = pd.read_excel(tmp_path / "out/index.xlsx", None, engine="calamine")
    found = pd.concat([sheets["Index"], sheets["Index (2)"]])["Index"]
    assert found.tolist() == pytest.approx(pd.read_csv(tmp_path / "out/index.csv")["index"].tolist())


def test_the_record_of_another_command_survives(krimi, impute, files, tmp_path):
    impute()
    record = (tmp_path / "out/run.json").read_bytes()
    for _ in range(2):
        assert (
            krimi("validate", *files, "--methods", "regression", "--cores", 1, "--out", tmp_path / "out")[0]
            == 0
        )
    assert (tmp_path / "out/run.json").read_bytes() == record
    assert json.loads((tmp_path / "out/run-validate.json").read_bytes())["command"] == "validate"
    assert impute()[0] == 0


def test_of_two_runs_into_one_folder_one_wins_whole(tmp_path):
    together = threading.Barrier(2)

    def run(folder, mark):
        files = {f"{number}.csv": writer_of(mark) for number in range(20)} | {
            "last.csv": lambda stream: (stream.write(mark), together.wait())
        }
        write_folder(folder, files, run_record("impute", {}, (), ()))

    for attempt in range(30):
        folder = tmp_path / str(attempt)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run, [folder] * 2, (b"a", b"b")))
        assert len({content for name, content in contents(folder).items() if name != "run.json"}) == 1


@on_posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_while_writing_leaves_nothing(tmp_path, name):
    code = f"""
import pathlib, signal
from krimi_engine.io.staging import write_folder
signal.signal(signal.{name}, signal.SIG_DFL)
write_folder(pathlib.Path("out"), {{"a.csv": lambda _: signal.raise_signal(signal.{name})}}, {{}})"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 128 + getattr(
        signal, name
    )
    assert not list(tmp_path.iterdir())


@on_posix
def test_results_get_the_rights_of_an_ordinary_folder(impute, tmp_path):
    impute()
    (tmp_path / "plain").mkdir()
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_an_edited_part_of_a_shapefile_is_noticed(krimi, files, tmp_path):
    import geopandas

    geopandas.read_file(files[3]).to_file(tmp_path / "map.shp")
    flags = [*files[:2], "--regions", tmp_path / "map.shp", "--method", "regression"]
    krimi("impute", *flags, "--out", tmp_path / "a")
    repeat = ("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")
    for part in (tmp_path / f"map.{ending}" for ending in ("dbf", "prj", "cpg")):
        part.write_bytes((whole := part.read_bytes()) + b" ")
        assert "has changed" in krimi(*repeat)[2], part.name
        part.write_bytes(whole)
    # Put back, the parts pass, so each refusal was for its own edit.
    assert krimi(*repeat)[0] == 0


def test_too_little_room_for_the_tables_is_named_with_its_size(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 10**8}))
    with pytest.raises(krimi_engine.InputError, match=r"0\.3 GB.*TMPDIR"):
        completed_tables.allocate((405, 1000, 96))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_a_file_name_in_latin_1_runs_and_repeats(krimi, files, tmp_path):
    prices = files[1].rename(tmp_path / os.fsdecode(b"Preise M\xe4rz.csv"))
    assert (
        krimi(
            "impute",
            "--prices",
            prices,
            *files[2:],
            "--method",
            "regression",
            "--export",
            "xlsx,report",
            "--out",
            tmp_path / "a",
        )[0]
        == 0
    )
    assert "Preise März.csv" in (tmp_path / "a/report.html").read_text("utf-8")
    assert krimi("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")[0] == 0


@pytest.mark.parametrize("language", ["en", "de"])
@pytest.mark.parametrize("name", ["a;=2+2;b", "a,=2+2,b", "a\t@x", "a\n+1"])
def test_no_separator_of_any_spreadsheet_starts_a_formula(name, language):
    cells = re.split(r"[;,\t\r\n]", csv_text(pd.DataFrame({"name": [name]}), language))
    assert not [cell for cell in cells if cell.lstrip('"').startswith(tuple("=+-@"))]


def test_windows_does_not_expand_a_tilde(monkeypatch):
    seen = {}
    monkeypatch.setattr(typer.Typer, "__call__", lambda _, **options: seen.update(options))
    app.main([])
    assert seen["windows_expand_args"] is False


def test_a_helper_process_reads_its_pipe_and_leaves_descriptor_0_empty():
    code = "import os; from krimi_engine.parallel.worker_process import take_standard_input as take; "
    code += "pipe = take(); print(os.read(0, 9), pipe.read())"
    assert subprocess.check_output([sys.executable, "-c", code], input=b"work").split() == [
        b"b''",
        b"b'work'",
    ]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the repository")
def test_a_checkout_for_windows_keeps_the_shipped_bytes():
    for name in ("data/demo/basket.csv", "data/germany/districts.geojson"):
        converted = subprocess.check_output(
            ["git", "-c", "core.autocrlf=true", "cat-file", "--filters", f":{name}"], cwd=ROOT
        )
        assert converted == (ROOT / name).read_bytes()


def test_no_file_is_read_or_written_in_the_systems_own_encoding(files, tmp_path):
    command = [
        sys.executable,
        "-X",
        "warn_default_encoding",
        "-W",
        "always",
        "-c",
        "from krimi_engine.cli.app import main; main()",
    ]
    flags = [
        "impute",
        *files,
        "--method",
        "regression",
        "--export",
        "all",
        "--language",
        "de",
        "--out",
        tmp_path / "out",
    ]
    errors = subprocess.run([*command, *flags], capture_output=True, check=True).stderr.decode(
        errors="replace"
    )
    assert not re.findall(r"krimi_engine\S*: EncodingWarning", errors)
