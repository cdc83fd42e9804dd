"""From a click to the painted maps, beside an earlier commit: `python -m benchmarks.maps`.

It needs Chromium and the project's git history. Without a graphics card, WebGL runs in software.
"""

import argparse
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path
from statistics import median
from unittest.mock import patch

from playwright.sync_api import Page, sync_playwright

from benchmarks import surveys
from benchmarks.dashboard_client import running_dashboard

ROOT = Path(__file__).parents[1]
_MAPS = 3
# Reading a pixel waits until the browser has really drawn.
_WATCH = """(count) => {
  const maps = () => [...document.querySelectorAll(".krimi-map")];
  const changed = new Set();
  let start = 0;
  document.addEventListener("pointerup", () => (start = performance.now()), { capture: true, once: true });
  window.painted = new Promise((done) => {
    const watching = new MutationObserver((changes) => {
      for (const { target } of changes) changed.add(target);
      if (maps().filter((map) => changed.has(map) && map.ariaBusy === "false").length < count) return;
      watching.disconnect();
      const probe = new OffscreenCanvas(1, 1).getContext("2d");
      for (const map of maps()) probe.drawImage(map.querySelector("canvas, img"), 0, 0);
      probe.getImageData(0, 0, 1, 1);
      done((performance.now() - start) / 1000);
    });
    watching.observe(document.body, { subtree: true, attributeFilter: ["aria-busy"] });
  });
}"""
_READY = """(count) => document.querySelectorAll('.krimi-map[aria-busy="false"]').length == count
  && document.querySelector('[data-test-script-state="notRunning"]')
  && !document.querySelector(".krimi-busy")"""


def _settle(page: Page) -> None:
    page.wait_for_function(_READY, arg=_MAPS, timeout=600_000)
    page.wait_for_timeout(1500)


def _clicks(page: Page, address: str) -> list[float]:
    """The seconds of a reload, of selecting a region, and of new colours. All results are ready."""
    page.goto(address)
    _settle(page)
    page.reload()
    page.wait_for_function(_READY, arg=_MAPS, timeout=600_000)
    seconds = [float(page.evaluate("performance.now()")) / 1000]
    selections, colours = [], []
    for across in (0.45, 0.5, 0.55, 0.47, 0.53):
        _settle(page)
        box = page.locator(".krimi-map .frame").first.bounding_box()
        assert box is not None
        page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - across) * box["height"])
        page.wait_for_timeout(1000)
        page.evaluate(_WATCH, _MAPS)
        page.mouse.down()
        page.mouse.up()
        selections.append(page.evaluate("window.painted"))
    for measure in ("Standard error", "Price index") * 3:
        _settle(page)
        page.get_by_role("combobox", name="The maps show").click()
        page.evaluate(_WATCH, _MAPS)
        page.get_by_role("option", name=measure).click()
        colours.append(page.evaluate("window.painted"))
    return [*seconds, median(selections), median(colours[1:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="f0e8428", metavar="COMMIT")
    commit = parser.parse_args().against
    print(f"| Survey | Click | Seconds | At {commit} | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier := Path(folder) / "earlier", filter="data")
        prices, regions, basket = surveys.write_survey(surveys.municipalities(products=10), Path(folder))
        large = ("--prices", prices, "--regions", regions, "--basket", basket)
        browser = playwright.chromium.launch(
            executable_path=os.environ.get("KRIMI_CHROMIUM") or shutil.which("chromium"),
            args=["--enable-unsafe-swiftshader", "--no-proxy-server"],
        )
        for name, arguments in (("The demo", ()), ("11,000 regions", large)):
            times = []
            for checkout in (ROOT, earlier):
                with (
                    patch.dict(os.environ, PYTHONPATH=str(checkout)),
                    running_dashboard(*arguments, "--no-prepare") as address,
                    browser.new_page(viewport={"width": 1440, "height": 900}) as page,
                ):
                    times.append(_clicks(page, address))
            for click, now, then in zip(("Reload", "Select a region", "New colours"), *times, strict=True):
                print(f"| {name} | {click} | {now:.2f} | {then:.2f} | {now / then:.1f} |", flush=True)


if __name__ == "__main__":
    main()
