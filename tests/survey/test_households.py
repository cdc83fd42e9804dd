"""Purchases of households, in strata that have no map."""

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from krimi_engine import InputError

STRATA = ["North rural", "North urban", "South rural", "South urban", "Capital"]
LEVELS = np.array([0.85, 1.0, 0.9, 1.05, 1.2])


def purchases(seed, clusters=14, of_clusters=0.12):
    """Six households in a cluster share its market, whatever they buy."""
    rng = np.random.default_rng(seed)
    stratum, cluster, member, item = np.indices((5, clusters, 6, 8)).reshape(4, -1)
    market, household = stratum * clusters + cluster, (stratum * clusters + cluster) * 6 + member
    logs = rng.normal(0, of_clusters, market.max() + 1)[market] + rng.normal(0, 0.15, len(item))
    price, quantity = LEVELS[stratum] * (1 + item) * np.exp(logs), rng.integers(1, 5, len(item))
    table = {
        "area": np.array(STRATA)[stratum],
        "cluster": market,
        "household": household,
        "household_weight": rng.uniform(50, 150, market.max() + 1)[market] * (1 + stratum),
        "item": [f"good {number // 2}" for number in item],
        "unit": np.array(["heap", "tin"])[item % 2],
        "quantity": quantity,
        "expenditure": price * quantity,
    }
    return pd.DataFrame(table)[rng.random(len(item)) < 0.7]


def test_unit_values_weights_and_population_come_from_the_purchases():
    table = purchases(0)
    survey = krimi_engine.load(table)
    product, spent = (
        table["item"] + " (" + table["unit"] + ")",
        table["expenditure"] * table["household_weight"],
    )
    np.testing.assert_allclose(survey.basket["weight"], spent.groupby(product).sum())
    people = table.drop_duplicates("household").groupby("area")["household_weight"].sum()
    np.testing.assert_allclose(survey.regions.covariates["population"], people)

    value = table["expenditure"] / table["quantity"]
    cell, weight = [product, table["area"]], table["household_weight"]
    prices = ((value * weight).groupby(cell).sum() / weight.groupby(cell).sum()).unstack()
    shares = spent.groupby(cell).sum().unstack().pipe(lambda sums: sums / sums.sum())
    relatives = prices.div(prices["Capital"], axis=0)
    laspeyres, paasche = relatives.mul(shares["Capital"], axis=0).sum(), 1 / (shares / relatives).sum()
    for formula, expected in (
        ("laspeyres", laspeyres),
        ("paasche", paasche),
        ("fisher", np.sqrt(laspeyres * paasche)),
    ):
        result = krimi_engine.impute(survey, index_formula=formula, reference="Capital", m=3)
        np.testing.assert_allclose(result.index["index"], 100 * expected)


def test_known_units_are_converted_and_rare_ones_hand_on_their_weight():
    table = purchases(1).assign(unit="kg")
    in_grams = table.index % 3 == 0
    mixed = table.assign(
        unit=np.where(in_grams, "g", "kg"), quantity=table["quantity"] * np.where(in_grams, 1000, 1)
    )
    one, other = (krimi_engine.load(each) for each in (table, mixed))
    np.testing.assert_allclose(one.quotes["price"], other.quotes["price"])
    rare = krimi_engine.load(table.assign(unit=np.where(np.arange(len(table)) < 5, "sack", "kg")))
    assert rare.left_out["code"].tolist() == ["rare-purchases"] * 5
    np.testing.assert_allclose(rare.basket["weight"], one.basket["weight"])


@pytest.mark.parametrize("options", [{}, {"index_formula": "fisher", "elementary": "median"}])
def test_intervals_hold_because_of_the_clusters(options):
    truth = pd.Series(100 * LEVELS / LEVELS.mean(), STRATA).sort_index().to_numpy()

    def coverage(without):
        surveys = (krimi_engine.load(purchases(seed).drop(columns=without)) for seed in range(16))
        tables = [krimi_engine.impute(survey, m=2, cores=1, **options).index for survey in surveys]
        return np.mean([(table["lower"] <= truth) & (truth <= table["upper"]) for table in tables])

    assert coverage([]) >= 0.9
    assert options or coverage(["cluster", "household"]) < 0.8


def test_strata_need_no_map_and_every_export_does_without(tmp_path):
    table = purchases(2)
    survey = krimi_engine.load(table[(table["area"] != "Capital") | (table["item"] != "good 1")])
    result = krimi_engine.impute(survey, export=["all"], compare=["mi"], m=5)
    assert result.index.set_index("region")["index"].idxmax() == "Capital"
    assert result.variogram.empty
    assert not [note for note in result.notes if "range" in note.code]
    assert {"map.png", "report.html", "formulas.csv"} <= set(result.write(tmp_path))
    assert "index.gpkg is not written. It needs a map." in map(str, result.notes)
    halves = krimi_engine.load(
        table.assign(area=table["area"] + (table["cluster"] % 2).map({0: " A", 1: " B"}))
    )
    validation = krimi_engine.validate(halves, methods=["regression"], cores=1)
    tables = validation.tables()
    assert len(validation.plot().axes) == 3
    assert {*tables["scores"]["method"]} == {"regression", "mean"}
    assert "moran" not in tables
    with pytest.raises(InputError, match="Kriging works with distances, and this survey has no map"):
        krimi_engine.impute(survey, "kriging")


def test_ugandas_fisher_index_agrees_with_a_plain_calculation(external_data):
    folder = external_data / "sources" / "uganda"
    survey, plain = krimi_engine.load(folder / "purchases.csv.gz"), pd.read_csv(folder / "deflators.csv")
    index = krimi_engine.impute(
        survey, elementary="median", index_formula="fisher", reference="population"
    ).index
    assert np.sqrt(np.square(index["index"] - plain["fisher"]).mean()) < 2.5
