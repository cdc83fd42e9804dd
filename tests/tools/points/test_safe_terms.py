"""Automatic terms are safe, and every result checks itself: in krige and in hedonic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine import hedonic, krige
from krimi_engine.tools.listings import against_own_prices
from tests.tools.points.towns import ratios, town_map, town_rents, warnings_of

TRUE_RATIOS = [1, 1.25, 2, 1.5]
FORMULA = "price ~ s(lon, lat) + log(size)"
DECOYS = {
    "price_per_m2": lambda rents, rng: (rents["price"] / rents["size"]).round(2),
    "wskaznik": lambda rents, rng: (rents["price"] / rents["size"]).round(1),
    "w_walucie": lambda rents, rng: (rents["price"] * 4.31).round(),
    "z_oplatami": lambda rents, rng: rents["price"] + rng.integers(80, 200, len(rents)),
    "idShop": lambda rents, rng: rng.integers(1, 900, len(rents)),
    "numer": lambda rents, rng: rng.integers(10**5, 10**7, len(rents)),
    "checked_on": lambda rents, rng: [f"2024-03-0{day}" for day in rng.integers(1, 6, len(rents))],
    "kiedy": lambda rents, rng: 20240301 + rng.integers(0, 25, len(rents)),
    "miasto": lambda rents, rng: np.repeat(list("abcd"), 30),
}


def quick(rents, **options):
    return krige(rents, town_map(), correlation="exponential", **options)


@pytest.mark.parametrize("decoy", DECOYS)
@pytest.mark.parametrize("model", ["krige", "hedonic"])
def test_a_decoy_is_left_out_with_a_note_and_the_towns_differ_as_they_do(model, decoy):
    rents = town_rents()
    rents[decoy] = DECOYS[decoy](rents, np.random.default_rng(1))
    result = quick(rents, over="listings") if model == "krige" else hedonic(rents, regions=town_map())
    assert decoy in " ".join(str(note) for note in result.notes if note.code == "attributes-left-out")
    assert_allclose(ratios(result), TRUE_RATIOS, rtol=0.09)


def test_one_huge_value_of_a_skewed_attribute_is_named_and_does_no_harm():
    rents = town_rents().assign(
        garden=np.random.default_rng(1).lognormal(3.5, 0.8, 120).round() * (np.arange(120) % 3 > 0)
    )
    rents.loc[4, "garden"] = 40_000
    result = quick(rents)
    checked = result.tables()["cross-validation"]
    assert (checked["estimate"] / checked["price"]).between(0.7, 1.4).all()
    assert "garden in row" in " ".join(map(str, result.notes))


def test_models_that_explain_everything_or_lose_to_the_mean_warn():
    rents = town_rents().assign(rate=lambda rows: rows["price"] / rows["size"])
    assert "explains-everything" in warnings_of(quick(rents, attributes="log(size) + log(rate)"))
    assert "explains-everything" in warnings_of(hedonic(rents, "price ~ log(size) + log(rate)"))
    rents["garden"] = np.r_[40_000, np.random.default_rng(1).random(119)] + np.log(rents["size"])
    assert "loses-to-mean" in warnings_of(quick(rents, attributes="garden", scale="level"))
    assert not warnings_of(quick(town_rents()))


def test_an_estimate_far_from_the_regions_own_prices_warns():
    table = pd.DataFrame({"name": ["A", "B", "C"], "estimate": [100.0, 150, 150]})
    _, (note,) = against_own_prices(table, np.tile([95.0, 105], 7), np.repeat([0, 1, 2], [6, 6, 2]))
    assert note.warning
    assert "quality: B (150 against 100)." in str(note)
    assert "far-from-own-prices" in warnings_of(
        hedonic(town_rents(), "price ~ I(0 * lon) + log(size) + I(0 * lat)", regions=town_map())
    )


@pytest.mark.parametrize("towns", [list("abcd"), [4401, 1200, 9910, 3300]])
def test_a_category_that_goes_with_the_place_follows_it(towns):
    rents = town_rents().assign(miasto=np.repeat(towns, 30))
    with_town, without = (
        hedonic(rents, formula, regions=town_map()).tables()["regions"]
        for formula in (f"{FORMULA} + C(miasto)", FORMULA)
    )
    assert_allclose(with_town["estimate"], without["estimate"], rtol=0.02)


def test_a_regions_rent_is_that_of_its_dwellings():
    rng = np.random.default_rng(2)
    villages = pd.DataFrame(
        {
            "lon": rng.uniform(10.5, 11, 8),
            "lat": rng.uniform(48, 48.5, 8),
            "size": 60,
            "price": rng.normal(480, 20, 8),
        }
    )
    rents = pd.concat([town_rents(), villages])
    own = (30 * 16 + 8 * 8) / 38 / 8
    assert ratios(quick(rents, product="Rent"))[2] == pytest.approx(own, rel=0.06)
    assert ratios(quick(rents))[2] < 0.85 * own
    homes = rents[["lon", "lat"]].assign(weight=np.r_[np.ones(120), np.full(8, 1e4)])
    assert ratios(quick(rents, dwellings=homes))[2] < 1.2


def test_places_unlike_any_point_are_marked():
    rents = town_rents().assign(kind=["flat", "house"] * 60)
    at = pd.DataFrame(
        {
            "lon": [10.25] * 3 + [48.25],
            "lat": [48.25] * 3 + [10.25],
            "size": [60, 60, 6000, 60],
            "kind": ["flat", "castle", "flat", "flat"],
        }
    )
    result = quick(rents, at=at)
    assert result.tables()["predictions"]["outside"].tolist() == ["", "kind", "size", "lon, lat"]
    assert "targets-outside" in warnings_of(result)


def test_cokriging_uses_the_second_value_of_an_unpriced_row_at_the_same_place():
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(
        {
            "lon": rng.uniform(10, 11, 100),
            "lat": rng.uniform(48, 49, 100),
            "petrol": rng.normal(1.8, 0.08, 100),
        }
    )
    diesel = stations["petrol"] - 0.15 + rng.normal(0, 0.01, 100)
    found = krige(
        stations.assign(price=diesel[:70]),
        second="petrol",
        at=stations[["lon", "lat"]][70:],
        correlation="exponential",
    )
    assert np.std(found.tables()["predictions"]["estimate"] - diesel[70:].to_numpy()) < 0.02


@pytest.mark.parametrize("options", [{"crs": "EPSG:4326"}, {"columns": {"lon": "Wschod", "lat": "Polnoc"}}])
def test_hedonic_can_be_told_the_coordinates(options):
    rents = town_rents().rename(columns={"lon": "Wschod", "lat": "Polnoc"})
    formula = "price ~ s(Wschod, Polnoc) + log(size)"
    assert_allclose(ratios(hedonic(rents, formula, regions=town_map(), **options)), TRUE_RATIOS, rtol=0.07)
    assert "plane-coordinates" in {note.code for note in hedonic(rents, formula).notes}


def test_timestamps_without_separators_are_dates():
    rents = town_rents().assign(date=["20221127T093000", "20230105T000000Z"] * 60)
    assert hedonic(rents, "price ~ date + log(size)").tables()["dwelling"]["date"][0] == pd.Timestamp(
        "2023-01-05"
    )


def test_a_bent_effect_is_found_and_a_straight_one_stays_straight():
    rents = town_rents(100).assign(built=np.random.default_rng(1).uniform(1900, 2020, 400).round())
    assert "trend-bends" not in {note.code for note in quick(rents).notes}
    rents["price"] *= np.exp(0.4 * ((rents["built"] - 1965) / 55) ** 2)
    errors = [quick(rents, bend=bend).analysis.cross_validation.scores["rmse"] for bend in (True, False)]
    assert errors[0] < 0.7 * errors[1]
    assert "s(built)" in str(hedonic(rents).model.formula)
