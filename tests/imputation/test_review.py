"""The list of doubtful quotes, and a reviewer's decisions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine import impute, load
from tests.indices.made_up import grid_regions


def made_up(periods=1, quotes=4, spread=0.02):
    """Ten regions with eight products, whose cells keep their own level from month to month."""
    rng = np.random.default_rng(0)
    levels = rng.normal(0, spread, (10, 8))
    rows = [
        (
            f"2025-0{month + 1}",
            f"r{region:03}",
            f"p{product}",
            round(10 * np.exp(levels[region, product] + rng.normal(0, 0.02)), 3),
        )
        for month in range(periods)
        for region in range(10)
        for product in range(8)
        for _ in range(quotes)
    ]
    return pd.DataFrame(rows, columns=["period", "region", "product", "price"])


def run(quotes, **options):
    return impute(load(quotes, grid_regions(16)), "regression", **options)


def test_a_wrong_quote_leads_the_list_with_the_effect_that_leaving_it_out_has():
    quotes = made_up()
    quotes.loc[37, "price"] *= 3
    before = run(quotes)
    first = before.review.iloc[0]
    assert (first["price"], first["against"]) == (quotes["price"][37], "cell")
    after = run(quotes, leave_out={first["key"]: "typing error"})
    assert_allclose(after.index["index"], run(quotes.drop(37)).index["index"])
    assert (before.index["index"] - after.index["index"]).max() == pytest.approx(first["effect"], rel=0.15)


def test_a_whole_cell_is_doubted_against_the_effects_and_can_be_left_out():
    quotes = made_up()
    quotes.loc[36:39, "price"] *= 1.4
    first = run(quotes).review.iloc[0]
    assert (first["key"], first["against"], first["quotes"]) == ("2025-01|r001|p1|*", "effects", 4)
    assert run(quotes, leave_out={first["key"]: "another pack"}).index["quotes"].sum() == len(quotes) - 4


def test_a_cell_is_doubted_against_its_own_past_where_the_others_would_not_show_it():
    quotes = made_up(periods=4, quotes=1, spread=0.25)
    quotes.loc[len(quotes) - 5, "price"] *= 1.3
    first = run(quotes).review.iloc[0]
    assert (first["region"], first["product"], first["against"]) == ("r009", "p3", "past")
    assert first["expected"] == pytest.approx(first["price"] / 1.3, rel=0.06)


def test_a_confirmed_quote_leaves_the_list_and_counts_in_full():
    quotes = made_up()
    quotes.loc[37, "price"] *= 10
    before = run(quotes)
    after = run(quotes, confirm={before.review["key"][0]: "phoned the shop"})
    assert before.review["key"][0] not in set(after.review["key"])
    assert "wild-quotes" in {note.code for note in before.notes} - {note.code for note in after.notes}


def test_a_decision_about_another_month_hits_nothing_and_says_so():
    quotes = made_up(periods=2)
    result = run(quotes, leave_out={"2024-12|r001|p1|*": "another pack"})
    assert result.index["quotes"].sum() == len(quotes) / 2
    assert "decisions-unmatched" in {note.code for note in result.notes if note.warning}
