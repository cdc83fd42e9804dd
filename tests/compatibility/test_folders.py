"""Folders that each release's own code writes take a rerun, and a comparison. The code comes from git."""

import io
import os
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from tests.compatibility.releases import each_release, read

ROOT = Path(__file__).parents[2]
COMMANDS = ("impute", "validate", "krige", "hedonic", "disaggregate")
# Its commands in one process, as starting takes longer than they do.
_SCRIPT = """
import shlex, sys
from krimi_engine.cli.app import main
for line in sys.argv[1:]:
    try:
        main(shlex.split(line))
    except SystemExit as stopped:
        assert not stopped.code, line
"""


@each_release
@pytest.mark.usefixtures("in_a_copy")
def test_each_commands_folder_takes_a_rerun_and_keeps_an_edit(krimi, release, tmp_path):
    try:
        archive = subprocess.run(["git", "archive", release.name], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the project's git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "code", filter="data")
    runs = {name: run["command"] for name, run in read(release / "runs.json").items()}
    # Joint KriMI would have to be compiled once more.
    runs["impute"] = runs["impute-exports"] + " --method krimi"
    runs["validate"] += " --methods regression"
    lines = [f"{runs[command]} --out {command}" for command in COMMANDS]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "code")}
    subprocess.run([sys.executable, "-P", "-c", _SCRIPT, *lines], env=environment, check=True)

    before = pd.read_csv("impute/index.csv")["index"]
    assert krimi(*shlex.split(runs["impute"]), "--previous", "impute", "--out", "later")[0] == 0
    revisions = pd.read_csv("later/revisions.csv")
    pd.testing.assert_series_equal(revisions["before"], before, check_names=False)
    assert {*revisions["cause"]} <= {"none", "noise", "settings", "version"}

    for command, line in zip(COMMANDS, lines, strict=True):
        assert read(Path(command, "run.json"))["version"] == "0.1.0"
        edited = min(Path(command).glob("*.csv"))
        edited.write_text("my own work")
        status, _, errors = krimi(*shlex.split(line))
        assert status == 0, errors
        kept = [
            file for file in Path(command).glob(f"{edited.stem}-*") if file.read_bytes() == b"my own work"
        ]
        assert len(kept) == 1, command
        assert edited.read_bytes() != b"my own work"
