"""Starts the dashboard and drives it in Chromium as a reader would."""

import io
import os
import re
import shutil
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
from PIL import Image

from benchmarks import dashboard_client
from dashboard.frame.catalogue import PAGES

__all__ = ["CHROMIUM_FLAGS", "NO_WEBGL", "TIMEOUT_MS", "Visitor", "chromium_path", "running_dashboard"]

TIMEOUT_MS = 90_000
CHROMIUM_FLAGS = ["--disable-gpu", "--enable-unsafe-swiftshader", "--no-proxy-server"]
# In software a map takes seconds to start, so tests of other things get the still pictures.
NO_WEBGL = """{
  const context = HTMLCanvasElement.prototype.getContext;
  HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
    return kind.startsWith("webgl") ? null : context.call(this, kind, ...rest);
  };
}"""
SERIOUS_FAULTS = """async () => {
  const { violations } = await axe.run(document, { resultTypes: ["violations"] });
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map(({ html, any }) => `${id}: ${html} ${any[0]?.message ?? ""}`));
}"""
# True once the script has ended and the page has been complete and unchanged for a moment.
_IDLE = """() => {
  const app = document.querySelector('[data-testid="stApp"]');
  const busy = app?.dataset.testScriptState !== "notRunning" || !document.querySelector(".krimi-masthead nav")
    || document.querySelector('[data-testid="stSkeleton"], [data-stale="true"]')
    || document.querySelector('[aria-busy="true"], .krimi-busy')
    || [...document.querySelectorAll(".stPlotlyChart")].some((chart) => !chart.querySelector(".main-svg"));
  if (busy || !window.quietSince) window.quietSince = performance.now();
  return performance.now() - window.quietSince > 250;
}"""


def running_dashboard(*arguments):
    return dashboard_client.running_dashboard(*arguments, "--no-prepare")


def chromium_path():
    named = os.environ.get("KRIMI_CHROMIUM")
    found = map(shutil.which, [named] if named else ["chromium", "chromium-browser", "google-chrome"])
    return next(filter(None, found), None)


class Visitor:
    """One browser tab. `page` is Playwright's; every method returns once the dashboard has answered."""

    def __init__(self, page, address):
        self.page, self.address = page, address
        self.outside, self.script_errors = [], []
        page.set_default_timeout(TIMEOUT_MS)
        page.on("request", lambda request: self._note(request.url))
        page.on("websocket", lambda connection: self._note(connection.url))
        page.on("pageerror", lambda error: self.script_errors.append(str(error)))

    def _note(self, url):
        parts = urlsplit(url)
        if parts.scheme not in ("data", "blob", "about") and parts.netloc != urlsplit(self.address).netloc:
            self.outside.append(url)

    def open(self, path="", **parameters):
        """Begin a new visit at this link."""
        self.page.goto(f"{self.address}/{path}?{urlencode(parameters)}")
        self.page.locator('[data-testid="stMain"] :is(h1, .stAlert, .stException)').first.wait_for()
        return self.idle()

    def idle(self):
        self.page.evaluate("window.quietSince = 0")
        self.page.wait_for_function(_IDLE, polling=50)
        return self.check()

    def check(self):
        assert not self.outside, f"The page asked an outside host: {self.outside}"
        failures = self.page.get_by_test_id("stException").all_inner_texts() + self.script_errors
        assert not failures, failures
        return self

    @property
    def main(self):
        return self.page.get_by_test_id("stMain")

    @property
    def sidebar(self):
        return self.page.get_by_test_id("stSidebar")

    @property
    def text(self):
        """The page's text, without the invisible joiners that keep users' text inert."""
        return self.main.inner_text().replace("\u2060", "")

    @property
    def parameters(self):
        return dict(parse_qsl(self.page.evaluate("location.search")[1:], keep_blank_values=True))

    def wait_for_text(self, text):
        self.main.get_by_text(text).first.wait_for()
        return self.idle()

    def wait_for_parameter(self, name, value):
        """Until the link holds this value; None waits for the parameter to go."""
        test = "([name, value]) => new URLSearchParams(location.search).get(name) === value"
        self.page.wait_for_function(test, arg=[name, value], polling=50)
        return self.idle()

    def go(self, path):
        """Change page through the menu, and then through its tabs, which keeps the visit."""
        page = next(page for page in PAGES if page.path == path)
        entry = f'a[data-page="{path if page.under is None else page.under}"]'
        self.page.locator(".krimi-masthead details", has=self.page.locator(entry)).click()
        self.page.locator(f".krimi-masthead nav {entry}").click()
        if page.under is not None:
            self.main.locator(f'.krimi-tabs a[href="./{path}"]').click()
        self.page.locator(f".st-key-page-{page.module} h1").wait_for()
        return self.idle()

    def switch_language(self, language):
        self.page.locator(f'.krimi-masthead a[lang="{language}"]').click()
        return self.wait_for_parameter("lang", language)

    def choose(self, label, option):
        """Pick an option of a select box by typing the start of its text."""
        return self.choose_in(self.page.get_by_role("combobox", name=label).first, option)

    def choose_in(self, box, option):
        # Scrolling closes an open list, so it has to end first.
        box.scroll_into_view_if_needed()
        self.idle()
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option).first.click()
        self.page.evaluate("document.activeElement.blur()")
        return self.idle()

    def type(self, label, text):
        field = self.page.get_by_role("textbox", name=label).first
        field.fill(text)
        field.press("Enter")
        return self.idle()

    def upload(self, key, file):
        """Give a path to the field made by `upload(key, ...)`."""
        with self.page.expect_response(lambda response: "upload_file" in response.url):
            self.page.locator(f".st-key-upload-{key} input[type=file]").set_input_files(file)
        # A field whose file is used up at once leaves the page, perhaps before it has shown the file.
        self.page.locator(f".st-key-upload-{key}:not(:has([class*='-remove'], .stAlert))").wait_for(
            state="detached"
        )
        return self.idle()

    def sheet(self, role):
        return self.page.locator(f".st-key-sheet-{role} .krimi-sheet")

    def point(self, role, label):
        """Click a row's number or a cell in the sheet of that input."""
        self.sheet(role).get_by_role("button", name=label, exact=True).first.click()
        return self.idle()

    def give_role(self, role, heading, meaning):
        self.sheet(role).get_by_role("combobox", name=re.compile(f": {heading}$")).select_option(meaning)
        return self.idle()

    def rows(self, key):
        """The texts of the rows on show in the table made by `table(key=key)`."""
        cells = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
        return self.page.locator(f".st-key-table-{key} tbody tr").evaluate_all(cells)

    def map(self, key):
        return self.page.locator(f".st-key-map-{key} .frame")

    def painted(self, key):
        """The pixels of the map made by `choropleth(key=key)`, once a tenth of them show regions."""
        for _ in range(TIMEOUT_MS // 1000):
            pixels = np.asarray(Image.open(io.BytesIO(self.map(key).screenshot())).convert("RGB"))
            if (pixels != pixels[0, 0]).any(axis=2).mean() > 0.1:
                return pixels
            self.page.wait_for_timeout(300)
        raise AssertionError(f"The map {key} stayed blank.")

    def click_map(self, key, across=0.5, down=0.5):
        """Click a region, which must change the link."""
        self.painted(key)
        box, before = self.map(key).bounding_box(), self.page.evaluate("location.search")
        self.page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])
        self.page.wait_for_function("before => location.search !== before", arg=before, polling=50)
        return self.idle()
