"""Warnings and offers follow from the survey at hand."""

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from krimi_engine.imputation.methods import IntervalBasis, interval_flaw
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.review import earlier_twins
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.reporting.summaries import basis
from tests.indices.made_up import grid_regions


def test_only_the_last_quotes_that_are_out_of_line_in_the_same_way_are_twins():
    rows = [
        (
            f"2024-{month:02}",
            f"r{region:03}",
            "taxi",
            10 * 1.5**month * (3 if region == 0 and month in (1, 4, 5, 6) else 1),
        )
        for month in range(1, 7)
        for region in range(5)
    ]
    survey = krimi_engine.load(
        pd.DataFrame(rows, columns=["date", "region", "product", "price"]), grid_regions(9)
    )
    doubtful = pd.Series(
        {"region": "r000", "product": "taxi", "price": 30 * 1.5**6, "expected": 10 * 1.5**6, "quotes": 1}
    )
    assert list(earlier_twins(survey, doubtful)["period"]) == ["2024-05", "2024-04"]


@pytest.mark.parametrize(("shared", "flawed"), [(0.0, False), (0.1, True)])
def test_whether_intervals_hold_follows_from_the_survey(shared, flawed):
    rng = np.random.default_rng(0)
    prices = np.exp(rng.normal(0, 0.1, (20, 400)) + rng.normal(0, shared, 400))
    prices[:, 300:] = np.nan
    found = IntervalBasis.of(prices, np.isnan(prices), np.full(20, 0.05))
    assert bool(interval_flaw(Options(method="krimi"), found)) == flawed
    assert interval_flaw(Options(method="kriging"), found) and not interval_flaw(Options(), found)


def test_the_report_names_the_share_without_regional_prices():
    prices = pd.DataFrame(
        {"region": [f"r{at:03}" for at in range(9)], "product": "rent", "price": range(5, 14)}
    )
    basket = pd.DataFrame({"product": ["rent", "post"], "weight": [20, 80], "national": ["no", "yes"]})
    survey = krimi_engine.load(prices, grid_regions(9), basket=basket)
    result = compute_index(run_imputation(survey, Options(method="regression")), IndexChoice())
    assert "80 % of the basket has no regional prices" in str(basis(result)).replace("\xa0", " ")
