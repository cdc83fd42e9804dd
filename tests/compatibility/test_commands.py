"""A script written against a release keeps working, and what it stored opens whole."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.compatibility.internals import commands
from tests.compatibility.releases import describe_flags, describe_folder, each, each_result, read

pytestmark = pytest.mark.usefixtures("in_a_copy")


# -m also takes "auto". Screening by default gave wrong indices, so its flags now apply only when given.
INTENDED = {"-m": {"type": "str"}} | {
    flag: {"default": None}
    for flag in ("--screen", "--min-quotes", "--max-variance-ratio", "--min-variation-percent")
}


@each("flags.json")
def test_flags_keep_their_meaning(release, name, stored):
    flags = describe_flags(commands()["" if name == "krimi" else name])
    by_spelling = {spelling: flag for key, flag in flags.items() for spelling in (key, *flag["spellings"])}
    for key, old in stored.items():
        assert key in by_spelling
        new = by_spelling[key]
        for part in ("spellings", "negations", "environment"):
            assert set(old[part]) <= set(new[part]), key
        old = old | INTENDED.get(key, {})
        assert new["type"] == old["type"], key
        assert old["required"] or new["default"] == old["default"], key
        assert new["repeatable"] >= old["repeatable"], key
        if old["choices"] and new["choices"]:
            assert set(old["choices"]) <= set(new["choices"]), key
    for key, new in flags.items():
        if new["required"]:
            assert any(stored.get(spelling, {}).get("required") for spelling in (key, *new["spellings"])), key


@each("runs.json")
def test_commands_write_the_same_files_columns_and_keys(krimi, release, name, stored):
    status, _, errors = krimi(*shlex.split(stored["command"]), "--out", "out")
    assert status == 0, errors
    written = describe_folder(Path("out"))
    for file, fields in read(release / "outputs.json")[name].items():
        assert file in written
        assert not set(fields) - set(written[file]), file


def assert_holds(new, old, where):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, where
            assert_holds(new[key], value, f"{where}.{key}")
    else:
        assert new == old, where


def assert_repeats(krimi, file):
    old = read(file).get("settings") or read(file)
    status, _, errors = krimi(old.get("command", "impute"), "--config", file, "--out", "out")
    assert status == 0, errors
    record = read(Path("out/run.json"))
    new = record["settings"]
    assert "other-version" in {note["code"] for note in record["notes"]}
    for part in old.keys() - {"format_version", "version", "inputs"}:
        assert_holds(new[part], old[part], part)
    old_files, new_files = (
        sorted((i["role"], Path(i["file"]).name) for i in s["inputs"]) for s in (old, new)
    )
    assert new_files == old_files
    if (index := file.with_name("index.csv")).exists():
        expected, found = (pd.read_csv(path, dtype={"region": str}) for path in (index, "out/index.csv"))
        pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=0, atol=1e-6)


@each_result("*/run.json")
def test_a_record_repeats_its_run(krimi, release, file):
    assert_repeats(krimi, file)


@each_result("*/settings.json")
def test_a_settings_file_repeats_its_run(krimi, release, file):
    assert_repeats(krimi, file)


@each_result("*/product.json")
def test_a_product_joins_a_survey(krimi, release, file):
    status, _, errors = krimi(
        *("impute", "--prices", "inputs/prices.csv", "--column", "price=Cena", "--method", "mi", "-m", 3),
        *("--regions", "inputs/regions.geojson", "--basket", "inputs/basket.csv"),
        *("--add-product", file, "--out", "out"),
    )
    assert status == 0, errors
    product, prices = read(file), pd.read_parquet("out/imputations.parquet")
    assert ("rent" not in set(prices["product"])) == product["replaces_group"]
    added = prices[prices["product"] == product["product"]]
    assert set(added["region"]) == set(product["draws"])
    for region, price in zip(added["region"], added["price"], strict=True):
        assert min(product["draws"][region]) <= price <= max(product["draws"][region])
