"""Files as their publishers wrote them, against versions that were cleaned independently."""

import pandas as pd
import pytest

from krimi_engine import load
from tests.survey.made_up import quotes_of

ITALIAN_MATCHES = {
    "Aosta": "007",
    "Bolzano": "021",
    "Forli": "040",
    "Reggio Calabria": "080",
    "Reggio Emilia": "035",
}


def cleaned(external_data, country):
    table = pd.read_csv(external_data / "surveys" / country / "prices.csv", dtype={"region": str})
    # The cleaned file has each product's unit in brackets.
    table["product"] = table["product"].str.replace(r" \[.*\]$", "", regex=True)
    return sorted(table[["region", "product", "price"]].to_numpy().tolist())


def test_sri_lanka_from_the_world_food_programme(external_data):
    raw = external_data / "raw"
    survey = load(raw / "wfp_food_prices_lka.csv", raw / "geoBoundaries-LKA-ADM2_simplified.geojson")
    assert quotes_of(survey) == cleaned(external_data, "sri-lanka")
    assert len(survey.quotes) + len(survey.history) + len(survey.left_out) == 23_907


def test_italy_with_its_topojson(external_data):
    files = external_data / "raw" / "prezzi.csv", external_data / "raw" / "limits_IT_provinces.topo.json"
    assert quotes_of(load(*files, matches=ITALIAN_MATCHES)) == cleaned(external_data, "italy")


def test_the_zipped_shapefile_with_the_genesis_table(external_data):
    raw = external_data / "raw"
    prices = external_data / "points" / "bavaria-diesel.csv"
    regions = load(prices, raw / "VG5000_KRS.zip", covariates=raw / "82411-01-03-4.csv").regions
    assert regions.covariates.notna().sum().tolist() == [401, 401]
    assert regions.covariates.loc[["02000", "09162", "11000"]].iloc[:, 1].tolist() == [25_029, 32_766, 20_972]
    munich = regions.keys.index("09162")
    assert regions.names[munich] == "München, Kreisfreie Stadt"
    assert regions.centres[munich] == pytest.approx([11.55, 48.15], abs=0.02)
