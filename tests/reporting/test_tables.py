import io
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely

from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.reporting import tables as imputations
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, INDEX_CSV, Export

MICE_ROUND_TRIP = """
long <- read.csv(commandArgs(TRUE)[1], colClasses = c(region = "character"), encoding = "UTF-8")
imputed <- suppressWarnings(mice::as.mids(long))
back <- mice::complete(imputed, "long", include = TRUE)
slope <- mice::pool(with(imputed, lm(index ~ income)))$pooled[2, ]
numbers <- back[grep("^(p_|index)", names(back))]
answer <- list(m = imputed$m, region = back$region, back = numbers, slope = slope$estimate, b = slope$b)
cat(jsonlite::toJSON(answer, digits = NA, na = "null", auto_unbox = TRUE))
"""


def built(kind, result, **more):
    return io.BytesIO(kind.content(Export(result, **more)))


@pytest.mark.parametrize("rows_at_once", [1, 37, 10**6])
def test_streamed_parquet_equals_the_table_in_memory(result, single, monkeypatch, rows_at_once):
    monkeypatch.setattr(imputations, "_ROWS_AT_ONCE", rows_at_once)
    for each in (single, compute_index(result.imputation, IndexChoice(groups=("01", "07")))):
        pd.testing.assert_frame_equal(pd.read_parquet(built(IMPUTATIONS, each)), each.imputations)


def test_german_csv(result):
    content = FORMATS["csv-de"].content(Export(result))
    assert content.startswith(b"\xef\xbb\xbfregion;name;index;")
    table = pd.read_csv(io.BytesIO(content), sep=";", decimal=",", dtype={"region": str})
    np.testing.assert_allclose(table["index"], result.index["index"])
    assert list(table["name"][[1, 4]]) == ["'=1+1", "Öhringen; Süd"]


def test_geopackage_has_the_index_on_the_boundaries(result, tmp_path):
    (tmp_path / "index.gpkg").write_bytes(FORMATS["gpkg"].content(Export(result)))
    frame = pyogrio.read_dataframe(tmp_path / "index.gpkg")
    assert frame.crs.to_epsg() == 4326
    assert shapely.equals(frame.geometry.to_numpy(), result.survey.regions.shapes).all()
    columns = ["region", "name", "index", "lower", "upper"]
    pd.testing.assert_frame_equal(pd.DataFrame(frame[columns]), result.index[columns], check_dtype=False)


def test_workbook_figures(result, single):
    sheets = pd.read_excel(
        built(FORMATS["xlsx"], result, compared=(single,)), None, dtype={"Key": str}, engine="openpyxl"
    )
    assert {"Index", "Group indices", "Notes", "Settings", "Sources"} <= set(sheets)
    assert tuple(sheets["Index"]["Key"]) == result.survey.regions.keys
    np.testing.assert_allclose(sheets["Index"]["Lower limit (95 %)"], result.index["lower"])
    # Equal product weights give the three groups two, two and one fifth.
    np.testing.assert_allclose(sheets["Group indices"].iloc[:, 2:] @ [0.4, 0.4, 0.2], result.index["index"])
    np.testing.assert_allclose(sheets["Methods"]["Kriging"], single.index["index"])
    np.testing.assert_allclose(sheets["Basket"]["Weight in the index"], 0.2)
    assert {str(note) for note in result.notes} <= set(sheets["Notes"]["Text"])
    assert result.survey.sources[0].sha256 in sheets["Sources"]["Source"][0]


def test_workbook_keeps_text_as_text_and_unknown_figures_empty(single):
    book = openpyxl.load_workbook(built(FORMATS["xlsx"], single, language="de"))
    assert "Gruppenindizes" in book.sheetnames
    assert tuple(cell.value for cell in book["Index"]["B"][1:]) == single.survey.regions.names
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not any(cell.data_type in "fe" or cell.hyperlink for cell in cells)
    between = next(column for column in book["Index"].columns if column[0].value.startswith("Varianz zwi"))
    assert {cell.value for cell in between[1:]} == {None}


def test_mice_layout(result):
    long = pd.read_csv(built(FORMATS["mice"], result), dtype={"region": str})
    products = ["p_0111_Kase", "p__bus", "p_bread", "p_rent_flat", "p_rent_flat_2"]
    assert list(long) == [".imp", ".id", "region", "name", "index", "income", "population", *products]
    prices = long[products].to_numpy().reshape(7, 16, 5).transpose(2, 0, 1)
    np.testing.assert_allclose(prices[:, 1:], result.imputation.prices)
    np.testing.assert_array_equal(np.isnan(prices[:, 0]), ~result.imputation.observed)


def test_mice_reads_the_long_layout_and_returns_it(result, tmp_path):
    probe = ["Rscript", "-e", "stopifnot(nzchar(system.file(package='mice')), require(jsonlite))"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with mice and jsonlite (Debian: r-cran-mice r-cran-jsonlite)")
    (tmp_path / "long.csv").write_bytes(FORMATS["mice"].content(Export(result)))
    (tmp_path / "check.R").write_text(MICE_ROUND_TRIP)
    ran = subprocess.run(["Rscript", "check.R", "long.csv"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    answer = json.loads(ran.stdout)
    assert (answer["m"], tuple(answer["region"][:16])) == (6, result.survey.regions.keys)
    back = pd.DataFrame(answer["back"]).to_numpy(dtype=float).reshape(7, 16, 6).transpose(2, 0, 1)
    np.testing.assert_allclose(back[0, 1:], result.draws)
    np.testing.assert_allclose(back[1:, 1:], result.imputation.prices)
    np.testing.assert_array_equal(np.isnan(back[1:, 0]), ~result.imputation.observed)
    slopes = np.polyfit(result.survey.regions.covariates["income"], result.draws.T, 1)[0]
    assert (answer["slope"], answer["b"]) == pytest.approx((slopes.mean(), slopes.var(ddof=1)))


def test_simulated_prices_are_marked_in_every_table(simulated, tmp_path):
    def content(kind):
        return io.BytesIO(kind.content(simulated))

    (tmp_path / "index.gpkg").write_bytes(content(FORMATS["gpkg"]).read())
    tables = [pd.read_csv(content(kind)) for kind in (INDEX_CSV, FORMATS["mice"])]
    tables += [pd.read_csv(content(FORMATS["csv-de"]), sep=";"), pd.read_parquet(content(IMPUTATIONS))]
    tables.append(pyogrio.read_dataframe(tmp_path / "index.gpkg", layer="simulated_price_index"))
    assert all(table["simulated"].all() for table in tables)
    assert json.load(content(FORMATS["settings"]))["simulated"] is True
    book = openpyxl.load_workbook(content(FORMATS["xlsx"]))
    assert all("Simulated" in sheet.oddHeader.center.text for sheet in book)
    assert {cell.value for cell in book["Group indices"]["C"][1:]} == {"Simulated prices"}
    german = openpyxl.load_workbook(io.BytesIO(FORMATS["xlsx"].content(replace(simulated, language="de"))))
    assert german["Hinweise"]["B2"].value.startswith("Simulierte Preise")
