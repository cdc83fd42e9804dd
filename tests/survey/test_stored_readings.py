"""Next month's file is read as this month's was, or refused."""

import json

import numpy as np
import pandas as pd
import pytest

from krimi_engine import InputError
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import product_bytes
from tests.survey.four_regions import NAMES, RISING, lines, read, row_of_regions, warnings
from tests.survey.made_up import notes_of, workbook


def levels(survey):
    prices = survey.quotes.pivot_table("price", "region", "product")
    return (100 * prices / prices.mean()).mean(axis=1).round(3).tolist()


def book(**sheets):
    rows = {name: [["Area", "Rent"], *zip(NAMES, prices, strict=True)] for name, prices in sheets.items()}
    return workbook(**{name.replace("_", " "): table for name, table in rows.items()}).data


COUNTS = "Area,Rice,Oil,Shops\nAlder,0.8,1.6,2\nBirch,0.9,1.8,400\nCedar,1.1,2.2,35\nDunmoor,1.2,2.4,2000"
# This month's file, and one that by itself is read otherwise or asked about.
DRIFTING = {
    "a mean joins the median": (
        lines("Area,Median rent", "{name},{now}"),
        lines("Area,Mean rent,Median rent", "{name},{then},{now}"),
    ),
    "counts happen to look like prices": (
        COUNTS,
        lines("Area,Rice,Oil,Shops", "{name},{now}.0,{now}0.0,{then}"),
    ),
    "a measure joins under the periods": (
        lines("Area,2023 Median,2024 Median", "{name},{then},{now}"),
        lines("Area,2024 Median,2024 Mean,2025 Median,2025 Mean", "{name},{then},{then},{now},{then}"),
    ),
    "a kind of rows joins": (
        lines("region,product,statistic,price", "{name},Tea,Median,{now}", "{name},Tea,Count,7{n}"),
        lines(
            "region,product,statistic,price",
            *(f"{{name}},Tea,{end}" for end in ("Median,{now}", "Mean,{then}", "Count,7{n}")),
        ),
    ),
    "a second column of dates moves": (
        lines("region,a,b,price", "{name},2024-01,2024-06,{then}", "{name},2024-02,2024-06,{now}"),
        lines("region,a,b,price", "{name},2024-02,2024-07,{then}", "{name},2024-03,2024-06,{now}"),
    ),
    "a sheet joins": (book(Flats=RISING), book(Average_price=RISING[::-1], Flats=RISING)),
}


@pytest.mark.parametrize("kind", DRIFTING)
def test_the_stored_reading_holds(kind):
    first, second = DRIFTING[kind]
    stored = read(first).readings
    survey = read(second, readings=stored)
    assert levels(survey) == RISING and "stored-reading" in notes_of(survey)
    assert (survey.readings[0].prices, survey.readings[0].columns) == (stored[0].prices, stored[0].columns)
    assert read(first, readings=stored).digest == read(first).digest


def test_the_stored_encoding_holds():
    first, second = (
        lines("region,product,price", f"{{name}},{good},{{now}}").encode("cp1250")
        for good in ("Mąka", "Ryż ł")
    )
    assert list(read(second, readings=read(first, encoding="cp1250").readings).basket.index) == ["Ryż ł"]


@pytest.mark.parametrize("said", [{}, {"across": "period", "price_columns": "B:C"}])
def test_new_periods_come_in_under_a_longer_title(said):
    first = read(lines("Rents,,\nArea,Jan 2024,Feb 2024", "{name},{then},{then}"), **said)
    text = lines("Rents,,,\nRevised,,,\nArea,Jan 2024,Feb 2024,Mar 2024", "{name},{then},{then},{now}")
    survey = read(text, readings=first.readings, **said)
    assert (survey.period, levels(survey), warnings(survey)) == ("2024-03", RISING, set())


def test_a_heading_may_name_its_period_and_a_new_good_comes_in_with_a_warning():
    stored = read(lines("Area,Rice,Oil", "{name},{now},{now}0")).readings
    survey = read(lines("Area,Tea,Rice,Oil", "{name},{now}00,{now},{now}0"), readings=stored)
    assert "Now used: Tea." in notes_of(survey)["reading-changed"] and len(survey.basket) == 3
    may, june = (lines(f"Area,Rent in {month} 2024", "{name},{now}") for month in ("May", "June"))
    assert "reading-changed" not in warnings(read(june, readings=read(may).readings))


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (
            *(lines(f"Area,Price per {unit}", "{name},{now}") for unit in ("kg", "lb")),
            "were in: Price per kg",
        ),
        (
            lines("Area,Unit,Price", "{name},kg,{now}"),
            lines("Area,Price", "{name},{now}"),
            "'Unit' held: unit",
        ),
        (book(May_2024=RISING), book(May_2024=RISING, June_2024=RISING[::-1]), "sheet 'May 2024'"),
    ],
    ids=["another price", "no units", "a sheet for the new month"],
)
def test_a_file_that_no_longer_fits_is_refused_and_can_be_read_anew(first, second, cause):
    stored = read(first).readings
    with pytest.raises(InputError, match=f"no longer fits.*{cause}") as refusal:
        read(second, readings=stored)
    assert [one.name for one in refusal.value.offers[0].settings] == ["read_anew"]
    survey = read(second, readings=stored, read_anew=True)
    assert "reading-changed" in warnings(survey) and not survey.read_options.read_anew


def test_a_bad_cell_is_not_blamed_on_the_stored_reading():
    text = lines("Area,Rent", "{name},{now}", "{name},{now}")
    with pytest.raises(InputError, match=r"^prices.csv, row 2: '-8'"):
        read(text.replace(",8", ",-8", 1), readings=read(text).readings)


def test_a_run_with_a_review_and_an_added_rent_repeats_and_serves_next_month(krimi, tmp_path):
    def month(name, heading, row):
        (tmp_path / name).write_text(lines(f"Shop prices,,,\nArea,{heading}", row))
        return tmp_path / name

    regions, run = row_of_regions(), tmp_path / "may" / "run.json"
    regions.to_file(tmp_path / "map.geojson")
    draws = np.random.default_rng(0).lognormal(0, 0.1, (4, 4))
    rent = ModelledProduct("Rent", "04", 0.2, tuple(regions["region"]), draws)
    (tmp_path / "rent.json").write_bytes(product_bytes(rent))
    may = month("may.csv", "Median price of tea,Median price of oil,Count", "{name},{now},{now}0,7{n}")
    flags = ["--regions", tmp_path / "map.geojson", "--add-product", tmp_path / "rent.json", "-m", 4]
    flags += ["--method", "regression", "--leave-out", "R1|Median price of tea=checked"]
    assert krimi("impute", "--prices", may, *flags, "--out", run.parent)[0] == 0
    assert krimi("impute", "--config", run, "--out", tmp_path / "again")[0] == 0
    assert "checked" in run.read_text("utf-8")
    first = pd.read_csv(run.with_name("index.csv"))
    pd.testing.assert_frame_equal(first, pd.read_csv(tmp_path / "again" / "index.csv"))

    headings = "Median price of tea,Mean price of oil,Median price of oil"
    june = ["impute", "--config", run, "--out", tmp_path / "june", "--prices"]
    assert krimi(*june, month("june.csv", headings, "{name},{now},{then},{now}0"))[0] == 0
    pd.testing.assert_frame_equal(first, pd.read_csv(tmp_path / "june" / "index.csv"))
    other = month("june.csv", "Tea,Oil,Salt", "{name},{now},{now}0,{now}")
    status, _, errors = krimi(*june, other)
    assert status == 2 and "no longer fits" in errors and "Try: --read-anew" in errors

    record = json.loads(run.read_text("utf-8"))
    record["settings"]["readings"][0]["prices"] = "Tea"
    run.write_text(json.dumps(record))
    assert "not an intact settings file" in krimi(*june, may)[2]
