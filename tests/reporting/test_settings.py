import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from krimi_engine.api.commands import IMPUTE
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.io.files import Upload, open_file
from krimi_engine.io.maps import builtin
from krimi_engine.reporting.formats import FORMATS, Export
from krimi_engine.study import settings as stored
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import product_bytes

VERSION_1 = Path(__file__).with_name("settings-version-1.json")
CHOICES = ["--method", "krimi", "--correlation", "matern", "--smoothness", 2.5, "-m", 3, "--seed", 7]
CHOICES += ["--groups", "01,04", "--group-weight", "04=20", "--reference", "3", "--trend", "04=log(income)"]
CHOICES += ["--no-screen", "--decimal", "."]


def read_settings(file):
    return stored.read_settings(file, "impute", IMPUTE.option_sets)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def options_of(folder):
    return json.loads((folder / "run.json").read_bytes())["options"]


def rent(survey):
    draws = np.random.default_rng(0).uniform(8, 12, (5, len(survey.regions))).round(3)
    return ModelledProduct("modelled rent", "04", 0.3, survey.regions.keys, draws)


@pytest.mark.parametrize("name", ["run.json", "settings.json"])
def test_a_run_is_repeated_byte_for_byte_after_its_folder_has_moved(krimi, files, tmp_path_factory, name):
    home = files[1].parent
    assert krimi("impute", *files, *CHOICES, "--export", "settings,mice,csv-de", "--out", home / "a")[0] == 0
    moved = Path(shutil.move(home, tmp_path_factory.mktemp("elsewhere")))
    assert krimi("impute", "--config", moved / "a" / name, "--out", moved / "b")[0] == 0
    assert contents(moved / "a") == contents(moved / "b")


def test_compared_methods_are_repeated_with_the_options_that_only_they_use(krimi, files, tmp_path):
    flags = ["--method", "regression", "--compare", "mi", "-m", 3, "--seed", 5, "--export", "xlsx"]
    krimi("impute", *files, *flags, "--out", tmp_path / "a")
    krimi("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")
    sheets = [pd.read_excel(tmp_path / run / "index.xlsx", "Methods", engine="calamine") for run in "ab"]
    pd.testing.assert_frame_equal(*sheets)


def test_flags_override_the_settings_even_at_their_defaults(krimi, files, tmp_path):
    krimi("impute", *files, *CHOICES, "--out", tmp_path / "a")
    flags = ["--seed", 0, "--screen", "--correlation", "exponential", "--reference", "mean"]
    assert krimi("impute", "--config", tmp_path / "a/run.json", *flags, "--out", tmp_path / "b")[0] == 0
    expected = {"seed": 0, "screen": True, "smoothness": None, "reference": "mean", "m": 3, "method": "krimi"}
    assert expected.items() <= options_of(tmp_path / "b").items()


def test_a_changed_or_missing_input_is_refused_unless_it_is_named(krimi, files, tmp_path):
    krimi("impute", *files, "--method", "mi", "--out", tmp_path / "a")
    repeat = ["impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b"]
    with files[1].open("a") as prices:
        prices.write("005,bread,01,5.1\n")
    status, _, error = krimi(*repeat)
    assert (status, "prices.csv has changed" in error, "--prices" in error) == (2, True, True)
    assert krimi(*repeat, *files[:2])[0] == 0
    files[3].unlink()
    assert "regions.geojson, which is not there" in krimi(*repeat, *files[:2])[2]


def test_the_settings_file_is_an_input_too(krimi, files, tmp_path):
    krimi("impute", *files, "--method", "mi", "--out", tmp_path / "a")
    status, _, error = krimi("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "a")
    assert (status, "is an input" in error) == (2, True)


def test_a_download_repeats_beside_its_inputs_with_the_product_made_in_the_dashboard(
    krimi, files, survey, tmp_path
):
    study = Study(Inputs.of(survey)).revised(added=Additions((rent(survey),)), method="mi", m=4)
    result = compute_index(run_imputation(study.survey, study.options))
    content = FORMATS["settings"].content(Export(result, study=study))
    assert [file["file"] for file in json.loads(content)["inputs"]] == ["prices.csv", "regions.geojson"]
    (tmp_path / "settings.json").write_bytes(content)
    assert krimi("impute", "--config", tmp_path / "settings.json", "--out", tmp_path / "out")[0] == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/index.csv")["index"], result.index["index"], 1e-12)


def test_a_product_file_is_repeated(krimi, files, survey, tmp_path):
    (tmp_path / "product.json").write_bytes(product_bytes(rent(survey)))
    krimi(
        "impute",
        *files,
        "--add-product",
        tmp_path / "product.json",
        "--method",
        "mi",
        "--out",
        tmp_path / "a",
    )
    krimi("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")
    assert "modelled rent" in set(pd.read_parquet(tmp_path / "b/imputations.parquet")["product"])
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_built_in_maps_are_saved_by_name(result):
    sources = (result.survey.sources[0], *builtin.builtin_regions("germany").sources)
    study = Study(Inputs.of(replace(result.survey, sources=sources)))
    content = FORMATS["settings"].content(Export(result, study=study))
    regions = read_settings(Upload("settings.json", content)).inputs[1]
    assert (regions.file, regions.builtin) == ("germany", True)


def test_version_1_stays_readable(krimi, tmp_path):
    settings = read_settings(open_file(VERSION_1)).values()
    assert (settings["range_km"], settings["trends"]) == (120, (("04", "income + log(density)"),))
    assert (settings["group_weights"], settings["language"]) == ((("04", 25.0),), "de")
    assert krimi("impute", "--config", VERSION_1, "--out", tmp_path)[0] == 0
    index = pd.read_csv(tmp_path / "index-de.csv", sep=";", decimal=",", dtype={"region": str})
    assert index.set_index("region")["index"]["09162"] == pytest.approx(100)


def test_settings_survive_an_editor_that_writes_utf_16_and_decimal_points():
    edited = VERSION_1.read_text("utf-8").replace('"m": 20', '"m": 20.0').encode("utf-16")
    assert read_settings(Upload("edited.json", edited)) == read_settings(open_file(VERSION_1))


def test_another_version_of_krimi_is_noted(krimi, files, tmp_path):
    record = {"format": "krimi-settings", "format_version": 1, "version": "0.0.1"}
    (tmp_path / "old.json").write_text(json.dumps(record | {"imputation": {"method": "mi"}}))
    status, printed, _ = krimi("impute", "--config", tmp_path / "old.json", *files, "--out", tmp_path / "out")
    assert (status, "come from KriMI 0.0.1" in printed) == (0, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 4}, "newer KriMI"),
        ({"format": "other"}, "no settings"),
        ({"imputaton": {}}, "'imputaton' is no choice"),
        ({"imputation": {"sede": 1}}, "'sede' is no choice"),
        ({"imputation": {"screen": "false"}}, "true or false"),
        ({"imputation": {"m": "20"}}, "without quotation marks"),
        ({"imputation": {"m": 2.5}}, "whole number"),
        ('{"format": "Käse"}', "UTF-8"),
        ({"imputation": {"m": 10**9}}, "2,000"),
        ({"imputation": [1]}, "bad.json"),
        ({"index": {"groups": 4}}, "bad.json"),
        ({"inputs": [{"role": "prices"}]}, "'file' is missing"),
        ({"inputs": [{"role": "regions", "file": "mars", "builtin": True}]}, "bavaria"),
        ({"inputs": [{"role": "regions", "file": "germany", "builtin": True}]}, "no price file"),
        ({"imputation": {"method": "mi", "trends": [["*", "__import__('os').getpid()"]]}}, "formula"),
        ('{"format":\n,}', "line 2"),
        ("[]", "no settings"),
    ],
)
def test_broken_settings_are_refused_with_their_cause(krimi, tmp_path, change, cause):
    text = change if isinstance(change, str) else json.dumps(json.loads(VERSION_1.read_bytes()) | change)
    (tmp_path / "bad.json").write_text(text, "cp1252")
    status, _, error = krimi("impute", "--config", tmp_path / "bad.json", "--out", tmp_path / "out")
    assert status == 2
    assert cause in error
    assert not (tmp_path / "out").exists()
