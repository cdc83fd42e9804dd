"""What cannot be read is refused with the file, the place and a remedy."""

import numpy as np
import pytest

from krimi_engine import load
from krimi_engine.core.errors import InputError
from krimi_engine.io.files import Upload
from tests.survey.made_up import CLEAN, districts, notes_of, prices, quotes_of, rows_of, text_file, workbook

HEAD = "region,product,price\n09161,a,1.5\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("region,product,price\n", "is empty"),
        ("region,product\n09161,a\n", "no column for 'price'.*region, product"),
        ("product,price\na,1\n", "no column for 'region'"),
        (
            "region,towar,kwota,stawka\n09161,aa,1,7\n09161,bb,2,7\n",
            "several ways.*kwota; stawka.*price_columns='C:D'",
        ),
        ("region,product,price,price\n09161,a,1,2\n", r"two columns for 'price'.*'price \(2\)'"),
        ("region,region,product,price\n09161,09162,a,2\n", "two columns for 'region'"),
        ("region,a,a\n09161,1,2\n", "several columns named a"),
        (HEAD + "09162,a,cheap\n", "row 3: 'cheap' in the column 'price' is not a number"),
        (HEAD + "09162,a,inf\n", "row 3: 'inf'"),
        (HEAD + "09162,a,-2\n", "row 3: '-2' in the column 'price' is negative"),
        (HEAD + "09162,a,1,50\n", "row 3: 4 cells under 3 headings"),
        (HEAD + '09162,"a,2\n09184,a,3\n', "row 3: a quotation mark is never closed"),
        ("product,09161,09162\na,1,2\nb,3,soon\nc,1,1\n", "row 3: 'soon' in the column '09162'"),
        ("region,product,price\n09161,a,-\n", "no usable rows"),
        ("region,product,price\nParis,a,1\n", r"none of its regions is on the map.*'Paris' \(1 quote\)"),
        ("region,product,price,date\n09161,a,1,soon\n", "row 2: 'soon' in the column 'date' is no date"),
        ("region,product,price,quantity\n09161,a,1,0\n", "row 2: '0' in the column 'quantity'"),
        (
            "region,product,price,lon,lat\n09161,a,1,10.1,48\n09161,a,1,10.1,481\n",
            "row 3: '481' in the column 'lat'",
        ),
        ("product,price,x,y\na,1,600000,5330000\n", "CRS"),
        ("<!DOCTYPE html><html></html>", "no table"),
        ("region,product,price\n09161,a,1\n09162,a,1\0.5\n", "NUL byte in line 3"),
        ("\x89PNG\0\0\0\rIHDR and so on, in no text format", "no format that can be read"),
    ],
)
def test_the_error_names_file_and_cause(area, text, expected):
    with pytest.raises(InputError, match=f"^prices.csv.*{expected}") as raised:
        load(text_file(text), area)
    assert raised.value.message.render("de") != str(raised.value)


def test_a_missing_file_a_folder_and_an_address_cannot_be_opened(area, tmp_path):
    for path in (tmp_path / "absent.csv", "https://prices.invalid/prices.csv"):
        with pytest.raises(InputError, match="cannot be opened"):
            load(path, area)
    with pytest.raises(InputError, match="holds no table"):
        load(tmp_path, area)


def test_unknown_choices_are_refused(area):
    for choice in ({"decimals": ","}, {"decimal": ";"}, {"columns": {"cost": "a"}}, {"encoding": "rot13"}):
        with pytest.raises(InputError, match=r"no choice|no known encoding|no setting 'decimals'"):
            load(prices(), area, **choice)


def test_a_repeated_column_and_odd_ones_do_no_harm(area):
    odd = prices().assign(copy=prices()["price"], remark=[["a", 1]] * 15, empty=np.nan, fid=range(15))
    survey = load(odd.rename(columns={"copy": "price"}), area)
    assert quotes_of(survey) == CLEAN
    assert "remark" in notes_of(survey)["unused-columns"]


def test_bad_rows_can_be_left_out(area):
    survey = load(text_file(HEAD + "09162,a,cheap\n09162,a,-2\n"), area, skip_bad_rows=True)
    assert survey.left_out[["row", "code"]].to_numpy().tolist() == [[3, "bad-rows"], [4, "bad-rows"]]


def test_a_damaged_file_gives_an_error_and_no_crash(area, tmp_path):
    districts().to_file(tmp_path / "map.gpkg")
    tables = [workbook(kind, Daten=rows_of(prices())).data for kind in ("xlsx", "ods")] + [
        prices().to_parquet()
    ]
    for content in tables:
        with pytest.raises(InputError, match="cut is damaged"):
            load(Upload("cut", content[: len(content) // 2]), area)
    for content in (districts().to_json().encode(), (tmp_path / "map.gpkg").read_bytes()):
        with pytest.raises(InputError, match="cut is damaged"):
            load(prices(), Upload("cut", content[: len(content) // 2]))


def test_the_command_exits_with_status_2_and_writes_nothing(krimi, tmp_path):
    (tmp_path / "prices.csv").write_text(HEAD + "09162,a,cheap\n")
    out = tmp_path / "out"
    status, _, error = krimi(
        "impute", "--prices", tmp_path / "prices.csv", "--regions", "bavaria", "--out", out
    )
    assert (status, out.exists()) == (2, False)
    assert "prices.csv, row 3" in error
