"""Files as publishers lay them out give the right prices, at once or by the first answer that is offered."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import krimi_engine
from krimi_engine.io.files import Upload
from krimi_engine.io.tables.periods import parse_date
from tests.imputation.surveys import grid_map

NAMES = ["Ash", "Beech", "Elder & Fir", "Hazel", "Larch", "Maple", "Oak", "Pine", "Rowan"]
KEYS = [f"{number:05}" for number in range(2001, 2010)]
MAP = grid_map(3).assign(region=KEYS, name=[name.replace("&", "and") for name in NAMES])
LEVELS = np.linspace(0.8, 1.2, 9)
WIDE = pd.DataFrame(np.outer(LEVELS, [2.5, 10.0]), pd.Index(KEYS, name="region"), ["tea", "rice"])
LONG = WIDE.stack().rename_axis(["region", "product"]).rename("price").reset_index()


def read(content, name="prices.csv", regions=MAP, **options):
    data = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    return krimi_engine.load(
        Upload(name, data.encode() if isinstance(data, str) else data), regions, **options
    )


def assert_right(survey, products=2):
    table = survey.quotes.pivot(index="region", columns="product", values="price")
    assert table.shape == (9, products)
    np.testing.assert_allclose(table / table.mean(), np.tile(LEVELS[:, None], products))


def sdmx(action="M", factor=1.0, **columns):
    rows = {"STRUCTURE": "dataflow", "STRUCTURE_ID": "A:B(1.0)", "ACTION": action, "REF_AREA": LONG["region"]}
    rows |= {"ITEM": LONG["product"], "TIME_PERIOD": "2024-05", "OBS_VALUE": LONG["price"] * factor}
    return pd.DataFrame(rows | columns, LONG.index)


NOISE = np.arange(1.0, 19)
SDMX = {
    "revised": [sdmx(factor=NOISE), sdmx("R")],
    "attributes merged": [sdmx(), sdmx(OBS_VALUE="")],
    "a period deleted": [
        sdmx(),
        sdmx(factor=NOISE, TIME_PERIOD="2024-06"),
        sdmx("D", REF_AREA="", ITEM="", TIME_PERIOD="2024-06", OBS_VALUE="")[:1],
    ],
    "deleted and sent again": [sdmx(factor=NOISE), sdmx("D"), sdmx("I")],
    "forecast": [sdmx(OBS_STATUS="A"), sdmx(factor=NOISE, TIME_PERIOD="2024-06", OBS_STATUS="F")],
    "index rows": [sdmx(UNIT_MEASURE="EUR"), sdmx(OBS_VALUE=100, UNIT_MEASURE="I15")],
    "multiplier": [sdmx(UNIT_MULT=0)[:8], sdmx(factor=1e-3, UNIT_MULT=3)[8:]],
    "names beside codes": [sdmx().assign(**{"Time period": "", "Observation value": ""})],
}


@pytest.mark.parametrize("case", SDMX)
def test_sdmx_gives_the_prices_that_stand_at_the_end(case):
    survey = read(pd.concat(SDMX[case]))
    assert_right(survey)
    assert survey.period == "2024-05" and survey.quotes["price"].max() == pytest.approx(12)


@pytest.mark.parametrize(
    ("text", "period"), [("2024-A1", "2024"), ("2024/P1Y", "2024"), ("2024-03-01/P1M", "2024-03")]
)
def test_sdmx_periods(text, period):
    assert parse_date(text).period == period


def test_json_stat_with_positions_as_text_and_one_label_for_two_items():
    geo = {"category": {"index": {key: str(at + 5) for at, key in enumerate(KEYS)}}}
    item = {"category": {"index": ["a", "b"], "label": {"a": "Other", "b": "Other"}}}
    cube = {"class": "dataset", "id": ["geo", "item"], "dimension": {"geo": geo, "item": item}}
    cube["value"] = LONG["price"].tolist()
    for content in (cube, {"class": "collection", "link": {"item": [cube]}}):
        assert_right(read(json.dumps(content), "cube.json"))


def test_pc_axis_with_its_code_page_its_periods_and_a_bare_dash():
    regions, values = '","'.join(KEYS), " ".join(f"- {price}" for price in LONG["price"])
    text = (
        f'CODEPAGE="windows-1250";STUB="region","product";HEADING="time";VALUES("region")="{regions}";'
        'VALUES("product")="mąka","ryż";VALUES("time")="zima","wiosna";'
        f'TIMEVAL("time")=TLIST(Q1),"20241","20242";DATA={values};'
    )
    survey = read(text.encode("cp1250"), "cube.px")
    assert_right(survey)
    assert (survey.period, list(survey.basket.index)) == ("2024-Q2", ["mąka", "ryż"])


def test_rows_of_arrays_with_the_keys_inside_longer_codes():
    rows = LONG.assign(region="0500000US" + LONG["region"]).astype(str)
    assert_right(read(json.dumps([list(rows), *rows.to_numpy().tolist()]), "census.json"))
    assert_right(read(LONG.assign(region=LONG["region"] + "99999")))


@pytest.mark.parametrize("form", ["{y:.2f},{x:.2f}", "({y:.2f}; {x:.2f})", "POINT ({x:.2f} {y:.2f})"])
def test_coordinates_in_one_column(form):
    spots = {
        key: form.format(x=shape.centroid.x, y=shape.centroid.y)
        for key, shape in zip(KEYS, MAP.geometry, strict=True)
    }
    assert_right(read(LONG.assign(where=LONG["region"].map(spots)).drop(columns="region")))


@pytest.mark.parametrize("with_units", [True, False])
def test_counts_and_turnover_are_no_products(with_units):
    measures = [("Average price per m2", "EUR", 90 * LEVELS), ("Number of sales", "number", NOISE[:9])]
    measures.append(("Change on last year", "%", NOISE[9:]))
    rows = pd.concat(
        pd.DataFrame({"district": KEYS, "value": v, "value_unit": u, "what": m}) for m, u, v in measures
    )
    assert_right(read(rows if with_units else rows.drop(columns="value_unit")), products=1)


def test_a_price_that_inflation_has_multiplied_stays_the_price():
    rng, years = np.random.default_rng(0), np.arange(1980, 2010).repeat(9)
    rows = pd.DataFrame({"state": np.tile(KEYS, 30), "year": years, "sales": rng.uniform(90, 110, 270)})
    rows = rows.assign(income=rng.uniform(9, 10, 270), retprice=np.tile(LEVELS, 30) * 1.1 ** (years - 1960))
    assert_right(read(rows), products=1)


def test_row_numbers_are_no_regions_and_a_merged_heading_is_still_a_heading():
    rows = [f"{at + 1},{name},{','.join(map(str, WIDE[name]))},3.1,2.9,-0.5" for at, name in enumerate(WIDE)]
    text = "\n".join(["Prices in May,,", f"S. No.,Description,{','.join(NAMES)},Average prices,,", *rows])
    assert_right(read(text, regions=MAP.assign(region=[*map(str, range(1, 10))])))


def test_headings_with_a_name_over_a_code_or_a_match_of_the_users():
    table = WIDE.T.rename_axis("product")
    assert_right(
        read(table.set_axis([f"{name} E0900{at}" for at, name in enumerate(NAMES)], axis=1).reset_index())
    )
    short = dict(zip("ABCDEFGHI", KEYS, strict=True))
    assert_right(read(table.set_axis([*short], axis=1).reset_index(), matches=short))


def by_the_first_offer(krimi, folder, prices, regions=MAP):
    regions.to_file(folder / "map.geojson")
    command = ["impute", "--prices", prices, "--regions", folder / "map.geojson", "--method", "regression"]
    status, _, errors = krimi(*command, "--out", folder / "out")
    lines = errors.splitlines()
    tries = [at for at, line in enumerate(lines) if line.startswith("Try: ")]
    assert status == 2 and 1 <= len(tries) <= 4 and "Products: " in lines[tries[0] - 1]
    for at in reversed(tries):
        assert krimi(*command, *shlex.split(lines[at][5:]), "--out", folder / "out")[0] == 0
    np.testing.assert_allclose(pd.read_csv(folder / "out" / "index.csv")["index"], 100 * LEVELS)
    return errors


def write_sheets(file, **sheets):
    months = pd.Index(pd.date_range("2024-01", periods=3, freq="MS"), name="month")
    with pd.ExcelWriter(file) as book:
        pd.DataFrame({"Flat": NOISE, "House": NOISE}).to_excel(book, sheet_name="By type", index=False)
        for name, values in sheets.items():
            pd.DataFrame([values] * 3, months, NAMES).to_excel(book, sheet_name=name.replace("_", " "))
    return file


def test_the_sheet_of_prices_is_taken_before_counts_and_one_without_regions(tmp_path):
    book = write_sheets(tmp_path / "book.xlsx", Sales_volume=NOISE[:9], Average_price=500 * LEVELS)
    assert_right(krimi_engine.load(book, MAP), products=1)


def test_sheets_that_are_equally_likely_are_offered_together_and_alone(krimi, tmp_path):
    book = write_sheets(tmp_path / "book.xlsx", Flats=300 * LEVELS, Houses=500 * LEVELS)
    errors = by_the_first_offer(krimi, tmp_path, book)
    tries = [shlex.split(line)[:3] for line in errors.splitlines() if line.startswith("Try: ")]
    assert all(["Try:", "--sheet", name] in tries for name in ("*", "Flats", "Houses"))
    assert "these sheets were read as one table" in errors


def test_the_code_page_is_taken_in_which_the_short_names_are_on_the_map(monkeypatch):
    monkeypatch.setattr("krimi_engine.io.tables.grids._guess", lambda _: "mac_roman")
    names = [
        f"{first}라{last}도" for first, last in zip("가가나나다다마바사", "남북남북남북남북남", strict=True)
    ]
    text = WIDE.T.set_axis([name[::2] for name in names], axis=1).rename_axis("구분").to_csv()
    survey = read(text.encode("cp949"), regions=MAP.assign(name=names))
    assert_right(survey)
    assert any("was read as cp949" in str(note) for note in survey.notes)


def test_of_a_second_dimension_in_the_rows_the_total_is_taken_or_it_is_a_question(krimi, tmp_path):
    some = WIDE.mul(1 + NOISE[:9] / 100, axis=0).assign(sellers="Some of the sellers")
    survey = read(pd.concat([some, WIDE.assign(sellers="All sellers")]).reset_index())
    assert_right(survey)
    assert any(note.warning and "'All sellers'" in str(note) for note in survey.notes)
    pd.concat([(WIDE * 1.1).assign(sellers="Shops"), WIDE.assign(sellers="Stalls")]).to_csv(
        tmp_path / "prices.csv"
    )
    assert "several ways" in by_the_first_offer(krimi, tmp_path, tmp_path / "prices.csv")
    with pytest.raises(krimi_engine.InputError) as refusal:
        krimi_engine.load(tmp_path / "prices.csv", MAP)
    assert "across='product'" in refusal.value.__notes__[0]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 17), st.integers(2, 8), st.sampled_from(["", "D", "R", "F", "x", "400", "IX"])
        ),
        max_size=12,
    )
)
def test_any_sdmx_message_gives_a_survey_or_a_refusal(edits):
    rows = sdmx(OBS_STATUS="A", UNIT_MULT="0").astype(object)
    for row, column, text in edits:
        rows.iloc[row, column] = text
    try:
        prices = read(rows).quotes["price"]
    except krimi_engine.InputError:
        return
    assert np.isfinite(prices).all() and (prices > 0).all()
