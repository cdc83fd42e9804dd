import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine.survey.modelled import read_product
from tests.tools.points.made_up import listings, write_map


class Run:
    def __init__(self, krimi, folder, points, *flags, at=None, regions=True, **dialect):
        self.out = folder / f"out-{len(list(folder.iterdir()))}"
        points.to_csv(folder / "points.csv", index=False, **dialect)
        if at is not None:
            at.to_csv(folder / "at.csv", index=False)
            flags += ("--at", folder / "at.csv")
        if regions:
            flags += ("--regions", write_map(folder / "map.geojson"))
        self.status, _, self.error = krimi(
            "krige", "--points", folder / "points.csv", "--out", self.out, *flags
        )

    def __getitem__(self, name):
        assert self.status == 0, self.error
        return pd.read_csv(self.out / f"{name}.csv", dtype={"region": str})

    @property
    def record(self):
        return json.loads((self.out / "run.json").read_text("utf-8"))

    @property
    def notes(self):
        return {note["code"]: note["text"] for note in self.record["notes"]}


@pytest.fixture
def krige(krimi, tmp_path):
    return partial(Run, krimi, tmp_path)


def rmse(run, truth):
    return np.sqrt(((run["predictions"]["estimate"] - truth["price"].to_numpy()) ** 2).mean())


def test_without_flags_it_estimates_regions_places_and_effects(krige):
    points = listings(400)
    known, hidden = points[:200], points[200:]
    run = krige(known, at=hidden.drop(columns="price"))
    regions, predictions = run["regions"], run["predictions"]
    assert list(regions.columns[:3]) == ["region", "estimate", "se"]
    assert list(regions["region"]) == ["01", "02", "03"]
    assert list(regions["points"] == 0) == [False, False, True]
    assert regions["se"][2] > 2 * regions["se"][:2].max() > 0
    assert rmse(run, hidden) < 0.55 * hidden["price"].std()
    errors = (predictions["estimate"] - hidden["price"].to_numpy()) / predictions["se"]
    assert errors.std() == pytest.approx(1, abs=0.15)
    effects = run["coefficients"].set_index("term").loc[["size", "lift: yes (against no)"]]
    assert (abs(effects["estimate"] - [-0.02, 0.5]) < 3 * effects["se"]).all()
    assert run.record["cross_validation"]["rmse"] < run.record["cross_validation"]["plain_rmse"]


def test_rows_to_predict_keep_their_order_also_without_coordinates(krige):
    at = listings(6, seed=1)
    at.loc[2, "lon"] = np.nan
    forwards, backwards = (krige(listings(40), at=rows)["predictions"] for rows in (at, at[::-1]))
    assert list(forwards["estimate"].isna()) == [False, False, True, False, False, False]
    assert_allclose(forwards.drop(columns="outside"), backwards.drop(columns="outside")[::-1])


def test_order_units_and_dialect_of_the_file_change_nothing(krige):
    points = listings(60)
    other = points.sample(frac=1, random_state=0).assign(price=lambda rows: rows["price"] * 100_000)
    other = other.rename(columns={"price": "Kaltmiete", "lon": "Längengrad", "lat": "Breitengrad"})
    plain, german = krige(points)["regions"], krige(other, sep=";", decimal=",", encoding="cp1252")["regions"]
    assert_allclose(german[["estimate", "se"]], 100_000 * plain[["estimate", "se"]], rtol=1e-4)


HARD_POINTS = {
    "two prices at one address": lambda p: pd.concat([p, p[:5].assign(price=p["price"] + 0.3)]),
    "every row twice": lambda p: pd.concat([p, p]),
    "all at one address": lambda p: p.assign(lon=11.1, lat=48.1),
    "on one line": lambda p: p.assign(lat=48.1),
    "two points": lambda p: p[:2],
    "five points": lambda p: p[:5],
    "attribute gaps": lambda p: p.assign(size=p["size"].mask(p.index < 5), lift=p["lift"].mask(p.index > 35)),
}


@pytest.mark.parametrize("case", HARD_POINTS)
@pytest.mark.parametrize("flags", [(), ("--neighbours", 8, "--scale", "log", "--drift", 1)])
def test_hard_points_give_finite_results(krige, case, flags):
    points = HARD_POINTS[case](listings(40))
    run = krige(points, *flags, at=points[:3])
    for table in (run["regions"], run["predictions"], run["cross-validation"]):
        assert np.isfinite(table[["estimate", "se"]]).all(axis=None)
        assert (table["se"] > 0).all()
    assert run["predictions"]["estimate"].between(5, 15).all()


def test_one_price_everywhere_is_that_price_without_error(krige):
    run = krige(listings(40).assign(price=2.5), at=listings(3))
    for table in (run["regions"], run["predictions"]):
        assert_allclose(table[["estimate", "se"]], [[2.5, 0]] * 3, atol=1e-8)


def test_a_given_model_is_used_as_it_is(krige):
    points = listings(30)[["price", "lon", "lat"]]
    run = krige(points, "--nugget", 1, "--sill", 0, "--range-km", 5, at=points[:1], regions=False)
    # Without a spatial part, kriging is the plain mean with its textbook errors.
    assert_allclose(run["regions"][["estimate", "se"]], [[points["price"].mean(), 30**-0.5]], rtol=1e-4)
    assert run["predictions"]["se"][0] == pytest.approx(np.sqrt(1 + 1 / 30), rel=1e-4)


def test_the_reference_dwelling_moves_every_region_by_its_coefficients(krige):
    small, large = (
        krige(listings(60), "--reference", f"size={size}", "--reference", "lift=YES") for size in (40, 90)
    )
    slope = small["coefficients"].set_index("term")["estimate"]["size"]
    assert_allclose(large["regions"]["estimate"] - small["regions"]["estimate"], 50 * slope)


def test_a_drift_carries_a_slope_into_the_region_without_points(krige):
    points = listings(80).assign(price=lambda rows: rows["price"] + 50 * (rows["lon"] - 11))
    run = krige(points, "--drift", 1, "--fit", "wls", "--robust", "--correlation", "spherical")
    assert run["regions"]["estimate"][2] == pytest.approx(35, abs=2)
    assert run["coefficients"].set_index("term")["estimate"]["km east"] == pytest.approx(50 / 74.5, rel=0.15)


def test_skewed_prices_are_kriged_as_logarithms_and_come_back_as_means(krige):
    rng = np.random.default_rng(0)
    points = listings(250).assign(
        price=lambda rows: 1000 * np.exp(rng.normal(0, 0.6, 250)) * rows["size"] / 70
    )
    run = krige(points, regions=False)
    assert run.record["options"]["scale"] == "log"
    assert run["regions"]["estimate"][0] == pytest.approx(points["price"].mean(), rel=0.04)


def test_labels_and_places_are_no_attributes(krige):
    points = listings(100)
    points = points.assign(
        id=range(100), side=np.where(points["lon"] > 11.2, "east", "west"), km=points["lat"] * 111
    )
    run = krige(points)
    assert run.record["model"]["terms"] == ["size", "lift"]
    assert_allclose(run["regions"]["estimate"], krige(listings(100))["regions"]["estimate"])


def test_places_without_attributes_get_a_model_without_them(krige):
    at = listings(5, seed=1)[["lon", "lat"]]
    lacking, plain = krige(listings(60), at=at), krige(listings(60), "--attributes", "none", at=at)
    assert_allclose(lacking["predictions"], plain["predictions"])
    assert "size, lift" in lacking.notes["targets-lack-attributes"]


def test_cokriging_gains_from_a_second_variable_in_a_column_a_file_or_at_the_places(krige, tmp_path):
    rng = np.random.default_rng(0)
    points = listings(230).assign(offer=lambda rows: 3 * rows["price"] + rng.normal(0, 0.5, 230))
    points = points.drop(columns=["size", "lift"])
    priced, offered, hidden = points[:40], points[40:170], points[170:]
    at, sparse = hidden[["lon", "lat"]], pd.concat([priced, offered.assign(price=np.nan)])
    offered.drop(columns="price").to_csv(tmp_path / "offers.csv", index=False)
    alone = rmse(krige(priced, "--attributes", "none", at=at), hidden)
    assert rmse(krige(sparse, "--second", "offer", at=at), hidden) < 0.95 * alone
    from_file = krige(
        priced.drop(columns="offer"), "--second-points", tmp_path / "offers.csv", "--second", "offer", at=at
    )
    assert rmse(from_file, hidden) < alone
    assert rmse(krige(sparse, "--second", "offer", at=hidden.drop(columns="price")), hidden) < 0.3 * alone


def test_the_same_outlets_in_two_periods_are_compared_and_never_averaged(krige):
    before = listings(60).assign(date="2024-01-15", expenditure=lambda rows: rows["size"])
    after = before.assign(date="2024-02-15", price=1.1 * before["price"])
    run = krige(pd.concat([before, after]))
    assert_allclose(run["regions"]["estimate"], krige(after)["regions"]["estimate"])
    assert set(run["changes"]["formula"]) == {"dutot", "jevons", "bls-geometric", "laspeyres"}
    assert_allclose(run["changes"][["official", "kriged"]], 1.1)
    backwards = krige(pd.concat([before, after]), "--periods", "2024-02,2024-01", "--period", "2024-01")
    assert_allclose(backwards["changes"]["kriged"], 1 / 1.1)
    assert_allclose(backwards["regions"]["estimate"] * 1.1, run["regions"]["estimate"], rtol=1e-4)


def test_listings_of_several_years_are_priced_for_the_latest(krige):
    points = listings(160).assign(date=["2022-03-05", "2023-04-06"] * 80)
    raised = points.assign(price=points["price"] + 2 * (points["date"] > "2023"))
    at = points[:2].assign(lon=11.1, lat=48.1, size=70, lift="no")
    run = krige(raised, at=at)
    assert_allclose(run["regions"]["estimate"], krige(points)["regions"]["estimate"] + 2, rtol=1e-4)
    assert run["predictions"]["estimate"].diff()[1] == pytest.approx(2, abs=0.3)
    assert set(run["changes"]["formula"]) == {"dutot", "jevons"}


def test_mixed_products_missing_and_suspicious_prices_are_named(krige):
    points = listings(60).assign(product=["Diesel"] * 40 + ["E10"] * 20)
    points.loc[3, "price"], points.loc[5, "price"] = 0, 1000
    run = krige(points, "--drop-suspicious")
    assert "40 rows with 'Diesel'" in run.notes["one-kind"]
    assert run.notes["missing-prices"].endswith(": 5.")
    assert "row 7." in run.notes["suspicious-prices"]
    assert run["regions"]["points"].sum() == 38
    assert krige(points, "--where", "product=e10")["regions"]["points"].sum() == 20


def test_a_product_carries_the_estimates_and_their_errors_into_the_index(krige, krimi, tmp_path):
    run = krige(listings(60), "--product", "Rent", "--product-share", 0.5)
    product = read_product((run.out / "product.json").read_bytes(), "product.json")
    assert_allclose(product.draws.mean(axis=0), run["regions"]["estimate"], rtol=0.002)
    assert_allclose(product.draws.std(axis=0), run["regions"]["se"], rtol=0.2)

    quotes = pd.DataFrame({"region": ["01", "02", "03"] * 8, "product": "Bread", "price": 2.0})
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    files = ("--prices", tmp_path / "quotes.csv", "--regions", tmp_path / "map.geojson")
    added = ("--add-product", run.out / "product.json", "--method", "mi", "--cores", 1)
    status, _, error = krimi("impute", *files, *added, "--out", tmp_path / "index")
    assert status == 0, error
    index, rent = pd.read_csv(tmp_path / "index/index.csv"), run["regions"]["estimate"]
    assert_allclose(index["index"], 50 + 50 * rent / rent.mean(), atol=0.2)
    assert (index["between"] > 0).all()


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        (lambda p: p.drop(columns="lat"), (), "no column for 'latitude'"),
        (lambda p: p.assign(price=["cheap", *p["price"][1:]]), (), "points.csv, row 2"),
        (lambda p: p.assign(price=0), (), "0 usable price"),
        (lambda p: p.assign(lon=np.nan), (), "0 usable price"),
        (lambda p: p.assign(lon=p["lon"] * 60_000, lat=p["lat"] * 110_000), (), "--crs"),
        (lambda p: p.assign(lon=p["lat"], lat=p["lon"]), (), "swapped"),
        (lambda p: p, ("--attributes", "rooms"), "no such column"),
        (lambda p: p, ("--reference", "size=large"), "a number"),
        (lambda p: p, ("--reference", "size=0", "--attributes", "log(size)"), "log(size) exists"),
        (lambda p: p, ("--second", "lift"), "Numeric columns: size"),
        (lambda p: p, ("--periods", "2023,2024"), "Add a column date"),
        (lambda p: p, ("--drift", 7), "from 0 to 3"),
        (lambda p: p, ("--product", "Rent", "--product-share", 20), "between 0 and 1"),
        (lambda p: p[:8], ("--drift", 3), "too few"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(krige, change, flags, said):
    run = krige(change(listings(30)), *flags)
    assert run.status == 2
    assert said in run.error
    assert not run.out.exists()


def test_diesel_prices_are_predicted_better_than_by_gstat(krimi, external_data, tmp_path):
    file = external_data / "points/bavaria-diesel.csv"
    assert krimi("krige", "--points", file, "--attributes", "none", "--out", tmp_path)[0] == 0
    scores = json.loads((tmp_path / "run.json").read_text("utf-8"))["cross_validation"]
    assert scores["rmse"] < 0.064 < scores["plain_rmse"]
