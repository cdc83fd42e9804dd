import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from krimi_engine.reporting import formats

FOUR_FILES = {"index.csv", "imputations.parquet", "variogram.csv", "run.json"}
INDEX_COLUMNS = "region name index within between total df fmi lower upper quotes imputed_share mc_error"


def names(folder):
    return {file.name for file in folder.iterdir()}


def read_index(folder):
    return pd.read_csv(folder / "index.csv", dtype={"region": str}).set_index("region")


def test_writes_the_four_files_and_they_agree(krimi, files, tmp_path):
    out = tmp_path / "new" / "out"
    status, printed, _ = krimi("impute", *files, "--method", "krimi", "-m", 4, "--out", out)
    assert status == 0
    assert names(out) == FOUR_FILES
    assert " ".join(pd.read_csv(out / "index.csv").columns) == INDEX_COLUMNS
    assert list(pd.read_csv(out / "variogram.csv")) == ["distance_km", "semivariance", "pairs", "loess"]

    prices = pd.read_parquet(out / "imputations.parquet")
    assert list(prices) == ["imputation", "region", "product", "price", "observed"]
    assert sorted(set(prices["imputation"])) == [1, 2, 3, 4]
    relative = prices["price"] / prices.groupby(["imputation", "product"])["price"].transform("mean")
    np.testing.assert_allclose(100 * relative.groupby(prices["region"]).mean(), read_index(out)["index"])

    record = json.loads((out / "run.json").read_text("utf-8"))
    assert record["options"]["range_km"] > 0
    assert record["inputs"][0]["sha256"] == hashlib.sha256(files[1].read_bytes()).hexdigest()
    assert record["notes"]
    assert all(note["text"] in printed for note in record["notes"])


def test_the_default_method_is_joint_and_reports_its_chains(krimi, files, tmp_path):
    assert krimi("impute", *files, "--out", tmp_path / "out")[0] == 0
    assert json.loads((tmp_path / "out/run.json").read_bytes())["options"]["method"] == "krimi-joint"
    assert names(tmp_path / "out") == FOUR_FILES | {"convergence.csv", "trace.csv"}
    assert {"parameter", "rhat", "ess"} <= set(pd.read_csv(tmp_path / "out/convergence.csv"))


def test_files_of_an_earlier_run_are_named(krimi, files, tmp_path):
    out = ["--out", tmp_path / "out", "--method", "mi"]
    krimi("impute", *files, *out, "--sampler", "gibbs", "--iterations", 100)
    assert "still holds convergence.csv, trace.csv" in krimi("impute", *files, *out)[1]


def test_groups_weights_and_reference(krimi, files, tmp_path):
    def index(*flags):
        assert krimi("impute", *files, "--method", "regression", "--out", tmp_path / "out", *flags)[0] == 0
        return read_index(tmp_path / "out")["index"]

    food, housing = index("--groups", "01"), index("--groups", "04")
    assert set(pd.read_parquet(tmp_path / "out/imputations.parquet")["product"]) == {
        "rent flat",
        "rent, flat",
    }
    mixed = index("--groups", "01,04", "--group-weight", "01=10", "--group-weight", "04=30")
    np.testing.assert_allclose(mixed, 0.25 * food + 0.75 * housing)
    np.testing.assert_allclose(index("--groups", "01", "--reference", "Place 8"), 100 * food / food["009"])
    assert np.average(index("--reference", "population"), weights=range(1, 17)) == pytest.approx(100)


def test_a_published_index_is_met_and_saved_with_the_settings(krimi, files, tmp_path):
    published = tmp_path / "published.csv"
    published.write_text("parent,index\nsouth,97\nnorth,102\n")
    krimi("impute", *files, "--method", "mi", "--benchmark", published, "--out", tmp_path / "a")
    index = read_index(tmp_path / "a")["index"]
    assert np.average(index[:8], weights=range(1, 9)) == pytest.approx(97)
    published.unlink()
    krimi("impute", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")
    pd.testing.assert_series_equal(read_index(tmp_path / "b")["index"], index)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--method", "magic"], "krimi-pspline"),
        (["--groups", "99"], "Its groups are"),
        (["--group-weight", "04"], "04=25"),
        (["--group-weight", "04=-1"], "not negative"),
        (["--reference", "Atlantis"], "a key such as"),
        (["--export", "pdf"], "xlsx"),
        (["--compare", "magic"], "kriging"),
        (["--language", "fr"], "en, de"),
        (["-m", "1000000"], "2,000"),
    ],
)
def test_bad_flags_name_a_remedy_and_write_nothing(krimi, files, tmp_path, flags, remedy):
    status, _, error = krimi("impute", *files, *flags, "--out", tmp_path / "out")
    assert (status, remedy in error) == (2, True)
    assert names(tmp_path) == {"prices.csv", "regions.geojson"}


def test_an_input_is_never_replaced(krimi, files, tmp_path):
    prices = files[1].rename(tmp_path / "index.csv")
    before = prices.read_bytes()
    status, _, error = krimi("impute", "--prices", prices, *files[2:], "--out", tmp_path)
    assert (status, "is an input" in error, prices.read_bytes()) == (2, True, before)


def test_out_may_not_be_a_file(krimi, files):
    status, _, error = krimi("impute", *files, "--method", "regression", "--out", files[1])
    assert (status, "Cannot write" in error) == (2, True)


def test_a_full_disk_leaves_the_earlier_run_whole(krimi, files, tmp_path, monkeypatch):
    out = tmp_path / "out"
    krimi("impute", *files, "--method", "mi", "--out", out)
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    write = formats.Format.write

    def fail_late(self, export, stream):
        if self is formats.IMPUTATIONS:
            raise OSError(28, "No space left on device")
        write(self, export, stream)

    monkeypatch.setattr(formats.Format, "write", fail_late)
    status, _, error = krimi("impute", *files, "--method", "regression", "--out", out)
    assert (status, "No space left" in error) == (2, True)
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before


def test_the_demo_says_that_it_is_simulated(krimi, tmp_path):
    status, printed, _ = krimi("impute", "--method", "regression", "--out", tmp_path)
    assert (status, "Simulated prices" in printed) == (0, True)
    assert json.loads((tmp_path / "run.json").read_bytes())["simulated"] is True
    assert len(read_index(tmp_path)) == 96
