"""Published files, and made-up ones of kinds that are easily misread, against facts from elsewhere."""

import numpy as np
import pytest

from krimi_engine import load

RIGHT = np.array([80, 86, 90, 94, 97, 100, 100, 103, 106, 110, 114, 120])
CASES = """
    measures-as-products.csv inflating-price-dropped.csv serial-number-as-region.csv sdmx-revised.csv
    sdmx-index-rows.csv sdmx-forecast.csv sdmx-unit-mult.csv jsonstat-text-positions.json
    jsonstat-one-label-two-codes.json heading-row-ends-in-merged-cell.xlsx name-over-code-headings.xlsx
    longest-sheet-chosen.xlsx wide-with-category-rows.csv korean-code-page.csv coordinates-in-one-column.csv
    codes-with-suffix.csv
"""


@pytest.mark.parametrize("case", CASES.split())
def test_a_hard_case_opens_without_a_question(external_data, case):
    file = external_data / "cases" / "reading" / case
    own_map = file.with_suffix(".map.geojson")
    quotes = load(file, own_map if own_map.exists() else file.with_name("map.geojson")).quotes
    prices = quotes.pivot_table("price", "region", "product")
    index = 100 * (prices / prices.mean()).mean(axis=1)
    np.testing.assert_allclose(index.sort_index(key=lambda keys: keys.str.zfill(12)), RIGHT, atol=0.3)


@pytest.mark.parametrize(
    ("folder", "period", "regions", "place", "price"),
    [
        ("genesis-land", "2024", 394, "09162", 2135.93),
        ("cigarettes", "2000", 39, "Kentucky", 243.4),
        ("eia", "2018", 51, "AK", 21.94),
        ("london", "2023-06", 33, "Barnet", 574_285),
        ("opinet", "2025-10", 17, "서울", 1722.21),
        ("pakistan", "2025-11", 17, "Lahore", 1810),
    ],
)
def test_a_published_file_opens_without_a_question(external_data, folder, period, regions, place, price):
    folder = external_data / "published" / folder
    area = folder / "map.geojson"
    survey = load(next(folder.glob("prices.*")), area if area.exists() else "germany")
    named = zip(survey.regions.keys, survey.regions.names, strict=True)
    key = next(key for key, name in named if key == place or name.startswith(place))
    prices = survey.quotes[survey.quotes["region"] == key].groupby("product")["price"].mean()
    assert (survey.period, survey.quotes["region"].nunique()) == (period, regions)
    assert np.isclose(prices, price, rtol=1e-5).any()
