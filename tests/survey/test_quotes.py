"""Which quotes are used, and what is said about the others."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.periods import parse_date
from krimi_engine.survey.products import parse_pack
from tests.survey.made_up import (
    CLEAN,
    KEYS,
    csv_file,
    districts,
    notes_of,
    prices,
    quotes_of,
    rows_of,
    text_file,
)

WFP = Path(__file__).with_name("wfp-made-up.csv").read_text("utf-8")


def test_signs_for_no_price_are_missing_and_counted(area):
    signs = ["-", ".", "x", "/", "-9999", "0", "", "k. A.", "0,00"]
    survey = load(csv_file([*rows_of(prices()), *(["09771", "Käse", sign] for sign in signs)], ";"), area)
    assert quotes_of(survey) == CLEAN
    assert "9 quotes left out" in notes_of(survey)["missing-prices"]
    assert list(survey.left_out["row"]) == list(range(17, 26))


def test_the_order_of_rows_has_no_effect(area):
    table = pd.concat([prices(), prices().assign(product=prices()["product"].str.upper())], ignore_index=True)
    table = table.assign(group=["a", "b"] * 15, outlet_type=["shop", "stall", "", "shop", "shop"] * 6)
    first = load(table, districts())
    second = load(table.sample(frac=1, random_state=1), districts()[::-1])
    assert first.quotes.drop(columns="row").equals(second.quotes.drop(columns="row"))
    assert first.basket.equals(second.basket)
    assert first.regions.digest == second.regions.digest


def test_one_price_edited_in_60000_rows_gives_a_new_survey(area):
    table = pd.concat([prices()] * 4000, ignore_index=True)
    before = load(table, area)
    table.loc[31_234, "price"] += 0.01
    after = load(table, area)
    assert before.digest != after.digest
    assert before.sources[0].sha256 != after.sources[0].sha256


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_price_100_times_off_is_flagged_with_its_row(area, factor):
    table = prices()
    table.loc[7, "price"] *= factor
    file = text_file(table.to_csv(index=False))
    survey = load(file, area)
    assert len(survey.quotes) == 15
    assert "1 quote suspicious, but kept: row 9, Käse" in notes_of(survey)["suspicious-prices"]
    assert list(load(file, area, drop_suspicious=True).left_out["row"]) == [9]


def test_ordinary_spread_is_not_suspicious(area):
    spread = np.random.default_rng(0).lognormal(0, 0.4, 600)
    survey = load(pd.DataFrame({"region": KEYS * 100, "product": "Sofa", "price": spread}), area)
    assert "suspicious-prices" not in notes_of(survey)


@pytest.mark.parametrize(
    ("columns", "latest"),
    [
        ({"date": ["2023-12-05", "2024-02-01"]}, "2024-02"),
        ({"Datum": ["31.12.2023", "01.02.2024"]}, "2024-02"),
        ({"date": ["12/31/2023", "02/01/2024"]}, "2024-02"),
        ({"Monat": ["Dezember 2023", "März 2024"]}, "2024-03"),
        ({"Jahr": [2023, 2024], "Monat": ["Dez", "Feb"]}, "2024-02"),
        ({"year": [2024, 2024], "month": [9, 10]}, "2024-10"),
        ({"month": [9, 10]}, "10"),
        ({"period": ["2023-Q4", "Q1 2024"]}, "2024-Q1"),
        ({"Stand der Dinge": ["2023-12", "2024-02"]}, "2024-02"),
    ],
)
def test_the_latest_period_is_used_and_stated(area, columns, latest):
    old, new = (prices().assign(**{name: pair[n] for name, pair in columns.items()}) for n in (0, 1))
    survey = load(pd.concat([new, old.assign(price=77.0)]), area)
    assert quotes_of(survey) == CLEAN
    assert f"that of the period {latest};" in notes_of(survey)["period"]


def test_months_as_columns_are_periods(area):
    table = prices().rename(columns={"price": "2024-02"}).assign(**{"2024-01": 77.0})
    assert quotes_of(load(table, area)) == CLEAN
    assert set(load(table, area, period="1/2024").quotes["price"]) == {77}
    with pytest.raises(InputError, match=r"no rows for the period '2020'.*2024-01 to 2024-02"):
        load(table, area, period="2020")


def test_dates_that_can_be_read_two_ways_are_asked_about(area):
    file = text_file("region,product,price,date\n09161,a,1,01/02/2024\n09161,a,2,02/01/2024\n")
    with pytest.raises(InputError, match=r"row 2: '01/02/2024'.*date_order="):
        load(file, area)
    assert [load(file, area, date_order=order).quotes["price"][0] for order in ("dmy", "mdy")] == [1, 2]


@pytest.mark.parametrize(
    "text",
    ["2024-03-05T10:00:00Z", "5.3.24", "5 March 2024", "Mar 5th, 2024", "20240305", "45356", "05-Mar-24"],
)
def test_forms_of_a_date(text):
    assert parse_date(text).start.isoformat() == "2024-03-05"


@pytest.mark.parametrize("heading", ["pricetype", "Stufe", "outlet_type"])
def test_retail_is_not_averaged_with_wholesale(area, heading):
    wholesale = prices().assign(price=0.3, **{heading: "Wholesale"})
    table = pd.concat([wholesale, wholesale, prices().assign(**{heading: "Retail"})])
    survey = load(table, area)
    assert quotes_of(survey) == CLEAN
    assert "Only 'retail' is used" in notes_of(survey)["price-type"]
    assert len(load(table, area, price_type="Wholesale").quotes) == 30


@pytest.mark.parametrize(
    "text",
    [
        "price,currency\n09161,a,2,EUR\n09162,a,3,€\n09184,a,50,CZK\n",
        "price\n09161,a,2 €\n09162,a,EUR 3\n09184,a,50 CZK\n",
    ],
)
def test_currencies_are_not_averaged(area, text):
    file = text_file(f"region,product,{text}")
    survey = load(file, area)
    assert list(survey.quotes["price"]) == [2, 3]
    assert "Only prices in EUR" in notes_of(survey)["currency"]
    assert list(load(file, area, currency="czk").quotes["price"]) == [50]


def test_packs_are_brought_to_one_unit(area):
    text = """Kreis;Produkt;Preis;Menge;Einheit
    09161;Käse;2,50;250;g
    09162;Käse;11;1;kg
    09184;Käse;6;500 g;
    09563;Käse;4;1;Stück
    09161;Bier;0,90;0,5;l
    09162;Bier;0,95;500;ml
    """
    survey = load(text_file(text), area)
    assert list(survey.quotes["price"]) == pytest.approx([0.9, 10, 0.95, 11, 12])
    assert "Käse (1 kg)" in notes_of(survey)["pack-sizes"]
    assert survey.left_out[["row", "code"]].to_numpy().tolist() == [[5, "unit"]]


@pytest.mark.parametrize(
    ("text", "unit", "size"),
    [
        ("6 x 0,5 l", "l", 3),
        ("1.000 g", "kg", 1),
        ("€/100g", "kg", 0.1),
        ("Dozen", "piece", 12),
        ("1/2 KG", "kg", 0.5),
        ("2 Bunch", "bunch", 2),
    ],
)
def test_forms_of_a_pack(text, unit, size):
    assert parse_pack(text) == (unit, pytest.approx(size))


def test_a_world_food_programme_file_opens_as_downloaded(area):
    survey = load(text_file(WFP), area)
    expected = [
        ["09161", "Rice", 100],
        ["09563", "Fuel (diesel)", 200],
        ["09563", "Rice", 120],
        ["09771", "Rice", 130],
    ]
    assert quotes_of(survey) == expected
    reasons = {
        5: "price-type",
        9: "no-goods",
        10: "no-goods",
        11: "national-average",
        12: "forecast",
    }
    assert dict(zip(survey.left_out["row"], survey.left_out["code"], strict=True)) == reasons
    assert "Aichah → Aichach-Friedberg (1 quote)" in notes_of(survey)["names-placed-by-coordinates"]
    assert "World Food Programme" in str(survey.credits[0])


def test_its_markets_are_placed_on_a_map_of_another_level_or_on_none():
    halves = districts().assign(region=["W"] * 3 + ["E"] * 3).drop(columns=["name", "income"])
    assert list(load(text_file(WFP), halves).quotes["region"]) == ["E", "E", "E", "W"]
    assert load(text_file(WFP)).regions.keys == ("Bridge", "Harbour", "Old Town")


def test_its_dollar_prices_bridge_two_currencies(area):
    survey = load(text_file(WFP.replace("AAA,130,", "BBB,9000,")), area)
    assert list(survey.quotes["price"]) == pytest.approx([1, 2, 1.2, 1.3])


def test_simulated_prices_stay_marked(area):
    marks = [load(prices().assign(simulated=mark), area).simulated for mark in (True, "yes", False, "no")]
    assert marks == [True, True, False, False]


def test_flags_map_any_heading_and_survive_json(krimi, tmp_path):
    (tmp_path / "ceny.csv").write_text("powiat,towar,cena\nIngolstad,a,2\nFürth,a,3\nDachau,a,4\n", "utf-8")
    flags = ["--column", "region=powiat", "--column", "price=cena", "--column", "product=towar"]
    flags += ["--match", "Ingolstad=9161", "--match", "Fürth=09563", "--method", "regression"]
    assert (
        krimi("impute", "--prices", tmp_path / "ceny.csv", "--regions", "bavaria", *flags, "--out", tmp_path)[
            0
        ]
        == 0
    )
    stored = json.loads((tmp_path / "run.json").read_bytes())["settings"]["reading"]
    survey = load(tmp_path / "ceny.csv", "bavaria", **stored)
    assert quotes_of(survey) == [["09161", "a", 2], ["09174", "a", 4], ["09563", "a", 3]]
    assert ReadOptions.from_record(stored) == survey.read_options
