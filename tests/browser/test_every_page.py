"""Walks through the menu once, and scans each page with axe-core in the light and in the dark theme."""

import json

import pytest
from axe_playwright_python.base import AXE_SCRIPT

from dashboard.frame.catalogue import PAGES

_SCAN = """async () => {
  const { violations } = await axe.run(document, { resultTypes: ["violations"] });
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map(({ html, any }) => `${id}: ${html} ${any[0]?.message ?? ""}`));
}"""
_OVERFLOW = "main => main.scrollWidth - main.clientWidth"


@pytest.mark.parametrize(
    ("language", "dark", "size"),
    [("en", False, (1280, 720)), ("de", True, (820, 1180))],
    ids=["projector", "tablet"],
)
def test_every_page_opens_fits_and_has_no_serious_accessibility_fault(new_visitor, language, dark, size):
    visitor = new_visitor(size=size, dark=dark).without_shapes().open("about", lang=language, region="09162")
    visitor.page.evaluate(AXE_SCRIPT)
    faults = {}
    for page in PAGES:
        visitor.go(page.path)
        visitor.page.locator(f".st-key-page-{page.module} h1").wait_for()
        visitor.idle()
        found = visitor.page.evaluate(_SCAN)
        found += visitor.page.get_by_test_id("stAlertContentError").all_inner_texts()
        if visitor.main.evaluate(_OVERFLOW) > 0:
            found.append("The page is wider than the screen.")
        if found:
            faults[page.module] = found
    # The scan can fail: faint text, in the colours of this theme, is found.
    fade = "title => title.style.color = 'light-dark(#eee, #333)'"
    visitor.main.locator("h1").evaluate(fade)
    assert any(fault.startswith("color-contrast") for fault in visitor.page.evaluate(_SCAN))
    assert not faults, json.dumps(faults, indent=1)
