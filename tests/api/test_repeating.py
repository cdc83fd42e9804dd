"""The tools' runs repeat from their records."""

import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.compatibility.releases import read

RELEASE = Path(__file__).parents[1] / "compatibility" / "fa29a33"


@pytest.fixture(autouse=True)
def beside_inputs(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "inputs", tmp_path / "inputs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["krige", "hedonic", "disaggregate"])
def test_config_gives_the_same_tables(krimi, name):
    command = shlex.split(read(RELEASE / "runs.json")[name]["command"])
    assert krimi(*command, "--out", "first")[0] == 0
    assert krimi(name, "--config", "first/run.json", "--out", "again")[0] == 0
    tables = list(Path("first").glob("*.csv"))
    assert len(tables) > 1
    for table in tables:
        assert table.read_bytes() == Path("again", table.name).read_bytes()


@pytest.mark.parametrize("mark", [True, "yes", 1])
def test_hedonic_keeps_the_mark_on_simulated_prices(krimi, mark):
    pd.read_csv("inputs/sales.csv").assign(simulated=mark).to_csv("marked.csv", index=False)
    _, printed, _ = krimi(
        "hedonic", "--sales", "marked.csv", "--formula", "price ~ log(area)", "--out", "out"
    )
    assert "Simulated prices" in printed
    assert read(Path("out/run.json"))["simulated"]
    assert all("simulated" in pd.read_csv(table) for table in Path("out").glob("*.csv"))
