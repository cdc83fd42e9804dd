"""Kinds of file that a reader can misread in silence. Each opens rightly, or stops and names the column."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from krimi_engine import InputError
from krimi_engine.api.surveys import load
from tests.survey.four_regions import LEVEL, NAMES, RISING, index_of, lines, read, row_of_regions, warnings


def dated(heading, then, now):
    return lines(
        f"region,product,{heading},price", f"{{name}},Rice,{now},{{now}}", f"{{name}},Rice,{then},{{then}}"
    )


@pytest.mark.parametrize(
    ("heading", "then", "now", "period"),
    [
        ("Downloaded_On,Observed_On", "2025-01-20,2021-12-10", "2025-01-20,2024-12-10", "2024-12"),
        ("date,Seen", "2025-01-20,2021-12-10", "2025-01-20,2024-12-10", "2024-12"),
        ("QUOTE_DATE", "202109", "202409", "2024-09"),
        ("year,period", "2024,M01", "2024,M09", "2024-09"),
        ("year,period", "2024,M13", "2024,M09", "2024-09"),
        ("period", "2022-23", "2023-24", "2023/24"),
        ("period", "2010-11", "2011-12", "2011/12"),
        ("period", "2024-W5", "2024-W36", "2024-W36"),
        ("year,week", "2024,9", "2024,36", "2024-W36"),
        ("year,quarter", "2023,4", "2024,1", "2024-Q1"),
        ("year,month", '"2,024",1', '"2,024",9', "2024-09"),
        ("period", "2024-Q1", "2024-09", "2024-09"),
        ("xyz", "3e trimestre 2023", "1er trimestre 2024", "2024-Q1"),
        ("xyz", "październik 2023", "styczeń 2024", "2024-01"),
        ("xyz", "декабрь 2023 г.", "январь 2024 г.", "2024-01"),
        ("xyz", "2023年12月", "2024年1月", "2024-01"),
        ("rok,xyz", "2024,9", "2024,11", "2024-11"),
        ("vuosi,kuukausi", "2024,helmikuu", "2024,lokakuu", "2024-10"),
        ("xyz", "2021", "2024", "2024"),
    ],
)
def test_the_latest_period_is_found_under_any_heading(heading, then, now, period):
    survey = read(dated(heading, then, now))
    assert (survey.period, index_of(survey)) == (period, RISING)


def test_two_columns_of_dates_that_disagree_are_asked_about():
    text = dated("a,b", "2024-01,2024-06", "2024-05,2024-02")
    with pytest.raises(InputError, match="several columns that differ: a, b") as raised:
        read(text)
    assert [setting.value for _, setting in raised.value.question.answers] == [("date", "a"), ("date", "b")]
    assert index_of(read(text, columns={"date": "a"})) == RISING


@pytest.mark.parametrize(
    ("text", "products"),
    [
        (lines("region,2021,2024", "{name},{then},{now}"), ["prices"]),
        (
            lines("region,Rice 2021,Oil 2021,Rice 2024,Oil 2024", "{name},{then},{then},{now},{now}0"),
            ["Oil", "Rice"],
        ),
        (lines("region,rice_2024_01,rice_2024_09", "{name},{then},{now}"), ["rice"]),
        (
            lines("region,Rice,,Oil,\n,2021,2024,2021,2024", "{name},{then},{now},{then},{now}0"),
            ["Oil", "Rice"],
        ),
        (
            lines("region,2021,,2024,\n,Rice,Oil,Rice,Oil", "{name},{then},{then},{now},{now}0"),
            ["Oil", "Rice"],
        ),
        ("Date,Alder,Birch,Cedar,Dunmoor\n2024-08-01,4,3,2,1\n2024-09-01,8,9,11,12\n", ["prices"]),
        (
            lines("region,kupiec,rice,oil", "{name},a{n},{now},{now}0", "{name},b{n},{now},{now}0"),
            ["oil", "rice"],
        ),
        (lines("Kod;Nazwa;rice;oil", "0{n}00000;{name};{now},00;{now}0,00"), ["oil", "rice"]),
        (
            lines("lp,region,rice,oil,ludzie", "{n},{name},{now},{now}0,{n}{n}" + "0" * 3).replace(
                "44000", "944000"
            ),
            ["oil", "rice"],
        ),
        (lines("region,price", "{name},{now}"), ["prices"]),
        (
            lines(
                "DATAFLOW,freq,coicop,geo,TIME_PERIOD,OBS_VALUE",
                "X:P(1.0),A,CP0111,R{n},2023,{then}",
                "X:P(1.0),A,CP0111,R{n},2024,{now}",
            ),
            ["CP0111"],
        ),
        (
            lines(
                "DATAFLOW,REF_AREA: Area,ITEM: Item,TIME_PERIOD: Time,OBS_VALUE",
                "X:P,R{n}: {name},Rice,2024,{now}",
            ),
            ["Rice"],
        ),
        (
            lines(
                "admin1_name,market_name,commodity_name,unit,price_flag,price_type,price,reference_period_start",
                "{name},{name} market,Rice,KG,actual,Retail,{now},2024-01-15",
                "{name},{name} market,Rice,KG,forecast,Retail,{then},2024-06-15",
            ),
            ["Rice"],
        ),
        (
            lines(
                "region,product,statistic,price",
                "{name},Rice,Average price,{now}",
                "{name},Rice,Number of quotes,5",
            ),
            ["Rice"],
        ),
        (
            lines("region,product,marka,price", "{name},Rice,A,{now}.5", "{name},Rice,B,{now}").replace(
                ".5", ""
            ),
            ["Rice"],
        ),
    ],
)
def test_layouts_of_rising_prices(text, products):
    survey = read(text)
    assert (list(survey.basket.index), index_of(survey)) == (products, RISING)


def test_a_column_that_parts_other_figures_from_prices_stops_the_run_until_answered():
    text = lines("region,product,rodzaj,price", "{name},Rice,cen,{now}.00", "{name},Rice,lic,{then}00")
    with pytest.raises(InputError, match="column 'rodzaj' parts rows") as raised:
        read(text)
    assert len(raised.value.question.answers) == 4
    assert index_of(read(text, where={"rodzaj": "cen"})) == RISING
    assert list(read(text, columns={"variety": "rodzaj"}).basket.index) == ["Rice, cen", "Rice, lic"]
    assert len(read(text, columns={"ignored": "rodzaj"}).quotes) == 8


def test_names_beat_codes_that_contradict_them():
    text = lines("region_id,region_name,product,price", "{then},{name},Rice,{now}")
    survey = read(text, row_of_regions(OBJECTID=[10, 11, 12, 13], name=NAMES))
    assert (index_of(survey), warnings(survey)) == (RISING, {"join-contradicted"})


def test_house_numbers_are_no_regions():
    text = lines(
        "NUMERO,ESTADO,PRODUTO,PRECO",
        "{then},{name},Gas,{now}",
        "S/N,{name},Gas,{now}",
        "12{n}5,{name},Gas,{now}",
    )
    assert index_of(read(text, row_of_regions(code=["10", "11", "12", "13"], name=NAMES))) == RISING


NAMESAKES = "state,district,price\nNorth,Alder,8\nNorth,Birch,9\nSouth,Cedar,13\nSouth,Alder,10"
STATES, DISTRICTS = ["North", "North", "South", "South"], ["Alder", "Birch", "Cedar", "Alder"]


def test_namesakes_are_told_apart_by_their_parents():
    assert index_of(read(NAMESAKES, row_of_regions(code=list("ABCD"), state=STATES, name=DISTRICTS))) == [
        80,
        90,
        130,
        100,
    ]
    assert index_of(read(NAMESAKES, row_of_regions(state=STATES, district=DISTRICTS))) == [80, 100, 90, 130]
    three = read(NAMESAKES, row_of_regions(code=list("ABC"), state=STATES[:3], name=DISTRICTS[:3]))
    assert (index_of(three), warnings(three)) == ([80, 90, 130], {"one-product", "unmatched-regions"})


def test_a_maps_names_may_have_any_heading_and_its_bookkeeping_is_no_covariate():
    regions = row_of_regions(
        id=[1, 2, 3, 4], nazwa=NAMES, scalerank=[2, 4, 4, 1], mapcolor9=[1, 5, 9, 2], name_len=[5, 5, 5, 7]
    )
    survey = read(lines("region,product,price", "{name},Rice,{now}"), regions)
    assert (survey.regions.names, survey.regions.covariates.shape[1]) == (NAMES, 0)


def test_a_gap_in_the_keys_keeps_its_region():
    survey = read(
        lines("region,product,price", "{name},Rice,{now}"),
        row_of_regions(region=["A", "B", "C", None], name=NAMES),
    )
    assert index_of(survey) == RISING


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("quantity,unit,price per kg", ["500,g,2.00", "1,kg,2.00", "2,kg,2.00", "250,g,2.00"]),
        ("quantity,unit,price", ["500,g,2.00", "1,kg,2.00", "2,kg,2.00", "250,g,2.00"]),
        ("xx,yy,price", ["0.5,KG,1", "1,KG,2", "1.5,KG,3", "2,KG,4"]),
        ("unit,price", ["½ kg,1", "1 1/2 kg,3", "1½kg,3", "250g x 4,2"]),
        ("unit,price", ["1 кг,2", "500 г,1", "1 公斤,2", "500克,1"]),
        ("price", ['"1,99 €/kg"', '"0,199 €/100 g"', "1.99 EUR per kg", '"€ 1,99/kg"']),
        ("price", ["₴2.50", "2.50 ₴ p", "2.50 ₴*", "2.50 ₴ (e)"]),
    ],
)
def test_packs_signs_and_flags(heading, cells):
    survey = read(
        "\n".join(
            [
                f"region,product,{heading}",
                *(f"{name},Rice,{cell}" for name, cell in zip(NAMES, cells, strict=True)),
            ]
        )
    )
    assert (index_of(survey), len(survey.left_out)) == (LEVEL, 0)


def test_rupiah():
    assert index_of(read(lines("region;product;price", "{name};Rice;Rp {now}.000"), decimal=",")) == RISING


@pytest.mark.parametrize(
    "basket", ["product,quantity,unit\nRice,10,kg\nOil,500,ml", "product,quantity\nRice,10 kg\nOil,½ l"]
)
def test_a_baskets_quantities_are_converted_to_the_packs_of_the_prices(basket):
    result = read(
        lines("region,product,unit,price", "{name},Rice,500 g,1", "{name},Oil,l,{now}"), basket=basket
    )
    assert index_of(result) == [96, 98, 102, 104]


def long_frame():
    return pd.read_csv(io.StringIO(dated("year", 2023, 2024)))


def test_pc_axis():
    text = """CHARSET="ANSI";\nSTUB="region","vara";\nSTUB[en]="x","y";\nHEADING="tid";
        VALUES("region")="Alder","Birch",\n"Cedar","Dunmoor";\nCODES("region")="R1","R2","R3","R4";
        VALUES("vara")="Rice","Oil; fine";\nVALUES("tid")="2024M08","2024M09";
        DATA=\n1 8 ".." 80\n1 9 10 90\n1 11 10 110\n1 12 10 120;"""
    survey = read(text, name="p.px")
    assert (list(survey.basket.index), survey.period, index_of(survey)) == (
        ["Oil; fine", "Rice"],
        "2024-09",
        RISING,
    )


@pytest.mark.parametrize(
    ("code", "regions"), [("09161", ["09161", "09162", "09171"]), ("09172", ["09161", "09171"])]
)
def test_codes_place_the_namesakes_of_a_region_column_that_they_agree_with(code, regions):
    table = pd.DataFrame(
        {
            "region": ["Ingolstadt", "München", "Altötting"],
            "region code": [code, "09162", "09171"],
            "product": "Rice",
            "price": [1.0, 2.0, 3.0],
        }
    )
    survey = load(table, "bavaria")
    assert sorted(survey.quotes["region"]) == regions


@pytest.mark.parametrize("sparse", [False, True])
def test_json_stat(sparse):
    values = [1, 8, None, 9, 1, 11, 1, 12]
    geo = {
        "index": {"R2": 1, "R1": 0, "R3": 2, "R4": 3},
        "label": dict(zip(["R1", "R2", "R3", "R4"], NAMES, strict=True)),
    }
    dimensions = {"coicop": {"label": {"CP0111": "Bread"}}, "geo": geo, "time": {"index": ["2023", "2024"]}}
    content = {
        "version": "2.0",
        "id": list(dimensions),
        "dimension": {k: {"category": v} for k, v in dimensions.items()},
    }
    content["value"] = {str(at): value for at, value in enumerate(values) if value} if sparse else values
    survey = read(json.dumps(content), name="p.json")
    assert (list(survey.basket["name"]), index_of(survey)) == (["Bread"], RISING)
    with pytest.raises(InputError, match="other text before its JSON"):
        read("// exported today\n" + json.dumps(content), name="p.json")


def test_stata_and_spss(tmp_path):
    import pyreadstat

    coded = long_frame().assign(region=lambda rows: rows["region"].map(NAMES.index))
    coded.to_stata(tmp_path / "p.dta", write_index=False, value_labels={"region": dict(enumerate(NAMES))})
    pyreadstat.write_sav(coded, tmp_path / "p.sav", variable_value_labels={"region": dict(enumerate(NAMES))})
    for name in ("p.dta", "p.sav"):
        content = (tmp_path / name).read_bytes()
        assert index_of(read(content, name=name)) == RISING
        with pytest.raises(InputError, match=r"damaged|empty"):
            read(content[:300], name=name)


def test_a_small_file_that_describes_a_huge_table_is_refused_at_once():
    axis = {"category": {"index": [str(n) for n in range(500)]}}
    cube = {"id": list("abc"), "dimension": dict.fromkeys("abc", axis), "value": {}}
    text = pd.Categorical.from_codes(np.zeros(20_000, dtype=int), ["x" * 100_000])
    stream = io.BytesIO()
    pd.DataFrame({"region": text, "price": 1.0}).to_parquet(stream)
    for content in (json.dumps(cube), stream.getvalue()):
        with pytest.raises(InputError, match="too large"):
            read(content)


def test_the_command_shows_the_reading_and_its_warnings_before_an_error(krimi, tmp_path):
    row_of_regions().to_file(tmp_path / "map.geojson")
    (tmp_path / "p.csv").write_text(
        "region,product,price\nAlder,Rice,8\nAlder,Rice,9\nX,Rice,9\nY,Rice,1\nZ,Rice,2"
    )
    status, printed, _ = krimi(
        "impute",
        "--prices",
        tmp_path / "p.csv",
        "--regions",
        tmp_path / "map.geojson",
        "--screening",
        "thesis",
        "--out",
        tmp_path / "out",
    )
    assert status == 2
    assert printed.startswith("Warning: p.csv: 60 % of the quotes are not on the map")
    assert "Rice in Alder: 8 in row 2; 9 in row 3, which gives a mean price of 8.5" in printed
