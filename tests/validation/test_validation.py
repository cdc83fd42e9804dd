import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from krimi_engine import ValidationResult, load
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.models.per_product.model import PerProductModel
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.parallel.workers import Cores
from krimi_engine.study.inputs import Inputs
from krimi_engine.validation.cross_validation import (
    FoldResult,
    MethodResult,
    cross_validate_methods,
    plan_validation,
)
from krimi_engine.validation.folds import FoldScheme
from krimi_engine.validation.options import ValidationOptions
from krimi_engine.validation.run import run_validation
from krimi_engine.validation.scores import true_index
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.summary import interval_finding, too_narrow
from tests.validation.small import small_survey, write_small_survey


def validated(survey, *methods, **options):
    return run_validation(survey, Options(**options), FoldScheme(), IndexChoice(), methods, Cores(1))


@pytest.fixture(scope="module")
def outcome():
    survey = small_survey()
    return validated(replace(survey, quotes=survey.quotes.drop(columns="outlet_type")), "mi", "regression")


@pytest.mark.parametrize("groups", [None, ("04",)])
def test_scores_of_the_plain_mean_against_a_calculation_by_hand(outcome, groups):
    survey, validation = small_survey(), replace(outcome[0], choice=IndexChoice(groups))
    basket = survey.basket[survey.basket["group"].isin(groups or survey.groups)]
    table = survey.quotes.pivot_table("price", "region", "product")[basket.index]
    index_errors, price_errors = [], []
    for fold in validation.plan.folds:
        hidden = [survey.regions.keys[region] for region in fold]
        known = table.drop(hidden).dropna(axis="columns", thresh=5)
        for region in hidden:
            real = table.loc[region, known.columns].dropna()
            guess = np.exp(np.log(known[real.index]).mean())
            gaps = 100 * (guess - real) / known[real.index].mean()
            index_errors.append(np.average(gaps, weights=basket["weight"][real.index]))
            price_errors += list(100 * np.log(guess / real))
    found = validation.scores.set_index("method").loc["mean"]
    # The CRPS by its definition, of a normal distribution with the spread of the other regions' errors.
    errors, grid = np.array(index_errors)[:, None], np.linspace(-200, 200, 200_001)
    spread = np.sqrt(((errors**2).sum() - errors**2) / (len(errors) - 1))
    crps = np.trapezoid((norm.cdf(grid, errors, spread) - (grid > 0)) ** 2, grid)
    assert found["index_crps"] == pytest.approx(crps.mean(), rel=1e-3)
    assert found["index_rmse"] == pytest.approx(np.sqrt(np.mean(np.square(index_errors))))
    assert found["price_rmse"] == pytest.approx(np.sqrt(np.mean(np.square(price_errors))))
    assert found["price_bias"] == pytest.approx(np.mean(price_errors))
    assert len(validation.prices("mean")) == len(price_errors)


def test_all_methods_are_scored_on_the_same_prices(outcome):
    validation, _ = outcome
    cells = [
        validation.prices(method)[["region", "product", "observed"]] for method in validation.scores["method"]
    ]
    assert len(cells) == 4
    assert all(cells[0].equals(other) for other in cells)
    assert validation.scores["index_crps"].is_monotonic_increasing
    assert "prices-not-scored" in [note.code for note in validation.notes]


def test_coverage_and_width_follow_from_the_listed_intervals(outcome):
    validation, _ = outcome
    scores, prices = validation.scores.set_index("method"), validation.prices("mi")
    inside = prices["observed"].between(prices["lower"], prices["upper"]).mean()
    assert scores.loc["mi", "price_coverage"] == pytest.approx(inside)
    assert scores.loc["mi", "price_width"] == pytest.approx(
        100 * np.log(prices["upper"] / prices["lower"]).mean()
    )
    assert validation.calibration.set_index("nominal").loc[0.9, "price"] == pytest.approx(inside)
    assert scores.loc["regression", ["index_coverage", "index_width"]].isna().all()
    assert "no range" in str(interval_finding(validation, "regression"))
    assert validation.errors_on_map("mi").count().tolist() == [16, 16]


@pytest.mark.parametrize(("spread", "narrow"), [(0.002, True), (0.1, False)])
def test_narrow_intervals_are_called_so(outcome, spread, narrow):
    plan = outcome[0].plan
    rng = np.random.default_rng(0)
    products, regions = np.nonzero(np.isfinite(plan.prices))
    logs = rng.normal(0, 0.1, 96)[regions] + rng.normal(0, spread, (50, 96))[:, regions]
    observed = plan.prices[products, regions]
    validation = replace(
        outcome[0],
        checks=(MethodResult("mi", (FoldResult(products, regions, observed * np.exp(logs), observed, ()),)),),
    )
    assert too_narrow(validation, "mi") == narrow


def test_the_true_index_by_hand(outcome):
    survey = outcome[0].plan.survey
    result = compute_index(run_imputation(survey, Options("mi", screen=False)))
    weights = survey.basket["weight"]
    expected = 100 * (survey.true_prices / survey.true_prices.mean()) @ weights / weights.sum()
    assert_allclose(true_index(result), expected)
    table = result.index.set_index("region").assign(truth=expected).query("quotes == 0")
    found = outcome[1].truth.set_index("method").loc["mi"]
    assert found["coverage"] == pytest.approx(table["truth"].between(table["lower"], table["upper"]).mean())
    assert found["rank_correlation"] == pytest.approx(table["index"].corr(table["truth"], method="spearman"))


def test_patterns_stand_beside_the_observed_regions(outcome):
    validation, maps = outcome
    assert list(maps.patterns.moran["method"]) == ["observed", "truth", "mi", "regression"]
    assert list(validation.patterns.moran["method"]) == ["observed", "mi", "regression"]
    pairs = validation.patterns.variograms.groupby("method")["pairs"].sum()
    assert pairs.nunique() == 1


def test_one_price_everywhere_has_no_winner():
    survey = small_survey()
    validation, maps = validated(replace(survey, quotes=survey.quotes.assign(price=2.5)), "mi")
    assert validation.scores["index_crps"].abs().max() < 1e-9
    assert len(validation.verdict.tied) == 2
    assert validation.patterns.moran["moran_i"].isna().all()
    assert (
        "could be chance"
        in ValidationResult(
            validation, maps, ValidationOptions(), Inputs.of(validation.plan.survey)
        ).headline()
    )


def test_a_method_that_cannot_run_is_left_out_with_its_reason(monkeypatch):
    class Fussy(PerProductModel):
        def fit(self, *_):
            raise InputError(Message("Not today."))

    monkeypatch.setitem(METHODS, "fussy", replace(METHODS["mi"], model=Fussy(multiple=True, spatial=False)))
    validation, maps = validated(small_survey(), "fussy", "regression")
    assert "fussy" not in [*validation.scores["method"], *maps.methods]
    assert [str(note)[-10:] for note in validation.notes if note.code == "method-left-out"] == ["Not today."]
    with pytest.raises(InputError, match="no method could run: Not today"):
        validated(small_survey(), "fussy")


def test_products_in_too_few_regions_leave_nothing_to_compare():
    survey = small_survey()
    rank = survey.quotes.groupby("product")["region"].rank(method="dense")
    step = survey.basket.index.get_indexer(survey.quotes["product"])
    with pytest.raises(InputError, match="Too few hidden regions"):
        validated(replace(survey, quotes=survey.quotes[(rank + step) % 4 == 0]), "regression", screen=False)


def test_the_command_checks_every_method_of_the_registry(krimi, tmp_path):
    flags = write_small_survey(tmp_path)
    status, printed, _ = krimi(
        "validate", *flags, "--hide", "blocks", "--folds", 2, "--out", tmp_path / "out"
    )
    assert status == 0
    scores = pd.read_csv(tmp_path / "out/scores.csv")
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert set(scores["method"]) == {*METHODS, "mean", "inverse-distance"} - {"cpd"}
    assert record["verdict"]["best"] == scores["method"][0]
    assert record["verdict"]["text"] in printed
    assert (record["options"]["m"], [len(fold) for fold in record["hidden"]]) == (50, [8, 8])
    assert set(pd.read_parquet(tmp_path / "out/hidden-prices.parquet")["method"]) == set(scores["method"])
    assert (tmp_path / "out/validation.png").read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "out/truth.csv").exists()


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--hide", "stripes"], "random, blocks"),
        (["--methods", "magic"], "Choose one of"),
        (["--folds", 99], "Give 2 to 51"),
        (["-m", 5], "at least 19"),
        (["--groups", "77"], "Its groups are"),
    ],
)
def test_bad_flags_exit_with_a_remedy_and_no_output(krimi, tmp_path, flags, remedy):
    status, _, error = krimi("validate", *flags, "--out", tmp_path / "out")
    assert status == 2
    assert remedy in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "rmse", "index_rmse", "crps"), [("italy", 16.26, 3.73, 2.75), ("sri-lanka", 12.82, 4.15, 3.17)]
)
def test_inverse_distance_on_real_surveys_matches_an_outside_scoring(
    external_data, name, rmse, index_rmse, crps
):
    folder = external_data / "surveys" / name
    survey = load(folder / "prices.csv", folder / "regions.geojson")
    plan = plan_validation(survey, Options(screen=False), FoldScheme())
    regions, prices = [], []
    for _, split in pd.read_csv(folder / "splits.csv", dtype=str).groupby("split"):
        one = replace(plan, folds=(np.flatnonzero(np.isin(survey.regions.keys, split["hidden"])),))
        validation = Validation(one, cross_validate_methods(one, ["inverse-distance"], Cores(1)))
        regions.append(validation.regions)
        prices.append(validation.prices("inverse-distance"))
    index, price = pd.concat(regions), pd.concat(prices)
    found = [
        price["error"].pow(2).mean() ** 0.5,
        index["error"].pow(2).mean() ** 0.5,
        index["error"].abs().mean(),
    ]
    # The outside figures rest on centroids in a map projection.
    assert found == pytest.approx([rmse, index_rmse, crps], abs=0.02)
