"""Takes the pictures of the README and the guide anew: `python -m tests.browser.guide_pictures`."""

import io
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.browser.driver import CHROMIUM_FLAGS, Visitor, chromium_path, running_dashboard

FOLDER = Path(__file__).parents[2] / "docs" / "images"
WIDTH = 760
# Each page's link parameters, the maps to wait for, and the height to show.
PICTURES = {
    "district": ({}, ["district"], 880),
    "compare": ({}, [], 900),
    "income": ({}, ["nominal", "real"], 860),
    "next": ({}, ["next"], 780),
    "enough": ({"draw": 2}, ["single", "mean"], 900),
}


def main():
    with running_dashboard() as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)
        visitor = Visitor(browser.new_page(reduced_motion="reduce"), address)
        visitor.page.set_viewport_size({"width": 1440, "height": 900})
        visitor.open().painted("column-2")
        start = Image.open(io.BytesIO(visitor.page.screenshot())).convert("RGB")
        start.quantize(method=Image.Quantize.FASTOCTREE).save(FOLDER / "dashboard.png", optimize=True)
        for page, (parameters, maps, height) in PICTURES.items():
            visitor.page.set_viewport_size({"width": 1280, "height": height})
            visitor.open(page, **parameters)
            for key in maps:
                visitor.painted(key)
            picture = Image.open(io.BytesIO(visitor.main.screenshot())).convert("RGB")
            picture.thumbnail((WIDTH, height), Image.Resampling.LANCZOS)
            picture.save(FOLDER / f"guide-{page}.webp", quality=82)


if __name__ == "__main__":
    main()
