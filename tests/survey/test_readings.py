"""Kinds of published table whose right reading must beat a wrong one that would also work."""

import pandas as pd
import pytest

from krimi_engine import InputError
from tests.survey.four_regions import NAMES, RISING, index_of, lines, read, row_of_regions, warnings
from tests.survey.made_up import notes_of, workbook

OPEN_AT_ONCE = {
    "years with a word, over quarters": (
        lines(
            "Цены,,,\n,2023 год,2024 год,\n,IV квартал,I квартал,II квартал1", "{name},{then},{then},{now}"
        ),
        "2024-Q2",
    ),
    "years over months in Korean": (
        lines(",2023년,2024년,\n시도,12월,1월,2월", "{name},{then},{then},{now}"),
        "2024-02",
    ),
    "a period in a sentence": (
        lines("Area,Year ending Jun 2023,Year ending Jun 2024 (p)", "{name},{then},{now}"),
        "2024-06",
    ),
    "months across and the year in the title": (
        lines("Rents in 2024,,,\nArea,Jan,Feb,Mar", "{name},{then},{then},{now}"),
        "2024-03",
    ),
    "the period in the title": (lines("Rents in May 2024,\nArea,Rent", "{name},{now}"), "2024-05"),
    "measures under periods": (
        lines(",2023,,2024,\nArea,Count,Mean (£),Count,Mean (£)", "{name},{n}1,{then},{n}7,{now}"),
        "2024",
    ),
    "Eurostat's bulk file": (
        lines("unit,geo\\time\t2024 \t2023 ", "EUR,R{n}\t{now} p\t{then} "),
        "2024",
    ),
    "a footnote's digit after a name": (
        lines("Area,2024", "{name},{now}").replace("Birch", "Birch2"),
        "2024",
    ),
    "numbered names": (lines("Area,2024", "{n}. {name},{now}"), "2024"),
    "names indented into a second column": (
        "a,b,2024\nAlder,,8\nSouth,Birch,9\n,Cedar,11\n,Dunmoor,12\n,,10.7\n",
        "2024",
    ),
    "a publisher's sign for a withheld price": (lines("Area,2023,2024", "{name},(D),{now}"), "2024"),
    "a code beside the amount": (lines("kode,nama,tahun,jumlah", "35,{name},2024,{now}"), "2024"),
    "row names without a heading": (
        "Alder,Birch,Cedar,Dunmoor\n"
        + "".join(f"{good},8.0,9.0,11.0,12.0\n" for good in ("Rice", "Oil", "Tea")),
        "",
    ),
    "years with decimals": (
        lines("State,Date,Rent,Year,Qrtr", "{name},2024.25,{then},2024,1", "{name},2024.5,{now},2024,2"),
        "2024-Q2",
    ),
    "local prices beside those in dollars": (
        "Area,currency,local_price,dollar_price\nAlder,AED,14,8\nBirch,ARS,250,9\nCedar,VND,66000,11\nDunmoor,AUD,6,12",
        "",
    ),
    "a last column with words beside bare years": (
        lines("Area;Precio m2 sep 2025;2024;2023;2022", "{name};{now};{then};{then};{then}"),
        "2025-09",
    ),
    "quarters by their months": (
        lines("Area,Time_Period,Rent", "{name},Oct-Dec 2024,{then}", "{name},Jan-Mar 2025,{now}"),
        "2025-Q1",
    ),
    "periods that are numbered through the years": (
        lines(
            "Area,year,half,time_period,Rent",
            "{name},2024,2024H1,1,{then}",
            "{name},2024,2024H2,2,{then}",
            "{name},2025,2025H1,3,{now}",
        ),
        "2025-H1",
    ),
    "months in English and in the country's language": (
        lines("Area,Date,Rent", '{name},"5th May, 2023",{then}', '{name},"6th Machi, 2024",{now}'),
        "2024-03",
    ),
    "counts without a name": (
        "State,Fine,FineN,Poor,PoorN\nAlder,1.6,9,0.8,2\nBirch,1.8,400,0.9,90\nCedar,2.2,35,1.1,7\nDunmoor,2.4,2000,1.2,800",
        "",
    ),
}


@pytest.mark.parametrize("kind", OPEN_AT_ONCE)
def test_it_opens_at_once(kind):
    text, period = OPEN_AT_ONCE[kind]
    survey = read(text)
    assert (survey.period, index_of(survey)) == (period, RISING)


def test_goods_in_rows_of_their_own_head_their_sections():
    rows = (lines(good, "{name}," + price) for good, price in (("Rice,", "{now}"), ("Oil,", "{now}0")))
    survey = read("Area,Price\n" + "".join(rows))
    assert (list(survey.basket.index), index_of(survey)) == (["Oil", "Rice"], RISING)


def test_variable_labels_say_which_column_is_the_price(tmp_path):
    frame = pd.DataFrame({"state": NAMES, "packpc": [90.5, 80.1, 85.3, 70.2], "avgprs": RISING})
    labels = {"packpc": "number of packs per head", "avgprs": "average price per pack"}
    frame.to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    assert index_of(read((tmp_path / "p.dta").read_bytes(), name="p.dta")) == RISING


def test_wages_among_goods_are_left_out_unless_the_user_names_the_products():
    text = "x,Alder,Birch,Cedar,Dunmoor\nRice,8,9,11,12\nOil,16,18,22,24\nNet salary,900,800,850,700\n"
    survey = read(text)
    assert index_of(survey) == RISING and "no-price-rows" in warnings(survey)
    assert len(read(text, columns={"product": "x"}).basket) == 3


def test_size_classes_are_products_and_no_packs():
    survey = read(lines("Area,Class,Wartosc", "{name},do 40 m2,{now}0", "{name},od 80 m2,{now}0"))
    assert sorted(survey.quotes["price"].unique()) == RISING and len(survey.basket) == 2


def test_a_brand_called_total_is_no_total():
    rows = ("{name},Diesel,Total,{now}.9", "{name},Diesel,Esso,{now}.2", "{name},Diesel,Shell,{now}.1")
    assert len(read(lines("region,product,brand,price", *rows)).quotes) == 12


def test_a_sheet_for_each_year_or_region_is_one_table():
    prices = dict(zip(NAMES, RISING, strict=True))
    by_year = workbook(**{f"Data {year}": [["Area", "Rent"], *prices.items()] for year in (2024, 2023)})
    by_region = workbook(
        **{f"rent_{name}": [["Year", "Rent"], [2023, 7], [2024, prices[name]]] for name in NAMES}
    )
    for book in (by_year, by_region):
        survey = read(book.data, name=book.name)
        assert (survey.periods, index_of(survey)) == (("2023", "2024"), RISING)


def test_of_equal_tidy_sheets_the_first_is_read_with_a_warning():
    sheets = {
        name: [
            ["region", "product", "price"],
            *([place, "Rice", price] for place, price in zip(NAMES, prices, strict=True)),
        ]
        for name, prices in (("Shops", RISING), ("Markets", RISING[::-1]))
    }
    survey = read(workbook(**sheets).data, name="prices.xlsx")
    assert index_of(survey) == RISING and "sheet" in warnings(survey)


def test_the_mean_is_taken_before_the_median_with_a_warning():
    survey = read(lines("Area,Median rent,Mean rent,Count", "{name},{then},{now},5{n}"))
    assert index_of(survey) == RISING and "Less likely are: Median rent" in notes_of(survey)["reading-chosen"]


SIX = row_of_regions(region=[f"R{n}" for n in range(6)], name=[*NAMES, "Elm", "Fir"])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("region,Price index", "R{n},10{n}"),
        ("region,2020,2024", "R{n},100,11{n}"),
        ("region,kurs", "R{n},1.08"),
    ],
)
def test_index_numbers_and_exchange_rates_are_prices_only_if_the_user_says_so(heading, row):
    with pytest.raises(InputError, match="not like prices") as refusal:
        read("\n".join([heading, *(row.format(n=n) for n in range(6))]), SIX)
    assert len(refusal.value.offers) == 1 and "Unicode" in str(refusal.value.notes[0])


def test_a_column_of_values_does_not_hide_the_years_beside_it():
    with pytest.raises(InputError, match="several ways") as refusal:
        read(lines("name,value,2023,2024", "{name},2{n},{then},{now}"))
    assert ("across", "period") in [
        (one.name, one.value) for offer in refusal.value.offers for one in offer.settings
    ]


def test_a_typing_error_does_not_decide_between_two_columns():
    text = lines("region,product,kwota,koszt", "{name},Rice,{now},{then}").replace(",9,", ",900,")
    with pytest.raises(InputError, match="several ways"):
        read(text)


def test_the_order_of_dates_is_offered():
    with pytest.raises(InputError, match="day or with the month") as refusal:
        read(lines("region,date,price", "{name},12/1/2023,{then}", "{name},1/2/2024,{now}"))
    assert {offer.settings[0].name for offer in refusal.value.offers} == {"date_order"}


def test_a_price_per_dwelling_is_not_preferred_to_one_per_area_for_being_a_mean():
    with pytest.raises(InputError, match="several ways"):
        read(lines("Area,median_rent_per_square_foot,average_rent", "{name},{then},{now}000"))


@pytest.mark.parametrize(("small", "large"), [("do 40 m2", "od 80 m2"), ("One bedroom", "Two bedrooms")])
def test_size_classes_count_and_not_their_total(small, large):
    sizes = ("ogółem,{now}3", small + ",{now}5", large + ",{now}0")
    rows = (
        f"{{name}},{market},{size}{zeros}"
        for market, zeros in (("nowe", "0"), ("stare", ""))
        for size in sizes
    )
    survey = read(lines("Area,Rynek,Klasa,Wartosc", *rows))
    assert sorted(survey.basket.index)[:2] == [f"nowe, {small}", f"nowe, {large}"] and len(survey.basket) == 4


def test_the_weeks_of_a_month_are_no_repeats_that_speak_against_their_sheet():
    days = {
        "Data 1": [f"2024-05-{day:02}" for day in (6, 13, 20, 27)],
        "Data 2": ["2024-04-15", "2024-05-15"],
    }
    sheets = {
        name: [["Date", *NAMES], *([day, *(price + len(own) for price in RISING)] for day in own)]
        for name, own in days.items()
    }
    with pytest.raises(InputError, match="several ways"):
        read(workbook(**sheets).data, name="prices.xlsx")


def test_a_column_of_local_currencies_is_set_aside_when_the_user_names_the_dollars():
    survey = read(OPEN_AT_ONCE["local prices beside those in dollars"][0], columns={"price": "dollar_price"})
    assert index_of(survey) == RISING


def test_dates_on_one_day_of_the_month_say_how_they_were_read():
    survey = read(lines("region,date,price", *(f"{{name}},{month}/1/2024,{{now}}" for month in range(1, 7))))
    assert survey.period == "2024-06" and "'2/1/2024' is read as 2024-02-01" in notes_of(survey)["date-order"]


def test_one_quote_is_not_on_the_map():
    assert "1 quote is not on the map" in str(
        read(lines("region,price", "{name},{now}") + "Oak,9").summary[2]
    )


def test_a_known_heading_over_a_few_capitals_loses_to_a_column_that_names_all_regions():
    assert index_of(read(lines("province,kabupaten,price", "Alder,{name},{now}"))) == RISING


@pytest.mark.parametrize("headings", ["a,b", "district,town"])
def test_two_columns_that_place_rows_differently_are_a_question(headings):
    rows = (
        f"{one},{other},{price}"
        for at, one in enumerate(NAMES)
        for other, price in zip(NAMES, RISING[at:] + RISING[:at], strict=True)
    )
    with pytest.raises(InputError, match="'region' in several columns that differ") as refusal:
        read("\n".join([f"{headings},price", *rows]))
    assert [offer.settings[0].value[1] for offer in refusal.value.offers][:1] == headings.split(",")[:1]
    assert len(refusal.value.question.answers) == 2


def test_kinds_that_say_little_about_the_prices_may_be_products_or_not():
    rows = (
        f"{{name}},{{name}} {shop},{kind},{{now}}.{n}"
        for n, (shop, kind) in enumerate(zip("ABCD", "xyyx", strict=True))
    )
    text = lines("region,firma,marka,price", *rows)
    with pytest.raises(InputError, match=r"differ in marka.*only one") as refusal:
        read(text)
    assert {offer.settings[0].value for offer in refusal.value.offers} == {
        ("product", "marka"),
        ("product", ""),
    }


def test_rows_whose_date_cannot_be_read_can_be_left_out():
    text = lines("region,date,price", "{name},2024-04,{then}", "{name},2024-05,{now}") + "Alder,2024-0S,70\n"
    with pytest.raises(InputError, match="'2024-0S' in the column 'date' is no date") as refusal:
        read(text)
    assert [offer.settings[0].name for offer in refusal.value.offers] == ["skip_bad_rows"]
    survey = read(text, skip_bad_rows=True)
    assert index_of(survey) == RISING and survey.left_out["row"].tolist() == [10]


def test_totals_are_the_products_and_not_the_parts_that_they_add_up():
    heading = "Area,Home grid,Home energy,Home total,Firm grid,Firm energy,Firm total"
    rows = (
        f"{name},30,{total - 30},{total},20,{2 * total - 20},{2 * total}"
        for name, total in zip(NAMES, RISING, strict=True)
    )
    survey = read("\n".join([heading, *rows]))
    assert (list(survey.basket.index), index_of(survey)) == (["Firm total", "Home total"], RISING)


def test_a_cost_by_the_day_and_by_the_year_is_one_product():
    with pytest.raises(InputError, match="several ways"):
        read(lines("Area,cost_diet_ppp_usd,annual_cost_diet_usd", "{name},{now},{now}00"))


def test_a_second_price_with_withheld_cells_names_no_products():
    rows = ("{name},One room,100,{now}", "{name},Two rooms,200,{now}0", "{name},Five rooms,..C,")
    assert list(read(lines("Area,Size,Median $,Mean $", *rows)).basket.index) == ["One room", "Two rooms"]


def test_a_bulletin_of_ranges_offers_its_minima_and_its_maxima():
    with pytest.raises(InputError, match="several ways") as refusal:
        read(lines("Area,Rice_Min,Rice_Max,Oil_Min,Oil_Max", "{name},{now},{now}.5,{now}0,{now}5"))
    assert {offer.settings[1].value for offer in refusal.value.offers[:2]} == {"B,D", "C,E"}


def test_one_lost_digit_does_not_turn_thousands_into_decimals():
    rows = (f'{{name}},"{{n}}{shop},000"' for shop in range(10, 40))
    survey = read(lines("region,price", *rows) + 'Alder,"80,00"')
    assert survey.quotes["price"].max() == 439_000 and "suspicious-prices" in warnings(survey)


def test_sheets_with_a_price_and_no_products_are_offered_as_goods():
    sheets = {
        good: [["Area", "Price"], *zip(NAMES, (factor * price for price in RISING), strict=True)]
        for good, factor in (("Rice", 1), ("Oil", 3))
    }
    with pytest.raises(InputError, match="several ways") as refusal:
        read(workbook(**sheets).data, name="prices.xlsx")
    assert refusal.value.offers[0].settings[0].value == "*"
