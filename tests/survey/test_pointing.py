"""A user says which rows head a table, and what its columns of prices stand for."""

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from krimi_engine import InputError
from tests.survey.made_up import csv_file, workbook

LEVELS = {
    "region": ["09161", "09162", "09184"],
    "product": ["Preis", "Index", "Total"],
    "period": ["2024-01", "2024-02"],
}


def laid_out(across, rng):
    """Under a title that looks like headings, and between columns of figures that are no prices."""
    cells = pd.MultiIndex.from_product(LEVELS.values(), names=[*LEVELS])
    prices = pd.Series(rng.uniform(2, 4, len(cells)).round(2), cells).drop("Total", level="product")
    wide = prices.unstack(across).reset_index().rename(columns={"period": "date"})
    wide.insert(2, "2023-12", rng.integers(50, 90, len(wide)))
    wide["Ingolstadt"] = rng.integers(50, 90, len(wide))
    title = [["region", "product", "price", "date"], *[[]] * rng.integers(3)]
    return prices, [*title, [*wide], *wide.to_numpy().tolist()], len(title) + 1, "DEF"[wide.shape[1] - 5]


@pytest.mark.parametrize("across", LEVELS)
@pytest.mark.parametrize("as_file", [csv_file, lambda rows: workbook(prices=rows)], ids=["csv", "xlsx"])
def test_any_wide_table_can_be_spelled_out(area, across, as_file):
    prices, rows, heading, last = laid_out(across, np.random.default_rng(len(across)))
    said = {"heading_rows": heading, "across": across, "price_columns": f"D:{last}"}
    survey = krimi_engine.load(as_file(rows), area, **said)
    quotes = pd.concat([survey.history, survey.quotes.assign(period=survey.period)])
    assert quotes.set_index([*LEVELS])["price"].to_dict() == prices.to_dict()


def test_several_rows_of_headings_and_those_of_a_basket(area):
    rows = [["Ort", "Brot", ""], ["", "2024-01", "2024-02"], ["09161", 2.0, 2.5], ["09162", 3.0, 3.5]]
    basket = csv_file([["product", "weight", "group"], ["product", "weight"], ["Brot", 7]], name="basket.csv")
    survey = krimi_engine.load(
        csv_file(rows), area, basket, heading_rows="1:2", across="period", per_file={"basket.heading_rows": 2}
    )
    assert (survey.quotes["price"].tolist(), survey.basket["weight"].to_dict()) == ([2.5, 3.5], {"Brot": 7})


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ({"heading_rows": "first"}, "a range such as 3:4"),
        ({"heading_rows": 99}, "no headings in row 99"),
        ({"price_columns": "2-4"}, "a range such as C:T"),
        ({"price_columns": "B"}, "say what its columns of prices stand for"),
        ({"price_columns": "X:", "across": "product"}, "choose some that hold numbers"),
    ],
)
def test_what_points_at_nothing_is_refused(area, said, cause):
    with pytest.raises(InputError, match=cause):
        krimi_engine.load(csv_file([["region", "Brot"], ["09161", 2.5], ["09162", 3.5]]), area, **said)
