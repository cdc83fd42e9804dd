import json
import re

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import krimi_engine
from dashboard.figures.scales import diverging
from tests.browser.driver import running_dashboard

MAPS = ("column-0", "column-1", "column-2")


def legend_colours_in(pixels):
    """How many pixels have exactly each colour of the legend."""
    colours = [list(bytes.fromhex(colour[1:])) for colour in diverging([]).colours]
    return np.array([(pixels == colour).all(axis=2).sum() for colour in colours])


def changed_by(visitor, action):
    """Whether the table of all regions changes; it is an error if it does not in time."""
    body = visitor.page.locator(".st-key-table-all-regions tbody")
    before = body.text_content()
    action()
    expect(body).not_to_have_text(before)
    return visitor.idle().rows("all-regions")


def test_it_opens_on_three_painted_maps_and_a_click_selects_everywhere(visitor):
    visitor.open()
    assert visitor.main.locator("h3").all_inner_texts() == ["Joint KriMI", "KriMI", "Kriging"]
    assert "Simulated prices" in visitor.text
    warned = [visitor.page.locator(f".st-key-column-head-{n}").inner_text() for n in range(3)]
    assert ["too narrow" in text for text in warned] == [False, True, True]
    for key in MAPS:
        box = visitor.map(key).bounding_box()
        assert box["height"] > 250
        assert box["y"] + box["height"] <= 720
        assert (legend_colours_in(visitor.painted(key)) > 30).sum() >= 6
    expected = krimi_engine.impute(krimi_engine.demo()).index.set_index("region")
    assert {row[1]: row[2] for row in visitor.rows("all-regions")} == expected["index"].map(
        "{:.1f}".format
    ).to_dict()
    assert len(visitor.rows("highest-2")) == len(visitor.rows("cheapest-0")) == 6

    before = legend_colours_in(visitor.painted("column-0"))
    visitor.click_map("column-0", 0.5, 0.55)
    expect(visitor.page.locator(".krimi-selected")).to_have_count(3)
    row = expected.loc[visitor.idle().parameters["region"]]
    assert all(row["name"] in text for text in visitor.page.locator(".krimi-selected").all_inner_texts())
    expect(visitor.page.locator(".st-key-table-all-regions tr[aria-current]")).to_contain_text(row["name"])
    diamonds = (
        "charts => charts.map((chart) => chart.data.filter((t) => t.marker?.symbol === 'diamond').length)"
    )
    assert visitor.page.locator(".js-plotly-plot").evaluate_all(diamonds) == [1] * 6
    # Streamlit would dim the other regions, and the legend would then be wrong.
    assert legend_colours_in(visitor.painted("column-0")).sum() > 0.85 * before.sum()

    box = visitor.map("column-0").bounding_box()
    visitor.page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 0.55 * box["height"] + 0.01, steps=2)
    tip = visitor.page.locator(".krimi-tip")
    expect(tip).to_contain_text(row["name"])
    expect(tip).to_contain_text(f"{row['lower']:.1f}–{row['upper']:.1f}")


def test_groups_correlation_and_m_change_the_result_and_the_link_repeats_it(visitor, new_visitor):
    visitor.open(methods="krimi")
    before = visitor.painted("column-0")
    changed_by(visitor, visitor.sidebar.get_by_text("Without housing").click)
    assert "04" not in visitor.parameters["groups"].split(",")
    assert (visitor.painted("column-0") != before).any(axis=2).mean() > 0.05
    changed_by(visitor, lambda: visitor.choose("Correlation function", "Gaussian"))
    rows = changed_by(visitor, lambda: visitor.sidebar.get_by_role("slider").press("ArrowRight"))
    visitor.choose("The maps show", "Standard error").wait_for_text("The darker a region")
    link = visitor.parameters
    assert {"correlation": "gaussian", "m": "21", "show": "error", "v": "1"}.items() <= link.items()
    assert new_visitor().without_shapes().open(**link).rows("all-regions") == rows


def test_german_is_in_the_link_and_reaches_numbers_in_tables_and_charts(visitor):
    visitor.without_shapes().open(
        lang="de", region="09162", compare="correlations", methods="kriging", correlations="gaussian,matern"
    )
    assert visitor.page.locator("html").get_attribute("lang") == "de"
    assert visitor.main.locator("h3").all_inner_texts() == ["Gauß", "Matérn"]
    assert re.match(r"München, Stadt 1\d\d,\d ", visitor.page.locator(".krimi-selected").first.inner_text())
    german = visitor.rows("all-regions")[0]
    assert re.fullmatch(r"\d\.\d{3}", german[6])
    assert visitor.page.locator(".js-plotly-plot").first.evaluate("chart => chart.layout.separators") == ",."

    link = visitor.parameters
    visitor.switch_language("en").wait_for_text("Where are prices high")
    assert visitor.parameters == {**link, "lang": "en"}
    assert visitor.rows("all-regions")[0][2] == german[2].replace(",", ".")
    visitor.go("data").wait_for_text("What did screening remove")
    assert visitor.parameters == {**link, "lang": "en"}
    visitor.page.go_back()
    visitor.wait_for_text("Where are prices high")
    assert visitor.parameters == {**link, "lang": "en"}


def test_the_keyboard_sorts_selects_and_changes_page(visitor):
    visitor.without_shapes().open(methods="regression")
    table = visitor.page.locator(".st-key-table-all-regions")
    table.get_by_role("button", name="Region", exact=True).press("Enter")
    assert [row[0] for row in visitor.rows("all-regions")[:2]] == ["Aichach-Friedberg", "Altötting"]
    table.get_by_role("searchbox").fill("wurzburg, s")
    assert len(visitor.rows("all-regions")) == 1
    table.get_by_role("button", name="Würzburg, Stadt").press("Enter")
    visitor.wait_for_parameter("region", "09663")
    visitor.page.locator(".krimi-masthead summary").first.press("Enter")
    visitor.page.keyboard.press("Tab")
    visitor.page.keyboard.press("Enter")
    visitor.page.wait_for_url("**/district?*region=09663*")


def test_names_from_files_stay_text(new_visitor, tmp_path):
    names = ["<b>A</b>", "[x](y)", "=1+1", ":smile: $a$ **b**", "%{x} www.name.test", "<img src=x>"]
    squares = [[[[n, 0], [n + 1, 0], [n + 1, 1], [n, 1], [n, 0]]] for n in range(6)]
    features = [
        {
            "type": "Feature",
            "properties": {"region": f"r{n}", "name": name},
            "geometry": {"type": "Polygon", "coordinates": square},
        }
        for n, (name, square) in enumerate(zip(names, squares, strict=True))
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    quotes = [(f"r{n}", "<i>tea</i>", names[3], 9 - n + k / 50) for n in range(5) for k in range(5)]
    pd.DataFrame(quotes, columns=["region", "product", "group", "price"]).to_csv(
        tmp_path / "p.csv", index=False
    )
    with running_dashboard("--prices", tmp_path / "p.csv", "--regions", tmp_path / "map.geojson") as address:
        visitor = new_visitor(address).open(methods="mi", region="r1")
        assert "Simulated" not in visitor.text
        assert "<b>A</b> is the most expensive" in visitor.text
        assert sorted(row[0] for row in visitor.rows("all-regions")) == sorted(names)
        visitor.map("column-0").hover(position={"x": 60, "y": 50})
        expect(visitor.page.locator(".krimi-tip strong")).to_have_text("<b>A</b>")
        visitor.go("data").wait_for_text("<i>tea</i>")
        assert visitor.page.locator(".st-key-chart-coverage .xtick").all_text_contents() == names[:5]
        assert visitor.main.locator("b, img, .katex, a:not(.krimi-link)").count() == 0
