import json
import re

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect

import krimi_engine
from krimi_engine.reporting.colours import diverging
from tests.browser.driver import running_dashboard

MAPS = ("column-0", "column-1", "column-2")


def legend_colours_in(pixels):
    """How many pixels have exactly each colour of the legend."""
    colours = [list(bytes.fromhex(colour[1:])) for colour in diverging([]).colours]
    return np.array([(pixels == colour).all(axis=2).sum() for colour in colours])


def breaks(visitor):
    return visitor.main.locator(".krimi-legend .ramp").first.inner_text().split()


def saved(visitor, figure, tool):
    figure.hover()
    with visitor.page.expect_download() as started:
        figure.locator(f'[data-tool="{tool}"]').click()
    return started.value


def changed_by(visitor, action):
    """Whether the table of all regions changes; it is an error if it does not in time."""
    body = visitor.page.locator(".st-key-table-all-regions tbody")
    before = body.text_content()
    action()
    expect(body).not_to_have_text(before)
    return visitor.idle().rows("all-regions")


@pytest.mark.parametrize(
    ("size", "language"), [((1440, 900), "en"), ((1280, 720), "en"), ((1280, 720), "de")]
)
def test_maps_variograms_and_variances_are_whole_on_the_first_screen(new_visitor, size, language):
    visitor = new_visitor(size=size).open(lang=language)
    charts = [
        visitor.main.locator(f".st-key-chart-{name}-{n}")
        for name in ("variogram", "variance")
        for n in range(3)
    ]
    for figure in (*map(visitor.map, MAPS), *charts):
        box = figure.bounding_box()
        assert box["y"] + box["height"] <= size[1]
        assert box["x"] + box["width"] <= size[0]
    assert visitor.map("column-0").bounding_box()["height"] > 190
    plots = [chart.locator(".js-plotly-plot") for chart in charts]
    assert len({str(plot.evaluate("plot => plot.layout.yaxis.range")) for plot in plots[:3]}) == 1
    assert len({str(plot.evaluate("plot => plot.layout.xaxis.range")) for plot in plots[3:]}) == 1
    joint, _, kriging = (plot.evaluate("plot => plot.data[1].x") for plot in plots[3:])
    assert joint[0] < joint[1] < joint[2]
    assert kriging == [0, 0, 0]


def test_it_opens_on_three_painted_maps_and_a_region_is_marked_everywhere(new_visitor):
    visitor = new_visitor(webgl=True).open(overlay="1")
    assert visitor.main.locator("h3").all_inner_texts() == ["Joint KriMI", "KriMI", "Kriging"]
    assert "Simulated prices" in visitor.text
    assert "Bavaria · whole basket · expenditure weights · Lowe index" in visitor.text
    warned = visitor.page.locator(".krimi-head").all_inner_texts()
    assert ["too narrow" in text for text in warned] == [False, True, True]
    for key in MAPS:
        assert (legend_colours_in(visitor.painted(key)) > 10).sum() >= 6
    labels = visitor.map("column-0").evaluate("frame => frame.labels")
    boxes = [shapely.box(x, y, x + width, y + height) for x, y, width, height in labels]
    assert len(boxes) >= 3
    assert shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum())
    expected = krimi_engine.impute(krimi_engine.demo(), m="auto").index.set_index("region")
    assert {row[1]: row[2] for row in visitor.rows("all-regions")} == expected["index"].map(
        "{:.1f}".format
    ).to_dict()
    assert len(visitor.rows("highest-2")) == len(visitor.rows("cheapest-0")) == 6

    visitor.click_map("column-0", 0.5, 0.55)
    expect(visitor.page.locator(".krimi-selected")).to_have_count(3)
    key = visitor.idle().parameters["region"]
    row = expected.loc[key]
    assert all(row["name"] in text for text in visitor.page.locator(".krimi-selected").all_inner_texts())
    expect(visitor.page.locator(".st-key-table-all-regions tr[aria-current]")).to_contain_text(row["name"])

    box = visitor.map("column-0").bounding_box()
    visitor.page.mouse.move(0, 0)
    visitor.page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 0.55 * box["height"])
    expect(visitor.page.locator(".krimi-tip")).to_contain_text(f"{row['lower']:.1f}–{row['upper']:.1f}")
    expect(visitor.page.locator(f'.krimi-map[data-pointed="{key}"]')).to_have_count(3)
    expect(visitor.page.locator(".st-key-chart-variance .krimi-mark").first).to_be_visible()
    expect(visitor.page.locator(".st-key-chart-variogram .krimi-mark").first).to_be_visible()

    for figure in (visitor.map("column-0").locator(".."), visitor.main.locator(".st-key-chart-variance")):
        picture, table = saved(visitor, figure, "png"), pd.read_csv(saved(visitor, figure, "csv").path())
        assert picture.suggested_filename.startswith("simulated-")
        assert np.asarray(Image.open(picture.path()).convert("L")).std() > 10
        assert set(table["simulated"]) == {"yes"}
        assert table["shows"].str.contains("Bavaria").all()
        if "Method" in table:
            shown = table.query("Method == 'Joint KriMI'")["Between variance (points²)"]
            np.testing.assert_allclose(shown, expected["between"], rtol=1e-4)
        else:
            np.testing.assert_allclose(table.iloc[:, 2:5], expected[["index", "lower", "upper"]], rtol=1e-4)


def test_one_scale_holds_across_groups_and_pages_until_it_is_refitted(visitor):
    scale = breaks(visitor.open(methods="kriging"))
    assert "100" in scale
    munich = visitor.rows("all-regions")[0]
    changed_by(visitor, visitor.sidebar.get_by_text("Without housing").click)
    without = next(row for row in visitor.rows("all-regions") if row[1] == munich[1])
    assert breaks(visitor) == scale
    assert len(set(np.digitize([float(munich[2]), float(without[2])], [*map(float, scale)]))) == 2
    assert breaks(visitor.go("district")) == scale
    visitor.go("").main.get_by_text("Fit the colours").click()
    assert breaks(visitor.wait_for_parameter("refit", "1")) != scale


def test_the_search_forgives_spelling_and_knows_towns(visitor):
    visitor.open(methods="regression")
    box = visitor.sidebar.get_by_role("combobox", name="Find a region")
    for typed, name in [
        ("Munich", "München, Stadt"),
        ("Muenchen", "München"),
        ("Munchen", "München"),
        ("Oberammergau", "Garmisch"),
        ("Regensbrug", "Regensburg"),
    ]:
        box.fill(typed)
        expect(visitor.sidebar.get_by_role("option").first).to_contain_text(name)
    box.fill("oberstdorf")
    expect(visitor.sidebar.get_by_role("option").first).to_contain_text("Oberallgäu")
    box.press("Enter")
    visitor.wait_for_parameter("region", "09780")


def test_the_true_rents_are_uncovered_and_dealt_again(visitor):
    visitor.open(survey="us-rents", methods="kriging", surveyed="30")
    assert "Surveyed: 30 of 256" in visitor.text
    assert "Simulated" not in visitor.text
    visitor.sidebar.get_by_text("Uncover the true rents").click()
    visitor.wait_for_text("points off").painted("truth")
    changed_by(visitor, visitor.sidebar.get_by_role("button", name="Deal them again").click)
    assert visitor.parameters["deal"] == "1"


def test_groups_correlation_and_m_change_the_result_and_the_link_repeats_it(visitor, new_visitor):
    visitor.open(methods="krimi", m="20")
    before = visitor.painted("column-0")
    visitor.sidebar.get_by_text("Groups: all").click()
    changed_by(visitor, visitor.sidebar.get_by_role("button", name="Only this: 01 Food").click)
    visitor.sidebar.get_by_label("Classes: 01 Food").click()
    changed_by(visitor, visitor.sidebar.get_by_role("checkbox", name="01.1.1").click)
    assert visitor.parameters["groups"].startswith("01.1.2,")
    assert (visitor.painted("column-0") != before).any(axis=2).mean() > 0.05
    changed_by(visitor, lambda: visitor.choose("Correlation function", "Gaussian"))
    assert "Exponential → Gaussian moves KriMI's indices by typically" in visitor.text
    names = "plot => plot.data.map((trace) => trace.name)"
    assert all(
        "KriMI, before" in plot.evaluate(names) for plot in visitor.main.locator(".js-plotly-plot").all()
    )
    rows = changed_by(visitor, visitor.sidebar.get_by_role("radio", name="5", exact=True).click)
    assert "m = 20 → 5 moves" in visitor.text
    visitor.choose("The maps show", "Standard error").wait_for_text("The darker a region")
    link = visitor.parameters
    assert {"correlation": "gaussian", "m": "5", "show": "error", "v": "1"}.items() <= link.items()
    assert new_visitor().open(**link).rows("all-regions") == rows


def test_german_is_in_the_link_and_reaches_numbers_in_tables_and_charts(visitor):
    visitor.open(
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
    visitor.go("data").wait_for_text("Which products are in the index")
    assert visitor.parameters == {**link, "lang": "en"}
    visitor.page.go_back()
    visitor.wait_for_text("Where are prices high")
    assert visitor.parameters == {**link, "lang": "en"}


def test_the_keyboard_sorts_selects_and_changes_page(visitor):
    visitor.open(methods="regression")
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
    names = ["<b>A</b>", "[x](y)", "@@=1+1", ":smile: $a$ **b**", "%{x} www.name.test", "<img src=x>"]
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
        visitor = new_visitor(address, webgl=True).open(methods="mi", region="r1")
        assert "Simulated" not in visitor.text
        assert visitor.map("column-0").locator("canvas").count() == 1
        assert "<b>A</b> is the most expensive" in visitor.text
        assert sorted(row[0] for row in visitor.rows("all-regions")) == sorted(names)
        visitor.map("column-0").hover(position={"x": 30, "y": 50})
        expect(visitor.page.locator(".krimi-tip strong")).to_have_text("<b>A</b>")
        visitor.go("data").wait_for_text("<i>tea</i>")
        assert visitor.page.locator(".st-key-chart-coverage .xtick").all_text_contents() == names[:5]
        assert visitor.main.locator("b, img, .katex, a:not(.krimi-link)").count() == 0
