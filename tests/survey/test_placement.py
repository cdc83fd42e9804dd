"""Joining quotes to the map."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.io.maps.coordinates import locate
from krimi_engine.io.maps.matching import match_regions
from krimi_engine.io.maps.reading import read_regions
from tests.survey.made_up import CLEAN, KEYS, NAMES, districts, notes_of, prices, quotes_of


def located():
    table = prices()
    return table.assign(lon=10.25 + table["region"].map(KEYS.index) / 2, lat=48.25)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        *((form, "09162") for form in ("9162", "9162.0", "09162", "09162000", "09162 München")),
        ("München, Landeshauptstadt", "09162"),
        ("Kreisfreie Stadt München", "09162"),
        ("München, Landkreis", "09184"),
        ("LK Muenchen", "09184"),
        ("FURTH", "09563"),
        ("Ingolstadt District", "09161"),
    ],
)
def test_what_can_mean_only_one_region_is_taken(area, name, key):
    assert match_regions([name], area).keys == {name: key}


@pytest.mark.parametrize(
    ("name", "proposals"),
    [
        ("Forli", ("09663",)),
        ("München", ("09162", "09184")),
        ("Ingolstad", ("09161",)),
        ("09163", ()),
        ("Paris", ()),
    ],
)
def test_a_near_match_is_proposed_and_not_taken(area, name, proposals):
    matching = match_regions([name], area)
    assert (matching.keys, matching.proposals) == ({}, {name: proposals})


def test_a_city_and_its_district_do_not_share_one_region(area):
    assert match_regions(["Fürth, Stadt", "Fürth, Landkreis"], area).keys == {}
    assert match_regions(["Fürth", "Fürth District"], area).keys == {"Fürth": "09563"}


def test_a_map_whose_keys_lost_their_zeros_still_fits():
    survey = load(prices(), districts().astype({"region": float}))
    assert quotes_of(survey) == [[key[1:], *rest] for key, *rest in CLEAN]


def test_names_or_another_code_of_the_map_join_under_any_heading():
    codes = dict(zip(KEYS, ["DE211", "DE212", "DE21H", "DE253", "DE263", "DE275"], strict=True))
    regions = read_regions(districts().assign(nuts=list(codes.values())))
    for words in (NAMES, codes):
        table = prices().assign(region=prices()["region"].map(words)).rename(columns={"region": "wo"})
        assert quotes_of(load(table, regions)) == CLEAN


def test_the_command_names_regions_that_are_not_on_the_map(krimi, tmp_path):
    strays = pd.DataFrame({"region": ["Forli"] * 3 + ["03152"] * 2, "product": "Käse", "price": 3.0})
    pd.concat([prices(), strays]).to_csv(tmp_path / "prices.csv", index=False)
    districts().to_file(tmp_path / "map.geojson")
    files = ["--prices", tmp_path / "prices.csv", "--regions", tmp_path / "map.geojson"]
    status, printed, errors = krimi(
        "impute", *files, "--method", "regression", "--no-screen", "--out", tmp_path / "out"
    )
    named = "'Forli' (3 quotes, perhaps Forlì-Cesena [09663]); '03152' (2 quotes)"
    assert status == 0
    assert named in printed + errors
    assert named in (tmp_path / "out" / "run.json").read_text("utf-8")


def test_an_accepted_match_is_used_and_noted(area):
    table = prices().replace({"09663": "Forli"})
    assert list(load(table, area).left_out["code"]) == ["unmatched-regions"] * 3
    survey = load(table, area, matches={"Forli": "Forlì-Cesena"})
    assert quotes_of(survey) == CLEAN
    assert "Forli → Forlì-Cesena" in notes_of(survey)["chosen-matches"]
    with pytest.raises(InputError, match="not one region of the map"):
        load(table, area, matches={"Forli": "München"})


def test_quotes_with_only_coordinates_are_placed(area):
    table = located().drop(columns="region")
    points = geopandas.GeoDataFrame(
        table[["product", "price"]], geometry=shapely.points(table[["lon", "lat"]]), crs=4326
    )
    projected = points.to_crs(25832)
    metres = table.assign(lon=projected.geometry.x, lat=projected.geometry.y)
    assert quotes_of(load(table, area)) == CLEAN
    assert quotes_of(load(projected, area)) == CLEAN
    assert quotes_of(load(metres, area, crs="EPSG:25832")) == CLEAN
    assert quotes_of(load(table.assign(lat="48°15'N"), area)) == CLEAN


def test_swapped_far_off_and_contradicting_coordinates_are_reported(area):
    swapped = load(located().rename(columns={"lon": "lat", "lat": "lon"}), area)
    assert "swapped-coordinates" in notes_of(swapped)
    assert set(swapped.quotes["lat"]) == {48.25}
    table = located()
    table.loc[0, "lon"] = 12.7
    table.loc[1, ["region", "lon"]] = ["", 30.0]
    survey = load(table, area)
    assert "Rows: 1." in notes_of(survey)["coordinates-elsewhere"]
    assert survey.left_out[["row", "code"]].to_numpy().tolist() == [[2, "outside-map"]]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_without_boundaries_places_get_voronoi_cells(count):
    table = located()[: 3 * count]
    survey = load(table)
    assert survey.regions.keys == tuple(KEYS[:count])
    assert "voronoi" in notes_of(survey)
    nearly_halfway = table[["lon", "lat"]].to_numpy()[:-3] + np.array([0.24, 0])
    assert list(locate(nearly_halfway, survey.regions)) == list(np.repeat(range(count - 1), 3))
    assert len(load(table.drop(columns="region")).regions) == count


def test_without_map_and_coordinates_the_regions_are_the_files_own():
    regions = load(prices()).regions
    assert regions.keys == tuple(sorted(set(prices()["region"])))
    assert not regions.has_map
    assert "There is no map" in str(regions.notes[0])


def test_a_price_file_is_enough_for_germany():
    table = pd.DataFrame(
        {"Kreis": ["München, Landeshauptstadt", "Landkreis München", "Hamburg"], "Ware": "a", "Preis": 1}
    )
    assert list(load(table, "germany").quotes["region"]) == ["02000", "09162", "09184"]
