"""What a publication says and holds back, and how the next one is set against it."""

import base64
import gzip
import io
import json
import re
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest

import krimi_engine
from krimi_engine import InputError
from krimi_engine.indices import series
from krimi_engine.indices.inference import seed_reach
from krimi_engine.reporting.site import writing
from tests import made_up_months as made_up


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    return made_up.write_map(tmp_path_factory.mktemp("map") / "regions.geojson")


@pytest.fixture(scope="module")
def april(regions):
    return krimi_engine.load(made_up.all_months(), regions, made_up.quantities())


@pytest.fixture(scope="module")
def earlier(april, tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    krimi_engine.impute(april, periods="all", export=["site"]).write(folder)
    return folder


def parcels(site):
    found = re.findall(r'id="krimi-(\w+)">([^<]+)<', site.read_text("utf-8"))
    return {name: gzip.decompress(base64.b64decode(text)) for name, text in found}


def visible(file):
    return unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]+>", " ", file.read_text("utf-8")))


def codes(result):
    return {note.code for note in result.notes}


def test_a_site_holds_no_quote_shop_or_reason_but_warns_of_them(regions, tmp_path):
    stray = made_up.month(3).head(2).assign(region="Secret Farm")
    survey = krimi_engine.load(pd.concat([made_up.all_months(), stray]), regions, made_up.quantities())
    key = krimi_engine.impute(survey).review["key"].iloc[1]
    decisions = {key: "Secret reason", "Secret key": ""}
    result = krimi_engine.impute(survey, leave_out=decisions, export=["site"], compare=["krimi"])
    result.write(tmp_path)
    told = " ".join(map(str, result.notes))
    assert "777.77" in told
    assert "Secret" in told
    inside = {name: content.partition(b"\0")[0] for name, content in parcels(tmp_path / "site.html").items()}
    del inside["deck"], inside["plotly"]
    everything = b" ".join([visible(tmp_path / "site.html").encode(), *inside.values()])
    assert not re.search(rb"Secret|777[.,]77\b|[( ]--\w|`", everything)
    assert "slips of the pen" in visible(tmp_path / "site.html")


def test_a_study_that_is_too_large_says_what_its_site_lacks(april, earlier, tmp_path, monkeypatch):
    whole = parcels(earlier / "site.html")
    assert {"imputations", "levels", "course", "parts"} <= whole.keys()
    size = sum(
        len(text)
        for text in re.findall(r"application/gzip[^>]+>([^<]+)<", (earlier / "site.html").read_text("utf-8"))
    )
    monkeypatch.setattr(writing, "MOST_BYTES", size + writing._FRAME_BYTES + 15_000)
    result = krimi_engine.impute(april, m=300, export=["site"])
    result.write(tmp_path)
    assert whole.keys() - parcels(tmp_path / "site.html").keys() >= {"parts"}
    assert (tmp_path / "site.html").stat().st_size <= writing.MOST_BYTES
    assert "the choice of groups." in visible(tmp_path / "site.html")
    assert "site-left-out" in codes(result)


def test_title_credits_and_licences_reach_every_export(krimi, tmp_path):
    regions, prices = made_up.write_map(tmp_path / "districts.geojson"), tmp_path / "food.csv"
    made_up.all_months().to_csv(prices, index=False)
    made_up.quantities().to_csv(tmp_path / "basket.csv", index=False)
    fetched = {"name": regions.name, "sha256": "", "publisher": "geoBoundaries", "licence": "ODbL 1.0"}
    (tmp_path / "run-fetch.json").write_text(json.dumps({"downloads": [fetched]}))
    title, out = '=Food "}" </style> & $\\frac$', tmp_path / "out"
    flags = ["--title", title, "--credit", "The Office, Unit 3", "--credit", "CC BY 4.0", "--export", "all"]
    flags += ["--publisher", "Market Watch", "--licence", "Open Licence", "--licence", "basket=CC0"]
    files = ["--prices", prices, "--regions", regions, "--basket", tmp_path / "basket.csv"]
    status, printed, error = krimi("impute", *files, *flags, "--out", out)
    assert status == 0, error
    assert "publisher or the licence of basket.csv." in printed
    assert krimi("impute", "--config", out / "run.json", "--out", tmp_path / "again")[0] == 0
    out = tmp_path / "again"

    cells = [cell for sheet in openpyxl.load_workbook(out / "index.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == title} == {"s"}
    texts = [" ".join(str(cell.value) for cell in cells), *map(visible, out.glob("*.html"))]
    for text in (*texts, unescape((out / "map.svg").read_text("utf-8"))):
        words = " ".join(text.split())
        for said in (
            title,
            "The Office, Unit 3",
            "CC BY 4.0",
            "Market Watch",
            "Open Licence",
            "ODbL 1.0",
            "CC0",
        ):
            assert said in words
    report, index = visible(out / "report.html"), pd.read_csv(out / "index.csv")
    assert "January 2025 – April 2025" in report
    assert f"The basket costs from {index['cost'].min():.1f}" in report
    food = krimi_engine.impute(
        krimi_engine.load(prices, regions, tmp_path / "basket.csv"), groups=["01"]
    ).index
    assert f"{food['index'].max():.1f}" in report.partition("Which groups differ most?")[2]


def test_a_publication_says_how_far_another_seed_moves_it(april):
    results = [krimi_engine.impute(april, "krimi", seed=seed, export=["report"]) for seed in range(4)]
    assert "seed-moves-digits" in codes(results[0])
    for name, reach in zip(("index", "upper"), seed_reach(results[0]), strict=True):
        moved = max((other.index[name] - results[0].index[name]).abs().max() for other in results)
        assert reach / 4 < moved < 2 * reach
    assert "seed-moves-digits" not in codes(krimi_engine.impute(april, "kriging", export=["report"]))
    assert "seed-moves-digits" not in codes(krimi_engine.impute(april, "krimi"))


@pytest.mark.parametrize("file", ["", "site.html", "run.json"])
def test_unchanged_inputs_give_no_revision(april, earlier, file):
    result = krimi_engine.impute(april, previous=earlier / file, title="Another", export=["png"])
    table = result.tables()["revisions"]
    assert [*table][:6] == ["period", "region", "name", "before", "after", "change"]
    assert len(table) == 16 * len(made_up.MONTHS)
    assert not table["change"].any()
    assert "Nothing was revised" in result.headline()


@pytest.mark.parametrize(
    ("options", "corrected", "cause"),
    [
        ({"seed": 5, "m": 30}, False, "noise"),
        ({"reference": "001"}, False, "settings"),
        ({}, True, "data"),
        ({"groups": ["01"]}, True, "data and settings"),
    ],
)
def test_revisions_are_the_differences_of_two_runs_with_their_cause(
    regions, earlier, options, corrected, cause
):
    quotes = made_up.all_months()
    quotes["price"] *= np.where(corrected & (quotes["region"] == "004"), 1.2, 1)
    survey = krimi_engine.load(quotes, regions, made_up.quantities())
    result = krimi_engine.impute(survey, previous=earlier, periods="all", **options)
    table = result.tables()["revisions"]
    np.testing.assert_allclose(table["before"], pd.read_csv(earlier / "index-by-period.csv")["index"])
    np.testing.assert_allclose(table["after"], result.tables()["index-by-period"]["index"])
    np.testing.assert_allclose(table["change"], table["after"] - table["before"], atol=1e-4)
    assert {cause} <= {*table["cause"]} <= {cause, "noise", "none"}
    assert f"most in {table['name'][table['change'].abs().idxmax()]}" in result.headline()


@pytest.mark.parametrize("file", ["", "site.html"])
def test_an_added_rent_is_named_as_new_and_so_is_its_removal(april, regions, earlier, tmp_path, file):
    survey = krimi_engine.load(
        made_up.all_months(), regions, made_up.quantities(), add_product=[made_up.rent()]
    )
    result = krimi_engine.impute(survey, "mi", previous=earlier / file, export=["site"] * bool(file))
    assert "Modelled rent has been added. A model prices it, and it takes 30 % of" in result.headline()
    result.write(tmp_path)
    assert "Modelled rent" not in krimi_engine.impute(survey, "mi", previous=tmp_path / file).headline()
    without = krimi_engine.impute(april, "mi", previous=tmp_path / file).headline()
    assert "Modelled rent, which a model priced, has been taken out." in without
    assert without.count("Modelled rent") == 1


def test_the_series_that_a_publication_needs_keeps_to_the_cores(april, earlier, monkeypatch):
    used, run = [], series.run_imputation
    monkeypatch.setattr(series, "run_imputation", lambda *given: used.append(given[2].count) or run(*given))
    krimi_engine.impute(april, "mi", previous=earlier, cores=1).tables()
    assert used == [1]


def test_next_month_is_one_more_file_in_the_folder(krimi, regions, tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for at, month in enumerate(made_up.MONTHS):
        if month == made_up.MONTHS[-1]:
            flags = ["--prices", folder, "--regions", regions, "--export", "site,report", "--drop-suspicious"]
            assert krimi("impute", *flags, "--out", tmp_path / "out")[0] == 0
        made_up.month(at).to_csv(folder / f"{month}.csv", index=False)
    march, repeat = pd.read_csv(tmp_path / "out/index.csv"), ["impute", "--config", tmp_path / "out/run.json"]

    assert "2025-04.csv, which an exact repeat leaves out" in krimi(*repeat, "--out", tmp_path / "again")[1]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again/index.csv"), march)

    status, printed, error = krimi(*repeat, "--previous", tmp_path / "out", "--out", tmp_path / "new")
    assert status == 0, error
    revisions = pd.read_csv(tmp_path / "new/revisions.csv")
    assert {*revisions["period"]} == {"2025-03"}
    np.testing.assert_allclose(revisions["before"], march["index"])
    for text in (printed, *map(visible, (tmp_path / "new").glob("*.html"))):
        assert re.search(
            rf"rose beyond doubt in \d+ of 16 regions, most in {made_up.NAMES[made_up.JUMPS]} ", text
        )
        assert (
            f"1 region has stopped reporting, and is now estimated: {made_up.NAMES[made_up.SILENT]}." in text
        )
        assert f"1 product is no longer reported: {made_up.DROPPED}." in text
    for text in map(visible, (tmp_path / "new").glob("*.html")):
        assert text.index("What is new?") < text.index("The index is highest")


def test_months_without_a_common_period_still_say_who_stopped(regions, tmp_path):
    krimi_engine.impute(krimi_engine.load(made_up.month(2), regions), "krimi").write(tmp_path)
    result = krimi_engine.impute(krimi_engine.load(made_up.month(3), regions), "krimi", previous=tmp_path)
    assert result.tables()["revisions"].empty
    assert "is of March 2025, which this one does not give" in result.headline()
    assert "stopped reporting" in result.headline()


def test_an_earlier_run_that_does_not_fit_is_refused(april, earlier, tmp_path):
    def refusal(previous, survey=april):
        with pytest.raises(InputError) as refused:
            krimi_engine.impute(survey, previous=previous)
        return str(refused.value)

    assert "holds no run of impute" in refusal(tmp_path / "nowhere")
    assert "none of this map's regions" in refusal(earlier, krimi_engine.demo())
    (tmp_path / "other.html").write_text("<p>Hello</p>")
    assert "no intact site" in refusal(tmp_path / "other.html")
    newer = base64.b64encode(gzip.compress(b'{"format_version": 2}')).decode()
    (tmp_path / "newer.html").write_text(f'<script id="krimi-edition">{newer}</script>')
    assert "newer KriMI" in refusal(tmp_path / "newer.html")

    krimi_engine.impute(april, "kriging").write(tmp_path / "run")
    table = pd.read_csv(io.BytesIO((path := tmp_path / "run/index.csv").read_bytes()), dtype={"region": str})
    table.round(1).to_csv(path, index=False)
    assert "previous-edited" in codes(krimi_engine.impute(april, "kriging", previous=path.parent))
    table.to_csv(path, sep=";", decimal=",", index=False)
    assert "cannot be read" in refusal(path.parent)
