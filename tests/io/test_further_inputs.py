"""Reading options name an input beside the main one as its own option does."""

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from krimi_engine import InputError
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.tools.housing.example import simulated_market
from tests.io.misleading import misleading
from tests.survey.made_up import csv_file, workbook
from tests.tools.points.made_up import listings

BAVARIA = builtin_regions("bavaria")
PARENTS = sorted(set(BAVARIA.labels["parent"]))
TOTALS = pd.DataFrame({"parent": PARENTS, "total": np.arange(20.0, 27)})
TRUTH = pd.DataFrame({"region": BAVARIA.keys, "value": np.linspace(1, 3, len(BAVARIA))})
LINKS = pd.DataFrame(
    {"from": BAVARIA.keys[1:], "to": BAVARIA.keys[:-1], "value": np.arange(1.0, len(BAVARIA))}
)
QUICK = {"size": "population", "estimator": "ml"}


def pointed(role, table, *roles):
    """The misleading file, and the options that set it right. `roles` are those of its columns."""
    return {
        role.replace("-", "_"): misleading(table),
        "per_file": {f"{role}.heading_rows": 2},
        "where": {f"{role}.Stand": "neu"},
        "columns": {f"{role}.{name}": f"A{place}" for place, name in enumerate(roles)},
    }


def assert_same(first, second, table, columns=None):
    found, expected = (result.tables()[table] for result in (first, second))
    columns = columns or expected.select_dtypes("number").columns
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6)


@pytest.mark.parametrize(
    ("role", "table", "roles", "result"),
    [("truth", TRUTH, ("region", "price"), "accuracy"), ("matrix", LINKS, (), "estimates")],
)
def test_the_further_inputs_of_totals(role, table, roles, result):
    found = krimi_engine.disaggregate("bavaria", TOTALS, **QUICK, **pointed(role, table, *roles))
    assert_same(found, krimi_engine.disaggregate("bavaria", TOTALS, **QUICK, **{role: table}), result)


def test_an_input_has_a_sheet_of_its_own():
    rows = [[*TRUTH], *TRUTH.to_numpy().tolist()]
    book = workbook(first=[*rows, *rows[1:]], second=rows)
    found = krimi_engine.disaggregate(
        "bavaria", TOTALS, truth=book, per_file={"truth.sheet": "second"}, **QUICK
    )
    assert_same(found, krimi_engine.disaggregate("bavaria", TOTALS, truth=TRUTH, **QUICK), "accuracy")


@pytest.mark.parametrize(
    ("role", "roles", "result"),
    [
        ("at", ("lon", "lat"), "predictions"),
        ("dwellings", ("lon", "lat", "weight"), "regions"),
        ("second-points", ("lon", "lat", "price"), "regions"),
    ],
)
def test_the_further_inputs_of_points(role, roles, result):
    points, table = listings(60), listings(40, 1).rename(columns={"size": "weight"})[[*roles]]
    model = {"attributes": "none", "correlation": "exponential"}
    found = krimi_engine.krige(points, **model, **pointed(role, table, *roles))
    expected = krimi_engine.krige(points, **model, **{role.replace("-", "_"): table})
    assert_same(found, expected, result, ["estimate", "se"])


@pytest.mark.parametrize(
    ("role", "roles", "result"),
    [("rents", ("price", "lon", "lat"), "coefficients"), ("at", ("lon", "lat"), "predictions")],
)
def test_the_further_inputs_of_sales(role, roles, result):
    sales = simulated_market(200, np.random.default_rng(0), rented_share=0).frame.reset_index(drop=True)
    table, formula = sales[[*roles]][:50], "price ~ lon + lat"
    found = krimi_engine.hedonic(sales, formula, **pointed(role, table, *roles))
    assert_same(found, krimi_engine.hedonic(sales, formula, **{role: table}), result, ["estimate"])


@pytest.mark.parametrize(
    ("role", "name", "result"),
    [
        ("benchmark", "benchmark", "index"),
        ("official", "official", "official"),
        ("official", "odd", "official"),
    ],
)
def test_the_command_takes_the_same_for_a_published_index(krimi, tmp_path, role, name, result):
    table = pd.DataFrame({"parent": PARENTS, "index": np.arange(97.0, 104)})
    table.to_csv(tmp_path / "tidy.csv", index=False)
    (tmp_path / "odd.csv").write_bytes(misleading(table).data)
    quotes = [[key, "Brot", 2 + number % 7 / 10] for number, key in enumerate(BAVARIA.keys)]
    (tmp_path / "prices.csv").write_bytes(csv_file([["region", "product", "price"], *quotes]).data)
    usual = ["impute", "--prices", tmp_path / "prices.csv", "--regions", "bavaria", "--method", "regression"]
    said = ["--heading-rows", f"{name}=2", "--where", f"{name}.Stand=neu", "--column", f"{name}.price=A1"]
    for file, flags in (("tidy", []), ("odd", said)):
        status, _, error = krimi(
            *usual, f"--{role}", tmp_path / f"{file}.csv", *flags, "--out", tmp_path / file
        )
        assert status == 0, error
    status, _, error = krimi("impute", "--config", tmp_path / "odd/run.json", "--out", tmp_path / "again")
    assert status == 0, error
    tidy, odd, again = ((tmp_path / out / f"{result}.csv").read_text() for out in ("tidy", "odd", "again"))
    assert tidy == odd == again


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ({"per_file": {"matrix.heading_rows": 2}}, "is for 'matrix', but there is no such input"),
        ({"columns": {"rents.price": "value"}}, "is for 'rents', but there is no such input"),
        ({"where": {"matrix.year": 2020}}, "no column 'matrix.year'"),
        ({"columns": {"truth.lon": "value"}}, "Choose one of truth.region, truth.price"),
        ({"columns": {"truth.price": "Wert"}}, "no column 'Wert'"),
        ({"columns": {"truth.price": ""}}, "Or choose the column .*truth.price"),
        ({"per_file": {"truth.across": "region"}}, "has no meaning for truth"),
        ({"per_file": {"truth.heading_rows": "first"}}, "a range such as 3:4"),
    ],
)
def test_what_cannot_act_is_refused(said, cause):
    with pytest.raises(InputError, match=cause):
        krimi_engine.disaggregate("bavaria", TOTALS, truth=TRUTH, **said)
