from playwright.sync_api import expect

from tests.tools.points.made_up import listings, write_map


def test_the_house_sales_show_their_points_surface_and_accuracy(visitor):
    visitor.open("points").wait_for_text("From 25,357 prices")
    for key in ("points", "points-estimate", "points-se"):
        assert visitor.painted(key).std() > 0
    visitor.main.get_by_text("Role of distance").click()
    visitor.wait_for_text("Location explains")
    assert visitor.main.locator(".scatterlayer .point").count() == 15
    visitor.main.get_by_text("Accuracy").click()
    visitor.wait_for_text("For 3,000 hidden prices")


def test_simulated_rents_show_their_change_and_join_the_survey(visitor):
    visitor.open("points", pt_data="rents", pt_view="change", pt_formula="laspeyres", pt_model_robust="1")
    visitor.wait_for_text("by the official formula")
    assert "Simulated prices" in visitor.text
    name, _, official, kriged, *_ = visitor.rows("points-changes")[0]
    assert name == "Ingolstadt"
    assert float(kriged) < float(official)
    visitor.main.get_by_text("District means").first.click()
    visitor.wait_for_text("The gap is clearest")
    visitor.main.get_by_role("button", name="Model").click()
    for switch in ("Allow for attributes", "Robust variogram"):
        expect(visitor.page.get_by_label(switch)).to_be_checked(timeout=30_000)
    visitor.page.keyboard.press("Escape")
    visitor.main.get_by_role("button", name="Add to the survey").click()
    visitor.wait_for_text("now makes up 20 % of the basket")
    visitor.main.get_by_role("button", name="Take it out again").click()
    visitor.main.get_by_text("now makes up").wait_for(state="detached")


def test_own_points_are_kriged_to_own_boundaries_and_bad_ones_explained(visitor, tmp_path):
    listings(60).drop(columns="lat").to_csv(tmp_path / "bad.csv", index=False)
    listings(60).rename(columns={"size": "<b>m²</b>"}).to_csv(tmp_path / "good.csv", index=False)
    visitor.open("points", pt_data="own", pt_view="attributes", lang="de")
    visitor.upload("points", tmp_path / "bad.csv").wait_for_text("keine Spalte für „Breitengrad“")
    visitor.upload("points-map", write_map(tmp_path / "map.geojson"))
    visitor.upload("points", tmp_path / "good.csv").wait_for_text("Was eine Einheit mehr")
    assert visitor.rows("points-coefficients")[1][0] == "<b>m²</b>"
    visitor.main.get_by_text("Gebietsmittel").first.click()
    visitor.wait_for_text("Am deutlichsten ist der Unterschied")
    assert [row[:2] for row in visitor.rows("points-blocks")][2] == ["03", "0"]
