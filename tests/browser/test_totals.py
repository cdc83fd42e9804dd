import json

from playwright.sync_api import expect

from krimi_engine.io.maps.builtin import builtin_regions


def test_the_example_shows_parents_beside_districts_and_joins_the_survey(visitor):
    visitor.open("totals", methods="regression").wait_for_text("The model beats the plain split")
    parents, districts = visitor.painted("totals-parents"), visitor.painted("totals-estimate")
    assert parents.std() > 0
    assert districts.shape != parents.shape or (districts != parents).any()
    scores = {row[0]: float(row[1]) for row in visitor.rows("totals-accuracy")}
    assert scores["Bayesian"] < min(scores["Bayesian, not adding up"], scores["Plain split"])

    visitor.open("totals", methods="regression").wait_for_text("beats the plain split")
    visitor.choose("Find a district", "Starnberg").wait_for_parameter("totals_district", "09188")
    income = builtin_regions("germany").covariates["income"]["09188"]
    visitor.wait_for_text(f"True figure {income:,.0f}")

    visitor.main.get_by_role("button", name="Add to the survey").click()
    visitor.wait_for_text("is now part of your survey")
    visitor.main.get_by_role("link", name="What is it worth at local prices?").click()
    visitor.wait_for_text("What is this income worth here?")
    assert visitor.parameters["figure"] == "column:estimated_income"


def test_own_totals_are_broken_down_and_bad_ones_explained(visitor, tmp_path):
    regions = builtin_regions("bavaria")
    totals = regions.covariates["wages_total"].groupby(regions.labels["parent"]).sum().rename("total")
    totals.to_csv(tmp_path / "wages.csv")
    totals[1:].to_csv(tmp_path / "short.csv")
    visitor.open("totals", totals="own", totals_map="survey", lang="de")
    visitor.upload("totals", tmp_path / "short.csv").wait_for_text("keinen Wert für die übergeordneten")
    visitor.upload("totals", tmp_path / "wages.csv").wait_for_text("Geschätzt: 96 Kreise")
    assert "Summe je 1.000 Einwohner" in visitor.text
    assert visitor.rows("totals-districts")[0][:2] == ["Ingolstadt", "Oberbayern"]


def test_a_published_index_moves_the_index_and_can_be_removed(visitor, tmp_path):
    (tmp_path / "published.csv").write_text(
        "parent,year,index,rent\nOberbayern,2024,99,150\nSchwaben,2024,98,148\nSchwaben,2023,97,140\n"
    )
    visitor.open(methods="regression")
    visitor.sidebar.get_by_text("Meet a published index").click()
    visitor.upload("published-index", tmp_path / "published.csv")
    visitor.point("benchmark", "Only rows with: 2024").give_role("benchmark", "rent", "price")
    visitor.main.get_by_role("button", name="Use this index").click()
    expect(visitor.sidebar).to_contain_text("tied to a published index of 2 larger regions")
    expect(visitor.main.locator(".krimi-subtitle")).to_contain_text("base of the published index = 100")
    assert json.loads(visitor.idle().parameters["benchmark"])["values"] == {"091": 150, "097": 148}
    visitor.sidebar.get_by_role("button", name="Remove the published index").click()
    visitor.wait_for_parameter("benchmark", None)
