"""Several price files: each with its own reading, joined by their products, at their own level."""

import json
import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import krimi_engine
from krimi_engine import InputError
from krimi_engine.indices.aggregation import aggregate
from krimi_engine.survey.suggestions import suggested_codes

STATES, SIDE = 9, 12
KEYS = [f"C{number:03}" for number in range(SIDE**2)]
_X, _Y = np.divmod(np.arange(SIDE**2), SIDE)
STATE = _X // 4 * 3 + _Y // 4
NAMES = ["Aland", "Borland", "Corland", "Dorland", "Estmark", "Farmark", "Gotmark", "Halmark", "Isemark"]
COUNTIES = geopandas.GeoDataFrame(
    {
        "region": KEYS,
        "parent": [f"S{state}" for state in STATE],
        "state": np.array(NAMES)[STATE],
        "population": np.random.default_rng(0).integers(1000, 9000, SIDE**2),
    },
    geometry=shapely.box(10 + _X / 2, 45 + _Y / 2, 10.5 + _X / 2, 45.5 + _Y / 2),
    crs=4326,
)
BASKET = pd.DataFrame(
    {
        "product": ["Rent", "Power", "Food", "Health"],
        "coicop": ["04.1", "04.5.1", "01", "06"],
        "weight": [20, 10, 40, 30],
    }
)


def world(seed):
    """True county prices of rent and power, and the states' mean prices of power."""
    rng = np.random.default_rng(seed)
    level = rng.normal(0, 0.2, STATES)[STATE] + rng.normal(0, 0.15, SIDE**2)
    power = 30 * np.exp(
        rng.uniform(0, 0.5) * level + rng.normal(0, 0.12, STATES)[STATE] + rng.normal(0, 0.09, SIDE**2)
    )
    people = COUNTIES["population"].to_numpy()
    by_state = np.bincount(STATE, people * power) / np.bincount(STATE, people)
    rents = pd.DataFrame({"region": KEYS, "product": "Rent", "price": 900 * np.exp(level), "date": 2023})
    return rents, power, pd.DataFrame({"state": NAMES, "product": "Power", "price": by_state, "date": 2019})


def months(seed, count=4):
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product(
        [
            [f"2025-0{month + 1}" for month in range(count)],
            KEYS[::9],
            ["rice", "oil", "salt", "tea"],
            ["a", "b"],
        ],
        names=["date", "region", "product", "outlet"],
    ).to_frame(index=False)
    return cells.assign(price=np.exp(rng.normal(1, 0.1, len(cells))).round(3)).sample(
        frac=0.85, random_state=seed
    )


def codes(holder):
    return {note.code for note in holder.notes}


@pytest.mark.parametrize("seed", range(4))
def test_a_folder_of_monthly_files_equals_their_concatenation(tmp_path, seed):
    whole = months(seed)
    whole = whole[(whole["product"] != "tea") | (whole["date"] != "2025-04")]
    for number, (month, part) in enumerate(whole.groupby("date")):
        # Layouts differ, and some files have their date only in their name.
        part = part.drop(columns="date") if (number + seed) % 2 else part.rename(columns={"price": "Preis"})
        part.iloc[:, ::-1].to_csv(tmp_path / f"prices_{month}.csv", index=False, sep=",;"[number % 2])
    one, many = krimi_engine.load(whole, COUNTIES), krimi_engine.load(tmp_path, COUNTIES)
    assert many.periods == one.periods
    for table in ("quotes", "history"):
        pd.testing.assert_frame_equal(*(getattr(each, table).drop(columns="row") for each in (one, many)))
    pd.testing.assert_frame_equal(*(krimi_engine.impute(each, m=4).index for each in (one, many)))


def test_overlaps_are_a_question_whose_answers_work(krimi, tmp_path):
    COUNTIES.to_file(tmp_path / "map.geojson")
    first = months(0, 1).drop(columns="outlet").drop_duplicates(["region", "product"])
    first.to_csv(tmp_path / "a.csv", index=False)
    first.assign(price=first["price"] * np.linspace(1, 2, len(first))).to_csv(tmp_path / "b.csv", index=False)
    first.iloc[::2].to_csv(tmp_path / "same.csv", index=False)
    command = [
        "impute",
        "--regions",
        tmp_path / "map.geojson",
        "--method",
        "regression",
        "--prices",
        tmp_path / "a.csv",
    ]
    status, _, error = krimi(*command, "--prices", tmp_path / "b.csv", "--out", tmp_path / "out")
    assert status == 2
    assert "a.csv, b.csv overlap" in error
    tries = [shlex.split(line[5:]) for line in error.splitlines() if line.startswith("Try: ")]
    assert sorted(tries) == [["--overlap", kind] for kind in ("all", "first", "last")]
    files = [tmp_path / name for name in ("a.csv", "b.csv")]
    for kind, file in zip(("first", "last"), files, strict=True):
        survey = krimi_engine.load(files, COUNTIES, overlap=kind)
        assert survey.quotes["price"].tolist() == krimi_engine.load(file, COUNTIES).quotes["price"].tolist()
        assert set(survey.left_out["file"]) == {"a.csv", "b.csv"} - {file.name}
    assert len(krimi_engine.load([files[0], tmp_path / "same.csv"], COUNTIES).quotes) == len(first)


def test_each_file_has_its_own_reading_and_the_settings_repeat_it(krimi, tmp_path):
    rents, _, power = world(0)
    COUNTIES.to_file(tmp_path / "map.geojson")
    BASKET.to_csv(tmp_path / "basket.csv", index=False)
    rents[["region"]].assign(Now=rents["price"], Before=rents["price"] / 2).to_csv(
        tmp_path / "rents.csv", index=False
    )
    other = power.assign(product="X2", price=1.0 + np.arange(STATES))
    pd.concat([power.assign(product="X1"), other]).to_csv(
        tmp_path / "energy.csv", index=False, decimal=",", sep=";"
    )
    pd.DataFrame({"state": NAMES, "2022": 100.0, "2023": np.linspace(90, 110, STATES)}).to_csv(
        tmp_path / "bureau.csv", index=False
    )
    flags = [
        *(
            "--prices",
            tmp_path / "rents.csv",
            "--prices",
            tmp_path / "energy.csv",
            "--regions",
            tmp_path / "map.geojson",
        ),
        *(
            "--basket",
            tmp_path / "basket.csv",
            "--official",
            tmp_path / "bureau.csv",
            "--export",
            "report,larger",
        ),
        *("--where", "energy.product=X1", "--rename", "X1=Power", "--publisher", "energy=Grid Office"),
    ]
    status, _, error = krimi("impute", *flags, "--out", tmp_path / "one")
    assert status == 2
    assert "Try: --column rents.price=Now" in error
    status, printed, _ = krimi("impute", *flags, "--column", "rents.price=Now", "--out", tmp_path / "one")
    assert status == 0
    assert "Power from energy.csv (2019, by parent" in printed
    assert "20 % is observed, 10 % imputed and 70 % assumed" in printed
    assert "Power: Grid Office, 2019" in (tmp_path / "one" / "report.html").read_text("utf-8")
    index, official, larger = (
        pd.read_csv(tmp_path / "one" / f"{name}.csv") for name in ("index", "official", "larger-regions")
    )
    expected = krimi_engine.impute(krimi_engine.load([rents, power], COUNTIES, BASKET)).index
    np.testing.assert_allclose(index["index"], expected["index"])
    people = COUNTIES["population"].to_numpy()
    by_state = np.bincount(STATE, people * index["index"]) / np.bincount(STATE, people)
    np.testing.assert_allclose(official["difference"], by_state - np.linspace(90, 110, STATES))
    np.testing.assert_allclose(larger.query("level == 'parent'")["index"], by_state)
    assert official["name"].tolist() == NAMES
    assert official["outside"].equals(~official["official"].between(official["lower"], official["upper"]))
    assert krimi("impute", "--config", tmp_path / "one" / "run.json", "--out", tmp_path / "two")[0] == 0
    for name in ("index.csv", "official.csv"):
        assert (tmp_path / "two" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()
    assert (
        "no choice for a price file"
        in krimi("impute", *flags, "--column", "rent.price=Now", "--out", tmp_path / "x")[2]
    )


def test_the_order_of_sources_and_their_currencies_change_nothing():
    rents, _, power = world(1)
    results = [
        krimi_engine.impute(krimi_engine.load(sources, COUNTIES, BASKET)).index[["index", "lower", "upper"]]
        for sources in (
            [rents, power],
            [power.assign(price=power["price"] * 7, currency="SEK"), rents.assign(currency="EUR")],
        )
    ]
    np.testing.assert_allclose(*results)


def test_a_states_price_is_the_mean_of_its_counties_and_no_quote_in_them():
    rents, _, power = world(2)
    result = krimi_engine.impute(krimi_engine.load([rents, power.iloc[1:]], COUNTIES, BASKET))
    drawn = result.imputations.query("product == 'Power'")
    assert not drawn["observed"].any()
    assert (result.index["quotes"] == 1).all()
    people = COUNTIES["population"].to_numpy()
    means = np.array([np.bincount(STATE, people * row) for row in drawn["price"].to_numpy().reshape(20, -1)])
    means /= np.bincount(STATE, people)
    np.testing.assert_allclose(means[:, 1:], np.tile(power["price"][1:], (20, 1)))
    assert np.log(means[:, 0]).std() > 0.05


def test_intervals_hold_with_a_coarse_source():
    held, errors = [], []
    for seed in range(20):
        rents, truth, power = world(seed)
        survey = krimi_engine.load([rents, power], COUNTIES, BASKET.iloc[:2].assign(weight=1))
        index = krimi_engine.impute(survey, m=40, seed=seed).index
        true = 50 * (rents["price"] / rents["price"].mean() + truth / truth.mean())
        held.append(true.between(index["lower"], index["upper"]).mean())
        errors.append(np.square(true - index["index"]).mean() / index["total"].mean())
    assert 0.9 < np.mean(held) < 0.99
    assert 0.5 < np.mean(errors) < 1.4


def test_a_published_average_is_no_outlier_beside_a_survey():
    rents = world(3)[0]
    rents.loc[5, "price"] *= 12
    basket = pd.DataFrame({"product": ["Rent", "rice", "oil", "salt", "tea"], "weight": [40, 15, 15, 15, 15]})
    result = krimi_engine.impute(krimi_engine.load([months(3), rents], COUNTIES, basket), periods="all")
    assert not codes(result) & {"wild-quotes", "suspicious-prices", "reference-tamed", "products-gone"}
    assert result.survey.periods == tuple(f"2025-0{month}" for month in range(1, 5))
    assert result.index["index"].mean() == pytest.approx(100)
    assert result.index["index"].idxmax() == 5
    # Rents of another year are no change of prices.
    assert result.tables()["change"]["percent"].abs().max() < 15
    earlier = krimi_engine.impute(result.survey.until("2025-02"), "regression")
    assert earlier.index["index"].idxmax() == 5


@pytest.mark.parametrize(("rule", "elasticity"), [("flat", 0), ("auto", 0.1), (0.3, 0.3), ("spread", 1)])
def test_what_nobody_priced_follows_its_rule(rule, elasticity):
    rents = world(4)[0]
    result = krimi_engine.impute(krimi_engine.load(rents, COUNTIES, BASKET), unpriced=rule, m=60)
    relative = rents["price"] / rents["price"].mean()
    rest = relative**elasticity / (relative**elasticity).mean()
    # Power has no price either, but rent is its relative.
    np.testing.assert_allclose(result.index["index"], 30 * relative + 70 * rest, atol=0.15)
    error = np.sqrt(result.index["total"]).median()
    assert error < 1e-6 if rule in ("flat", "spread") else 1.5 < error < 3
    assert ("assumed_share" in result.index) == (rule != "spread")
    once = krimi_engine.impute(result.study.inputs.survey, "regression", unpriced=rule)
    assert ("single-imputation" in codes(once)) == (rule not in ("flat", "spread"))


def test_the_assumptions_doubt_does_not_average_out_of_a_state():
    result = krimi_engine.impute(krimi_engine.load(world(5)[0], COUNTIES, BASKET), m=60)
    states = aggregate(result).table
    assert (states["upper"] - states["lower"]).mean() > 0.45 * (
        result.index["upper"] - result.index["lower"]
    ).mean()


def test_without_rents_the_index_is_named_for_what_it_covers():
    quotes = months(0, 1)
    survey = krimi_engine.load(
        quotes,
        COUNTIES,
        codes=dict.fromkeys(["rice", "oil", "salt", "tea"], "01.1"),
        basket_weights={"01": 25, "04": 75},
    )
    result = krimi_engine.impute(survey, "regression")
    assert result.headline().startswith("An index of: Food and non-alcoholic beverages (25 % of the basket).")
    plain = krimi_engine.impute(krimi_engine.load(quotes, COUNTIES), "regression")
    np.testing.assert_allclose(result.index["index"], plain.index["index"])
    with pytest.raises(InputError, match="needs rents"):
        krimi_engine.impute(survey, unpriced=0.1)


def test_settings_of_earlier_releases_keep_spreading(krimi, tmp_path):
    world(0)[0].to_csv(tmp_path / "rents.csv", index=False)
    COUNTIES.to_file(tmp_path / "map.geojson")
    BASKET.to_csv(tmp_path / "basket.csv", index=False)
    inputs = [
        {"role": role, "file": file}
        for role, file in (("prices", "rents.csv"), ("regions", "map.geojson"), ("basket", "basket.csv"))
    ]
    (tmp_path / "settings.json").write_text(
        json.dumps({"format": "krimi-settings", "format_version": 2, "inputs": inputs, "imputation": {}})
    )
    assert krimi("impute", "--config", tmp_path / "settings.json", "--out", tmp_path / "out")[0] == 0
    rents = world(0)[0]["price"]
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out" / "index.csv")["index"], 100 * rents / rents.mean()
    )


def test_a_validation_takes_coarse_and_assumed_prices():
    rents, _, power = world(6)
    survey = krimi_engine.load([rents, power], COUNTIES, BASKET)
    scores = krimi_engine.validate(survey, methods=["regression"], folds=2, cores=1).tables()["scores"]
    assert np.isfinite(scores["index_rmse"]).all()


def test_codes_are_suggested_by_name():
    names = [
        "Rice (white)",
        "Tomatoes",
        "Vollmilch",
        "Kaltmiete",
        "Natural gas",
        "Price",
        "Oil (palm)",
        "Current",
    ]
    assert suggested_codes(names) == ["01.1.1", "01.1.7", "01.1.4", "04.1", "04.5.2", "", "01.1.5", ""]


def test_the_us_states_agree_with_the_official_parities(krimi, external_data, tmp_path):
    us = external_data / "sources" / "us"
    files = [
        part
        for name in ("rents-state.json", "energy.csv.gz", "petrol.csv")
        for part in ("--prices", us / name)
    ]
    status, _, _ = krimi(
        *("impute", *files, "--regions", us / "states.geojson", "--basket", us / "basket.csv"),
        *("--rename", "ESRCD=Electricity", "--rename", "NGRCD=Natural gas", "--column", "petrol.price=Today"),
        *("--reference", "population", "--official", us / "bea.csv", "--out", tmp_path),
    )
    assert status == 0
    found = pd.read_csv(tmp_path / "official.csv")
    np.testing.assert_allclose(found["official"], pd.read_csv(us / "tidy" / "bea.csv")["index"])
    assert np.sqrt(np.square(found["difference"]).mean()) < 2.7
    assert found["outside"].mean() <= 0.15
    assert (found["upper"] - found["lower"]).mean() < 16


@pytest.mark.parametrize("zeros", [True, False])
def test_a_key_that_is_split_over_columns_is_put_together(zeros):
    state, county = (STATE + 5).astype(str), (2 * (_X % 4 * 4 + _Y % 4) ** 2 + 1).astype(str)
    whole = [np.char.zfill(state, 2), np.char.zfill(county, 3)]
    counties = COUNTIES.assign(region=np.char.add(*whole), parent=whole[0])
    rents = world(0)[0]["price"].round()
    split = dict(zip(("state", "county"), whole if zeros else (state, county), strict=True))
    survey = krimi_engine.load(pd.DataFrame({"price": rents, **split}), counties)
    assert survey.quotes.set_index("region")["price"].to_dict() == dict(
        zip(counties["region"], rents, strict=True)
    )
    assert "split-keys" in {note.code for note in survey.notes}
