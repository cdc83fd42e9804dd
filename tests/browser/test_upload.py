"""From a visitor's files to a map."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.survey.made_up import districts, prices


def press(visitor, label):
    visitor.main.get_by_role("button", name=label).first.click()
    return visitor.idle()


def test_a_messy_file_is_mapped_matched_and_checked(visitor, new_visitor, tmp_path):
    table = prices().replace({"09663": "Forli", "09563": "[x](y)"}).rename(columns={"price": "Kwota"})
    table["Koszt"] = table["Kwota"] * 0.8
    table.loc[1, "Kwota"] *= 100
    table.to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    districts().replace({"Ingolstadt": "<b>A</b>"}).to_file(tmp_path / "map.gpkg")
    visitor.open("upload")
    with visitor.page.expect_download() as download:
        press(visitor, "Price template")
    assert download.value.path().read_text("utf-8-sig").startswith("region,")

    visitor.upload("prices", tmp_path / "mine.csv").upload("regions", tmp_path / "map.gpkg")
    visitor.wait_for_text("can be read in several ways")
    assert "--column" not in visitor.text
    press(visitor, "Read it so").wait_for_text("3 of 6 regions")
    visitor.give_role("prices", "Kwota", "price").wait_for_text("3 of 6 regions")
    assert "[x](y) (3 quotes)" in visitor.text

    press(visitor, "Accept Forlì-Cesena").wait_for_text("4 of 6 regions")
    assert [row[:4] for row in visitor.rows("suspicious")] == [["3", "<b>A</b>", "Käse", "301.00"]]
    visitor.main.get_by_text("Leave these prices out").click()
    visitor.wait_for_text("11 quotes")
    assert visitor.rows("reasons") == [["suspicious price", "1", "3"], ["region not on the map", "3", "11"]]
    with visitor.page.expect_download() as download:
        press(visitor, "Download the list of rows")
    assert "mine.csv,11,unmatched-regions,region not on the map" in download.value.path().read_text("utf-8")

    visitor.switch_language("de").wait_for_text("4 von 6 Regionen")
    visitor.page.context.clear_cookies()
    stranger = new_visitor()
    stranger.open("upload", **visitor.parameters)
    assert "mine.csv" not in stranger.text

    table.loc[1, "Kwota"] /= 100
    # A file field ignores a path that it already holds.
    (tmp_path / "corrected").mkdir()
    table.to_csv(tmp_path / "corrected" / "mine.csv", index=False)
    visitor.upload("prices", tmp_path / "corrected" / "mine.csv").wait_for_text("12 Preise")
    press(visitor, "Meine Dateien und Angaben vergessen")
    expect(visitor.main).not_to_contain_text("mine.csv")


@pytest.mark.parametrize(
    ("price_file", "map_file", "surveyed", "region"),
    [
        (
            "wfp_food_prices_lka.csv",
            "geoBoundaries-LKA-ADM2_simplified.geojson",
            "25 of the map's 25",
            "District",
        ),
        ("prezzi.csv", "limits_IT_provinces.topo.json", "64 of the map's 107", "Bolzano/Bozen"),
    ],
)
def test_published_files_reach_a_map_untouched(
    visitor, external_data, price_file, map_file, surveyed, region
):
    visitor.open("upload", methods="kriging,regression,mi", m="5")
    visitor.upload("prices", external_data / "raw" / price_file)
    visitor.upload("regions", external_data / "raw" / map_file).wait_for_text("Read:")
    if price_file == "prezzi.csv":
        press(visitor, "Accept all 5")
    visitor.wait_for_text(f"{surveyed}")
    press(visitor, "Show the price map")
    visitor.painted("column-0")
    assert "Simulated" not in visitor.text
    assert region in visitor.text


def test_an_own_survey_survives_a_reload_for_that_browser_only(visitor, new_visitor, tmp_path):
    table = pd.concat(
        [prices().assign(kind="cen"), prices().assign(kind="pod", price=lambda rows: rows["price"] / 9)]
    )
    table.to_csv(tmp_path / "mine.csv", index=False)
    visitor.open("upload", up_map="bavaria", methods="regression").upload("prices", tmp_path / "mine.csv")
    visitor.choose("What does the column", "Only the rows with “cen”").wait_for_text("For example,")
    press(visitor, "Show the price map").wait_for_text("Where are prices high")
    link, rows = visitor.parameters, visitor.rows("all-regions")
    (secret,) = [cookie for cookie in visitor.page.context.cookies() if cookie["name"] == "krimi-visitor"]
    assert secret["httpOnly"]
    assert secret["value"] not in visitor.page.url
    assert visitor.open(**link).rows("all-regions") == rows
    assert "mine ·" in visitor.text

    visitor.page.context.clear_cookies()
    stranger = new_visitor().open(**link)
    assert "a survey that you do not have" in stranger.text
    assert stranger.main.locator(".krimi-map").count() == 0

    visitor.choose("Survey", "Bavaria").wait_for_text("Simulated prices")
    visitor.choose("Survey", "Your own").wait_for_text("mine ·")
    visitor.page.context.add_cookies([secret])
    visitor.open("upload", up_map="bavaria").wait_for_text("For example,")
    press(visitor, "Forget my files")
    assert "a survey that you do not have" in visitor.open(**link).text


def test_a_visitor_points_at_the_heading_the_regions_and_the_rows_that_count(visitor, tmp_path):
    rows = [
        "region,product,price,,",
        "Kind,Ware,Ingolstadt,Fürth,Land",
        "Mittel,Brot,2.5,3.5,3.0",
        "Spitze,Brot,2.9,3.9,3.4",
        "Mittel,<b>Milch</b>,1.1,1.3,1.2",
    ]
    (tmp_path / "mine.csv").write_text("\n".join(rows), "utf-8")
    districts().to_file(tmp_path / "map.gpkg")
    visitor.open("upload").upload("prices", tmp_path / "mine.csv").upload("regions", tmp_path / "map.gpkg")
    sheet = visitor.main.locator(".krimi-sheet").first
    sheet.get_by_role("button", name="This row is the heading: 2").click()
    for column, role in (("B: Ware", "product"), ("C: Ingolstadt", "across-region"), ("D: Fürth", "last")):
        visitor.idle()
        sheet.get_by_role("combobox", name=f"Column {column}").select_option(role)
    visitor.idle()
    sheet.get_by_role("button", name="Only rows with: Mittel").first.click()
    expect(sheet.locator(".left-out")).to_contain_text("Spitze")
    assert sorted(visitor.idle().rows("read-prices")) == [
        ["Fürth", "<b>Milch</b>", "1.30"],
        ["Fürth", "Brot", "3.50"],
        ["Ingolstadt", "<b>Milch</b>", "1.10"],
        ["Ingolstadt", "Brot", "2.50"],
    ]
    assert "Every quote was read" in visitor.text

    title = [f"Remark {number}" for number in range(30)]
    (tmp_path / "titled.csv").write_text("\n".join([*title, prices().to_csv(index=False)]), "utf-8")
    press(visitor, "Undo my choices").upload("prices", tmp_path / "titled.csv").wait_for_text("15 quotes")
    frame, row = sheet.bounding_box(), sheet.locator("tr.data").nth(4).bounding_box()
    assert frame["y"] < row["y"] < frame["y"] + frame["height"]
