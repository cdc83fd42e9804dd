import json

import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.datasets.bavaria import demo
from krimi_engine.indices.benchmarking import read_benchmark
from krimi_engine.io.files import Upload
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.survey.covariates import AddedCovariate, add_covariate
from krimi_engine.tools.totals.breakdown import estimates_on
from krimi_engine.tools.totals.example import EXAMPLE_OPTIONS, example_input
from krimi_engine.tools.totals.inputs import read_input
from krimi_engine.tools.totals.run import disaggregate


@pytest.fixture
def command(country, krimi, tmp_path):
    """Runs on the country's files in `tmp_path`."""
    regions, truth, totals = country
    table = regions.covariates.join(regions.labels).rename_axis("region").reset_index()
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(table.to_dict("records"), regions.shapes, strict=True)
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    totals.rename("total").to_csv(tmp_path / "totals.csv")
    pd.DataFrame({"region": regions.keys, "value": truth}).to_csv(tmp_path / "truth.csv", index=False)
    files = ["--regions", tmp_path / "map.geojson", "--totals", tmp_path / "totals.csv"]
    usual = [*files, "--parent", "parent", "--indicators", "a,b", "--out", tmp_path / "out"]
    return lambda *flags: krimi("disaggregate", *usual, *flags)


def upload(text, encoding="utf-8"):
    return Upload("given.csv", text.encode(encoding))


def test_the_command_writes_estimates_that_add_up_and_load_as_a_covariate(command, country, tmp_path):
    regions, _, totals = country
    status, printed, _ = command("--size", "population", "--truth", tmp_path / "truth.csv", "--draws", 5)
    assert status == 0
    assert "The model beats the split by population" in printed
    estimates = pd.read_csv(tmp_path / "out/estimates.csv", dtype={"region": str}, index_col="region")
    assert estimates.columns.tolist() == ["estimate", "lower", "upper"]
    np.testing.assert_allclose(estimates["estimate"].groupby(regions.labels["parent"]).sum(), totals)
    draws = pd.read_parquet(tmp_path / "out/draws.parquet")
    np.testing.assert_allclose(draws.groupby("draw")["value"].sum(), [totals.sum()] * 5)
    assert pd.read_csv(tmp_path / "out/accuracy.csv")["method"].tolist().count("split") == 2
    record = json.loads((tmp_path / "out/run.json").read_text("utf-8"))
    assert [source["role"] for source in record["inputs"]] == ["regions", "totals", "truth"]
    assert record["options"]["weights"] in ("contiguity", "inverse-distance")

    prices = pd.DataFrame({"region": regions.keys, "product": "bread", "price": 2.5})
    survey = load(prices, tmp_path / "map.geojson", covariates=tmp_path / "out/estimates.csv")
    np.testing.assert_allclose(survey.regions.covariates["estimate"], estimates["estimate"])
    assert not {"lower", "upper"} & set(survey.regions.covariates)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows[:2] + rows[3:], "totals.csv has no figure for the parent regions 001"),
        (lambda rows: [*rows, "1,5"], "totals.csv, row 19: '1' in the column 'parent' has a figure in an"),
        (lambda rows: [*rows[:2], "001,lots", *rows[3:]], "totals.csv, row 3: 'lots'"),
        (lambda rows: rows[1:], "needs the headings 'parent' and 'total'"),
        (lambda rows: ["parent,y2020,y2021", *(f"{row},1" for row in rows[1:])], "one column of figures"),
        (lambda rows: ["parent,total", "X,1"], "names none of the regions 000"),
    ],
)
def test_bad_totals_stop_with_their_cause_and_no_output(command, tmp_path, change, said):
    file = tmp_path / "totals.csv"
    file.write_text("\n".join(change(file.read_text().splitlines())))
    status, _, error = command()
    assert (status, said in error) == (2, True), error
    assert not (tmp_path / "out").exists()


def test_a_german_table_with_names_titles_and_a_national_row_is_read():
    text = (
        "Verfügbares Einkommen\n\nBezirk;Mio. Euro\nOberbayern;1.234,5\nNiederbayern;2\nOberpfalz;3\n"
        "Oberfranken;4\nMittelfranken;5\nUnterfranken;6\nSchwaben;7\nBayern;1.261,5\nQuelle: ein Amt\n"
    )
    given = read_input(builtin_regions("bavaria"), "parent", upload(text, "cp1252"))
    assert given.figures.tolist() == [1234.5, 2, 3, 4, 5, 6, 7]
    assert ["Bayern" in str(note) for note in given.notes if note.warning] == [True]


def test_square_and_listed_matrices_give_the_same_links(country):
    regions, _, totals = country
    km = pd.DataFrame(distances_km(regions.positions_km).round(2), regions.keys, regions.keys)
    listed = km.stack().rename_axis(["to", "from"]).rename("minutes").reset_index()
    once = listed[listed["from"] < listed["to"]]
    texts = [km.to_csv(sep=";", decimal=","), listed.to_csv(index=False), once.to_csv(index=False)]
    texts.append(km.reset_index().iloc[:, ::-1].assign(remark="checked").to_csv(index=False))
    for text in texts:
        given = read_input(regions, "parent", totals.reset_index(), matrix=upload(text), matrix_kind="cost")
        np.testing.assert_allclose(given.links, (1 / km.where(km > 0)).fillna(0))
        assert not any(note.warning for note in given.notes)
    misread = read_input(regions, "parent", totals.reset_index(), matrix=upload(texts[0]))
    assert ["matrix_kind" in str(note) for note in misread.notes if note.warning] == [True]


def test_a_row_leans_on_its_columns(country):
    regions, _, totals = country
    matrix = upload("value,to,from\n5,0001,0000\n2,0000,0001\n")
    links = read_input(regions, "parent", totals.reset_index(), matrix=matrix).links
    assert (links[0, 1], links[1, 0], links.sum()) == (5, 2, 7)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("0000,0001,-2", "row 2: '0000 – 0001' .* negative"),
        ("0000,0001,2\n0000,0001,3", "row 3: .* came before"),
        ("x,y,2", "no links between districts"),
    ],
)
def test_a_bad_matrix_is_refused(country, rows, said):
    regions, _, totals = country
    with pytest.raises(InputError, match=said):
        read_input(regions, "parent", totals.reset_index(), matrix=upload(f"from,to,value\n{rows}\n"))


def test_estimates_join_a_survey_on_the_same_districts(grid):
    breakdown, survey = disaggregate(example_input(), EXAMPLE_OPTIONS), demo()
    estimates = estimates_on(breakdown, survey.regions)
    assert estimates["09162"] == breakdown.estimates.set_index("region")["estimate"]["09162"]
    assert estimates_on(breakdown, grid()) is None
    extended = add_covariate(survey, AddedCovariate("guess", tuple(estimates.items())))
    assert extended.regions.covariates["guess"].equals(estimates)
    assert extended.regions.default_covariates == survey.regions.default_covariates
    assert "guess" not in demo().regions.covariates
    with pytest.raises(InputError, match="taken"):
        add_covariate(survey, AddedCovariate("income", tuple(estimates.items())))


def test_a_published_index_is_read_by_key_or_name():
    bavaria = builtin_regions("bavaria")
    benchmark, _, _ = read_benchmark(upload("Region;Index\n91;107,5\nSchwaben;99,1\n092;-\n"), bavaria)
    assert benchmark.values == (("091", 107.5), ("097", 99.1))
    with pytest.raises(InputError, match=r"given\.csv: .* base 100"):
        read_benchmark(upload("parent,index\n091,1.07\n"), bavaria)


def test_impute_meets_a_published_index_and_repeats_it_from_its_record(krimi, tmp_path):
    (tmp_path / "published.csv").write_text("parent,index\n091,106\n092,97.5\n")
    flags = ["--method", "regression", "--groups", "04", "--benchmark", tmp_path / "published.csv"]
    assert krimi("impute", *flags, "--out", tmp_path / "first")[0] == 0
    index = pd.read_csv(tmp_path / "first/index.csv", dtype={"region": str}, index_col="region")["index"]
    people = builtin_regions("bavaria").covariates["population"]
    means = (index * people).groupby(index.index.str[:3]).sum() / people.groupby(index.index.str[:3]).sum()
    np.testing.assert_allclose(means[["091", "092"]], [106, 97.5])
    assert krimi("impute", "--config", tmp_path / "first/run.json", "--out", tmp_path / "again")[0] == 0
    assert (tmp_path / "again/index.csv").read_bytes() == (tmp_path / "first/index.csv").read_bytes()


@pytest.mark.parametrize("size", [["--size", "population"], []])
def test_on_spain_the_gain_beats_no_gain(krimi, external_data, tmp_path, size):
    folder = external_data / "totals"
    files = ["--regions", folder / "spain-regions.geojson", "--totals", folder / "spain-gdp-2004.csv"]
    flags = ["--indicators", "population,log_density", "--truth", folder / "spain-truth.csv", *size]
    status, printed, _ = krimi("disaggregate", *files, *flags, "--out", tmp_path)
    assert status == 0
    scores = pd.read_csv(tmp_path / "accuracy.csv")[["rmse", "mae", "mape"]].to_numpy()
    assert (scores[[0, 2]] < scores[[1, 3]]).all()
    assert ("does not beat" in printed) == (scores[0] >= scores[4]).any()
    assert ("estimate is negative" in printed) == (
        pd.read_csv(tmp_path / "estimates.csv")["estimate"] < 0
    ).any()
