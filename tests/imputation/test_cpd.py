"""The official method against R's lm, and against formulas by hand."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine import InputError, impute, load, validate
from krimi_engine.imputation.methods import METHODS
from tests.indices.made_up import grid_regions

R = json.loads((Path(__file__).parents[1] / "reference/cpd/values.json").read_bytes())
QUOTES = pd.DataFrame(R["quotes"]).assign(group="food")


def two_groups():
    other = QUOTES.assign(product="q" + QUOTES["product"], group="fuel", price=QUOTES["price"] ** 1.5)
    return pd.concat([QUOTES, other.query("region != 'r003'")])


def test_gaps_are_those_of_lm_and_unsurveyed_regions_stay_empty():
    result = impute(load(QUOTES, grid_regions(16)), "cpd")
    prices, filled = result.imputations.set_index(["product", "region"])["price"], pd.DataFrame(R["filled"])
    assert_allclose(prices[pd.MultiIndex.from_frame(filled[["product", "region"]])], filled["price"])
    assert prices.isna().sum() == 6 * 8
    assert result.index["index"].notna().tolist() == [True] * 8 + [False] * 8
    assert result.index["index"].mean() == pytest.approx(100)


@pytest.mark.parametrize(
    ("reference", "rows", "expected"),
    [("r000", slice(1, 8), "against_first"), ("mean", slice(7), "against_mean")],
)
def test_parities_and_their_standard_errors_are_those_of_lm(reference, rows, expected):
    table = (
        impute(load(QUOTES, grid_regions(16)), "cpd", reference=reference)
        .tables()["parities"]
        .query("group == 'food'")[rows]
    )
    assert_allclose(np.column_stack([np.log(table["parity"] / 100), table["se"]]), R[expected], atol=1e-9)
    assert reference == "mean" or np.allclose(np.log(table["lower"] / 100), R["lower"])


def test_the_aggregate_is_geks_over_the_headings_that_two_regions_share():
    result = impute(load(two_groups(), grid_regions(16)), "cpd", group_weights={"food": 70, "fuel": 30})
    table = result.tables()["parities"].pivot(index="region", columns="group", values="parity")
    weights = pd.Series({"food": 0.7, "fuel": 0.3})

    def laspeyres(region, base):
        ratios = (table.loc[region] / table.loc[base])[weights.index].dropna()
        return np.average(ratios, weights=weights[ratios.index])

    fisher = np.array(
        [[np.sqrt(laspeyres(r, k) / laspeyres(k, r)) for k in table.index] for r in table.index]
    )
    assert_allclose(table["GEKS"], 100 * fisher.prod(axis=1) ** (1 / 8))
    assert result.index.set_index("region")["index"][:8].isna().tolist() == [
        region == 3 for region in range(8)
    ]


def test_every_export_takes_empty_regions(tmp_path):
    result = impute(load(two_groups(), grid_regions(16)), "cpd", export="all", compare="mi")
    assert {"parities.csv", "report.html", "index.xlsx"} <= set(result.write(tmp_path))
    assert not re.search(
        r"\bnan\b", re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text("utf-8"))
    )
    assert pd.read_parquet(tmp_path / "imputations.parquet")["price"].isna().sum() == 12 * 8 + 6
    with pytest.raises(InputError, match="leaves regions empty"):
        impute(result.survey, "cpd", reference="r003")


@pytest.mark.parametrize("method", [name for name in METHODS if name != "cpd"])
def test_every_method_says_when_regions_share_no_product(method):
    apart = QUOTES.assign(
        product=QUOTES["product"].mask(QUOTES["region"] > "r005", "other " + QUOTES["product"])
    )
    notes = {
        note.code: note for note in impute(load(apart, grid_regions(16)), method, m=2, iterations=20).notes
    }
    assert notes["regions-unlinked"].warning
    assert "R006, R007" in str(notes["regions-unlinked"])


def test_hidden_cells_are_the_same_for_all_and_unknown_to_the_fit():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product(
        [[f"r{n:03}" for n in range(12)], list("abcdefgh")], names=["region", "product"]
    )
    quotes = pd.DataFrame(
        {"price": np.exp(rng.normal(0, 0.2, 12).repeat(8) + rng.normal(0, 0.03, 96))}, cells
    ).reset_index()
    validation = validate(load(quotes, grid_regions(16)), hide="cells", methods="cpd,mi", cores=1).validation
    scored = {
        name: validation.prices(name).set_index(["region", "product"]) for name in ("cpd", "mi", "mean")
    }
    assert scored["cpd"].index.equals(scored["mi"].index)
    assert len(scored["cpd"]) == 96
    errors = validation.scores.set_index("method")["price_rmse"]
    assert 3 < errors["cpd"] < 4.5 < 12 < errors["mean"]
    # Over all folds, CPD hands each region's own mean back. Inside a fold it errs as its prices do.
    by_fold = scored["cpd"].groupby(["region", "fold"])[["observed", "imputed"]].agg("sum")
    indices = validation.regions.query("method == 'cpd'").set_index(["region", "fold"])
    assert indices.index.equals(by_fold.index)
    assert_allclose(indices["imputed"] / indices["observed"], by_fold.eval("imputed / observed"), rtol=2e-3)
    assert validation.scores.set_index("method")["index_rmse"]["cpd"] > 0.6 * errors["cpd"]
    with pytest.raises(InputError, match="Hide single products"):
        validate(validation.plan.survey, methods="cpd", cores=1)
