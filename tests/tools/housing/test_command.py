import json

import numpy as np
import pandas as pd
import pytest

from krimi_engine.datasets.bavaria import demo
from krimi_engine.survey.modelled import add_product_file
from krimi_engine.tools.housing.example import simulated_market, true_ratio

FORMULA = "price ~ s(date) + s(lon, lat) + log(area) + C(beds)"
PRICES = ["estimate", "lower", "upper"]
MARKET = simulated_market(700, np.random.default_rng(1)).frame.rename(columns={"area_m2": "area"})
SALES, RENTS = (MARKET[MARKET["tenure"] == kind].drop(columns="tenure") for kind in ("sale", "rent"))
AT = pd.DataFrame(
    {
        "id": ["007", "=1+1", "003"],
        "date": ["2025-03-20", "2020-06-15", "2019-01-31"],
        "lon": [11.57, 11.08, 9.99],
        "lat": [48.14, 49.45, 53.55],
        "area": [120, 60, 80],
        "beds": [4, 2, 9],
    }
)


@pytest.fixture
def run(krimi, tmp_path):
    """Tables become the files of their flags. Returns the status, all output, and the folder."""

    def command(*flags, formula=FORMULA, csv=None, **tables):
        for name, table in {"sales": SALES, **tables}.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False, **(csv or {}))
            flags += (f"--{name}", tmp_path / f"{name}.csv")
        status, out, err = krimi("hedonic", "--formula", formula, "--out", tmp_path / "out", *flags)
        return status, out + err, tmp_path / "out"

    return command


def predictions(outcome):
    status, printed, folder = outcome
    assert status == 0, printed
    return pd.read_csv(folder / "predictions.csv", dtype={"id": str})


def test_predictions_keep_their_order_and_are_marked(run):
    outcome = run(at=AT)
    table = predictions(outcome)
    assert table["id"].tolist() == ["007", "'=1+1", "003"]
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert table["extrapolated"].tolist() == [True, False, False]
    assert table["outside"].fillna("").tolist() == ["", "", "beds, lon, lat"]
    assert "Deviance explained" in (outcome[2] / "summary.txt").read_text()
    record = json.loads((outcome[2] / "run.json").read_text())
    assert (record["options"]["family"], record["options"]["link"]) == ("gamma", "log")
    assert [source["role"] for source in record["inputs"]] == ["sales", "at"]


def test_german_files_and_other_headings_give_the_same_result(run):
    expected = predictions(run(at=AT))[PRICES]
    headings = {"price": "Preis", "date": "Datum", "lon": "Längengrad", "lat": "Breitengrad", "area": "AREA"}
    sales, at = (t.assign(date=pd.to_datetime(t["date"])).rename(columns=headings) for t in (SALES, AT))
    german = {"sep": ";", "decimal": ",", "encoding": "cp1252", "date_format": "%d.%m.%Y"}
    np.testing.assert_allclose(predictions(run(sales=sales[::-1], at=at, csv=german))[PRICES], expected)


def test_projected_coordinates_need_their_system(run):
    from pyproj import Transformer

    def projected(table):
        x, y = Transformer.from_crs(4326, 25832, always_xy=True).transform(table["lon"], table["lat"])
        return table.assign(lon=x, lat=y)

    expected = predictions(run(at=AT))[PRICES]
    tables = {"sales": projected(SALES), "at": projected(AT)}
    assert "--crs" in run(**tables)[1]
    np.testing.assert_allclose(predictions(run("--crs", "25832", **tables))[PRICES], expected, rtol=1e-5)


def test_an_ambiguous_day_and_month_is_an_error_until_settled(run):
    sales = SALES[SALES["date"].dt.day <= 12]
    slashed = sales.assign(date=sales["date"].dt.strftime("%m/%d/%Y"))
    status, printed, folder = run(sales=slashed)
    assert (status, folder.exists()) == (2, False)
    assert "day or with the month" in printed
    settled = predictions(run("--date-order", "mdy", sales=slashed, at=AT))
    pd.testing.assert_frame_equal(settled, predictions(run(sales=sales, at=AT)))


def test_decimal_years_are_a_time(run):
    years = SALES["date"].dt.year + (SALES["date"].dt.day_of_year / 366).round(2)
    table = predictions(run(sales=SALES.assign(date=years), at=AT.assign(date=[2025.2, 2020.45, 2019.08])))
    assert table["extrapolated"].tolist() == [True, False, False]


def test_gaps_are_reported_and_keep_their_place(run):
    sales = SALES.assign(area=SALES["area"].mask(np.arange(len(SALES)) == 3, 0))
    outcome = run(sales=sales, at=AT.assign(area=[120, None, 80]))
    assert predictions(outcome)["estimate"].isna().tolist() == [False, True, False]
    assert "log(area) is missing or has no usable value: sales.csv, row 5" in outcome[1]
    assert "cannot be valued (at.csv, row 3)" in outcome[1]


def test_rents_in_a_file_or_a_column_give_the_same_ratio(run):
    folder = run(rents=RENTS)[2]
    ratio = pd.read_csv(folder / "price-rent-ratio.csv", parse_dates=["time"])
    inside = ratio[~ratio["extrapolated"]]
    np.testing.assert_allclose(inside["ratio"], true_ratio(inside["time"]), rtol=0.15)
    mixed = MARKET.assign(Art=MARKET["tenure"].map({"rent": "Miete", "sale": "Kauf"})).drop(columns="tenure")
    assert "valued for sale" in run("--rent-period", "week", sales=mixed, at=AT)[1]
    weekly = pd.read_csv(folder / "price-rent-ratio.csv")
    np.testing.assert_allclose(weekly["ratio"] * 52 / 12, ratio["ratio"], rtol=1e-6)


def test_the_reference_dwelling_joins_a_survey(run):
    flags = ("--regions", "bavaria", "--product", "flat", "--product-share", "0.3", "--dwelling", "area=70")
    status, printed, folder = run(*flags, sales=SALES.assign(simulated="yes"))
    assert status == 0
    assert "area = 70" in printed
    regions = pd.read_csv(folder / "regions.csv", dtype={"region": str})
    assert set(regions["simulated"]) == {"yes"}
    (product,) = add_product_file(demo(), folder / "product.json").modelled
    assert (product.share, product.regions, product.simulated) == (0.3, tuple(regions["region"]), True)
    np.testing.assert_allclose(product.draws.mean(axis=0), regions["estimate"], rtol=0.03)


def test_comparison_map_test_and_plots(run):
    eastward_boom = np.exp(0.05 * (SALES["lon"] - 11.5) * (SALES["date"].dt.year - 2020.5))
    sales = SALES.assign(price=SALES["price"] * eastward_boom)
    status, _, folder = run("--compare", "price ~ date", "--test-map-change", "--plots", sales=sales)
    assert status == 0
    assert pd.read_csv(folder / "comparison.csv")["formula"].tolist() == [FORMULA, "price ~ date"]
    assert pd.read_csv(folder / "map-change.csv")["p_value"].item() < 0.001
    assert all(
        (folder / name).read_bytes().startswith(b"\x89PNG") for name in ("effects.png", "residuals.png")
    )


WALLS = SALES.assign(wall=np.resize(["brick", "wood"], len(SALES)))
TYPO = SALES.assign(area=SALES["area"].astype(object).mask(np.arange(len(SALES)) == 6, "big"))


@pytest.mark.parametrize(
    ("flags", "arguments", "words"),
    [
        ((), {"formula": "price ~ print(1)"}, "position 9"),
        ((), {"formula": "price ~ rooms"}, "sales.csv has no column 'rooms'"),
        ((), {"sales": TYPO}, "sales.csv, row 8: 'big'"),
        ((), {"sales": SALES.head(5)}, "at least 10"),
        ((), {"sales": SALES.assign(currency=np.resize(["EUR", "CHF"], len(SALES)))}, "currencies"),
        ((), {"at": AT.drop(columns="area")}, "at.csv has no column 'area'"),
        ((), {"sales": WALLS, "formula": "price ~ wall", "at": AT.assign(wall="straw")}, "at.csv, row 2"),
        (("--product", "flat"), {}, "--regions"),
        (("--dwelling", "area=0"), {}, "log(area)"),
        (("--test-map-change",), {"formula": "price ~ date"}, "s(lon, lat)"),
        (("--regions", "bavaria"), {"formula": "price ~ date"}, "longitude"),
        (("--regions", "bavaria"), {"sales": SALES.assign(lon=-SALES["lon"])}, "No sale lies"),
    ],
)
def test_bad_input_exits_with_a_remedy_and_writes_nothing(run, flags, arguments, words):
    status, printed, folder = run(*flags, **arguments)
    assert (status, folder.exists()) == (2, False)
    assert words in printed
