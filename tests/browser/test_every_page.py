"""Walks through the menu once, and scans each page with axe-core in the light and in the dark theme."""

import json

import pandas as pd
import pytest
from axe_playwright_python.base import AXE_SCRIPT

import krimi_engine
from dashboard.frame.catalogue import PAGES
from tests.browser.driver import SERIOUS_FAULTS, running_dashboard

_OVERFLOW = "main => main.scrollWidth - main.clientWidth"


@pytest.fixture(scope="module")
def small_panel(tmp_path_factory, browser_context):
    """Three months of a few products, on which every page has something to show."""
    survey, folder = krimi_engine.demo("demo-months"), tmp_path_factory.mktemp("panel")
    quotes = pd.concat([survey.history, survey.quotes.assign(period=survey.period)])
    basket = survey.basket.iloc[::7]
    quotes = quotes[quotes["period"].isin(survey.periods[-3:]) & quotes["product"].isin(basket.index)]
    quotes[["region", "product", "price", "period"]].assign(simulated=True).to_csv(
        folder / "prices.csv", index=False
    )
    basket[["weight", "name", "group"]].to_csv(folder / "basket.csv")
    with running_dashboard(
        "--prices", folder / "prices.csv", "--basket", folder / "basket.csv", "--regions", "bavaria"
    ) as address:
        yield address


def test_the_menu_has_at_most_twelve_pages_and_no_button_covers_it_on_a_phone(new_visitor):
    visitor = new_visitor(size=(390, 844)).open(methods="regression")
    assert visitor.page.locator(".krimi-masthead nav a").count() <= 12
    on_top = """node => {
      const { x, y, width, height } = node.getBoundingClientRect();
      const holds = (at) => node.contains(document.elementFromPoint(x + at, y + height / 2));
      return [1, width / 2, width - 1].every(holds);
    }"""
    for entry in visitor.page.locator(".krimi-masthead summary, .krimi-masthead .languages a:visible").all():
        assert entry.evaluate(on_top)


@pytest.mark.parametrize(
    ("language", "dark", "size"),
    [("en", False, (1280, 720)), ("de", True, (820, 1180))],
    ids=["projector", "tablet"],
)
def test_every_page_opens_fits_and_has_no_serious_accessibility_fault(
    new_visitor, small_panel, language, dark, size
):
    visitor = new_visitor(small_panel, size=size, dark=dark).open(
        "about", lang=language, region="09162", iterations="20", m="20"
    )
    visitor.page.evaluate(AXE_SCRIPT)
    faults = {}
    for page in PAGES:
        visitor.go(page.path)
        found = visitor.page.evaluate(SERIOUS_FAULTS)
        found += visitor.page.get_by_test_id("stAlertContentError").all_inner_texts()
        if visitor.main.evaluate(_OVERFLOW) > 0:
            found.append("The page is wider than the screen.")
        if found:
            faults[page.module] = found
    # The scan can fail: faint text, in the colours of this theme, is found.
    fade = "title => title.style.color = 'light-dark(#eee, #333)'"
    visitor.main.locator("h1").evaluate(fade)
    assert any(fault.startswith("color-contrast") for fault in visitor.page.evaluate(SERIOUS_FAULTS))
    assert not faults, json.dumps(faults, indent=1)
