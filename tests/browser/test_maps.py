"""deck.gl's maps, and the still pictures that stand in for them."""

import time
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.driver import CHROMIUM_FLAGS, Visitor, chromium_path
from tests.browser.test_side_by_side import legend_colours_in

VIEW = "frame => frame.closest('.krimi-map').parentElement.krimiMap.drawing.view"


@pytest.fixture
def new_browser(browser_context):
    """With an empty cache, and flags of its own."""
    launch = browser_context.browser.browser_type.launch
    return lambda *flags: closing(launch(executable_path=chromium_path(), args=[*CHROMIUM_FLAGS, *flags]))


def test_columns_share_their_shapes_and_their_zoom_and_obey_the_keyboard(new_visitor):
    visitor, asked = new_visitor(webgl=True), []
    visitor.page.on("request", lambda request: asked.append(request.url))
    visitor.open(methods="kriging,regression")
    first, second = visitor.map("column-0"), visitor.map("column-1")
    whole = visitor.painted("column-1")
    shapes = first.evaluate("frame => frame.closest('.krimi-map').parentElement.krimiMap.data.shapes")
    assert sum(url.endswith(shapes[1:]) for url in asked) == sum("/deck.js" in url for url in asked) == 1

    first.press("+")
    first.press("+")
    box = first.bounding_box()
    middle = (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    zoomed = second.evaluate(VIEW)
    visitor.page.mouse.move(*middle)
    visitor.page.mouse.down()
    visitor.page.mouse.move(middle[0] - 40, middle[1], steps=3)
    visitor.page.mouse.up()
    assert zoomed["doublings"] == pytest.approx(1.2)
    assert second.evaluate(VIEW)["longitude"] > zoomed["longitude"]
    assert first.evaluate(VIEW) == second.evaluate(VIEW)
    assert "region" not in visitor.idle().parameters
    assert (visitor.painted("column-1") != whole).any(axis=2).mean() > 0.3

    asked.clear()
    visitor.choose("The maps show", "Within variance").wait_for_text("The darker a region")
    assert not [url for url in asked if "/krimi/" in url]
    assert second.evaluate(VIEW)["doublings"] == pytest.approx(1.2)

    first.press("ArrowRight")
    expect(visitor.page.locator(".krimi-tip strong")).to_have_text("Ingolstadt")
    first.press("Enter")
    visitor.wait_for_parameter("region", "09161")

    # A context that the browser takes away leaves the picture.
    second.locator("canvas").evaluate(
        "c => c.getContext('webgl2').getExtension('WEBGL_lose_context').loseContext()"
    )
    expect(second.locator("img")).to_be_visible()


@pytest.mark.parametrize("count", [6], ids=["thorough"])
def test_six_columns_are_drawn_again_and_again(new_visitor, count):
    visitor = new_visitor(webgl=True).open(methods="krimi,kriging,regression,mi,krimi-pspline,cpd", m="5")
    for _ in range(3):
        visitor.go("about").go("")
    assert visitor.main.locator(".krimi-map canvas").count() == count


def test_a_cold_phone_of_density_two_with_late_styles_and_scripts_gets_a_map_to_tap(
    new_browser, demo_address
):
    with new_browser() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 844}, device_scale_factor=2, has_touch=True)
        held = []
        page.route("**/style.css*", lambda route: held.append(route))
        page.route("**/deck.js*", lambda route: (time.sleep(1), route.continue_()))
        visitor = Visitor(page, demo_address).open(methods="kriging")
        canvas = visitor.map("column-0").locator("canvas")
        assert canvas.evaluate("canvas => Math.max(canvas.width, canvas.height)") <= 2 * 844
        held[0].continue_()
        page.wait_for_function(
            "getComputedStyle(document.querySelector('.krimi-masthead')).position == 'fixed'"
        )
        assert (legend_colours_in(visitor.idle().painted("column-0")) > 40).sum() >= 6
        box = visitor.map("column-0").bounding_box()
        # Emulation does not reach the observer by which deck.gl learns the density.
        assert box["width"] - 1 <= canvas.evaluate("canvas => canvas.width") <= 2 * box["width"] + 1
        visitor.map("column-0").tap()
        page.wait_for_function("location.search.includes('region=')")
        visitor.check()


def test_a_map_that_is_drawn_before_the_masthead_still_gets_its_words(new_browser, demo_address):
    with new_browser() as browser:
        page, held = browser.new_page(), []
        page.route("**/frame.js*", lambda route: held.append(route))
        page.goto(f"{demo_address}/time?survey=demo-months&m=5&history=2&period=2024-03")
        page.locator(".player output", has_text="March 2024").wait_for(timeout=90_000)
        held[0].continue_()
        for role, name in (("slider", "Period"), ("button", "Play"), ("button", "Zoom in")):
            page.get_by_test_id("stMain").get_by_role(role, name=name, include_hidden=True).wait_for(
                state="attached"
            )


def test_without_webgl_there_is_a_picture_and_a_line_that_says_why(new_browser, demo_address):
    with new_browser("--disable-3d-apis") as browser:
        visitor, asked = Visitor(browser.new_page(), demo_address), []
        visitor.page.on("request", lambda request: asked.append(request.url))
        before = visitor.open(methods="kriging,regression").painted("column-0")
        assert (legend_colours_in(before) > 3).sum() >= 5
        expect(visitor.page.get_by_text("This browser has no WebGL")).to_have_count(1)
        assert not [url for url in asked if "deck.js" in url]
        visitor.choose("Find a region", "Ansbach, Landkreis").wait_for_parameter("region", "09571")
        assert (visitor.painted("column-0") != before).any(axis=2).mean() > 0.005


def test_any_figure_fills_the_screen_in_large_type(visitor):
    visitor.open(methods="kriging")
    stage = visitor.page.locator("dialog.krimi-stage")
    for figure, part in ((".krimi-map", ".frame img"), (".st-key-chart-variogram-0", ".ytick text")):
        shown = visitor.main.locator(figure)
        small = shown.locator(part).first.bounding_box()["height"]
        shown.hover()
        shown.get_by_role("button", name="Full screen").click()
        expect(stage).to_contain_text("Simulated prices")
        assert stage.locator(part).first.bounding_box()["height"] > 1.5 * small
        stage.get_by_role("button", name="Close").click()
        expect(stage).to_have_count(0)
    visitor.idle().painted("column-0")


def test_the_scale_follows_the_reference(visitor):
    visitor.open(methods="kriging", reference="region", base="09162")
    breaks = [*map(float, visitor.main.locator(".krimi-legend .ramp").first.inner_text().split())]
    counts = np.bincount(np.digitize([float(row[2]) for row in visitor.rows("all-regions")], breaks))
    assert 100 in breaks
    assert counts.max() < 40


@pytest.mark.parametrize("language", ["de", pytest.param("en", id="thorough")])
def test_each_step_of_the_guides_demo_shows_its_subject_without_scrolling(new_visitor, language):
    visitor = new_visitor()
    steps = [
        ("district", {}, [".frame", ".barlayer .point"]),
        ("district", {"region": "09180"}, [".frame", ".krimi-answer"]),
        ("compare", {"region": "09180", "versus": "09190"}, [".krimi-answer", ".krimi-figures"]),
        ("time", {"survey": "demo-months", "history": "3"}, [".player button", ".frame"]),
        ("", {"survey": "us-rents", "truth": "1"}, [".st-key-map-truth .frame", ".st-key-chart-truth"]),
    ]
    for page, parameters, subjects in steps:
        visitor.open(page, lang=language, **parameters)
        for subject in subjects:
            box = visitor.main.locator(subject).first.bounding_box()
            assert box["y"] + box["height"] <= 720, (page, subject)
    assert len({frame.bounding_box()["y"] for frame in visitor.main.locator(".frame").all()}) == 1
