"""One server and one browser for each worker. Ask for `visitor`, or `new_visitor` for several."""

from pathlib import Path

import pytest

from tests.browser.driver import (
    CHROMIUM_FLAGS,
    NO_WEBGL,
    TIMEOUT_MS,
    Visitor,
    chromium_path,
    running_dashboard,
)


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)


@pytest.fixture(scope="session")
def browser_context(tmp_path_factory):
    """Shared, and on disk, for its cache of compiled scripts. Each test begins without cookies."""
    path = chromium_path()
    if path is None:
        pytest.skip("No Chromium was found on PATH or in KRIMI_CHROMIUM")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        context = playwright.chromium.launch_persistent_context(
            tmp_path_factory.mktemp("chromium"),
            executable_path=path,
            args=CHROMIUM_FLAGS,
            locale="en-GB",
            reduced_motion="reduce",
        )
        yield context
        context.close()


@pytest.fixture(scope="session")
def demo_address(browser_context):
    with running_dashboard() as address:
        yield address


@pytest.fixture
def new_visitor(browser_context, demo_address):
    """Opens tabs. The test fails if one of them asks an outside host or shows an exception."""
    visitors = []
    browser_context.clear_cookies()

    def open_tab(address=demo_address, *, size=(1280, 720), dark=False, webgl=False):
        page = browser_context.new_page()
        if not webgl:
            page.add_init_script(NO_WEBGL)
        page.set_viewport_size({"width": size[0], "height": size[1]})
        page.emulate_media(color_scheme="dark" if dark else "light")
        visitors.append(Visitor(page, address))
        return visitors[-1]

    yield open_tab
    try:
        for visitor in visitors:
            visitor.check()
    finally:
        for visitor in visitors:
            visitor.page.close()


@pytest.fixture
def visitor(new_visitor):
    return new_visitor()
