import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
from playwright.sync_api import expect


def download(visitor, label):
    with visitor.page.expect_download() as started:
        visitor.main.get_by_role("button", name=label).click()
    return started.value.suggested_filename, started.value.path().read_bytes()


def test_downloads_follow_the_page_and_the_command_repeats_them(visitor, krimi, tmp_path):
    visitor.open("download", methods="regression,kriging", groups="04", lang="de")
    visitor.main.get_by_role("radio", name="Kriging").click()
    visitor.wait_for_parameter("column", "2")

    name, table = download(visitor, "CSV für deutsches Excel")
    assert name == "simulated-index-de.csv"
    index = pd.read_csv(io.BytesIO(table), sep=";", decimal=",")["index"]

    name, settings = download(visitor, "Einstellungen")
    assert json.loads(settings)["imputation"]["method"] == "kriging"
    assert json.loads(settings)["index"]["groups"] == ["04"]
    (tmp_path / name).write_bytes(settings)
    assert krimi("impute", "--config", tmp_path / name, "--out", tmp_path / "out")[0] == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/index.csv")["index"], index)

    report = download(visitor, "Bericht")[1].decode()
    assert "Die Methoden im Vergleich" in report
    assert "Simulierte Preise" in report
    assert "Methoden" in openpyxl.load_workbook(io.BytesIO(download(visitor, "Arbeitsmappe")[1])).sheetnames
    assert download(visitor, "Karte als PNG")[1].startswith(b"\x89PNG")


def test_the_report_prints_on_a4_with_its_pictures(browser_context, krimi, tmp_path):
    krimi("impute", "--method", "kriging", "--groups", "04", "--export", "report", "--out", tmp_path)
    with browser_context.new_page() as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 4
        assert [url for url in asked if not url.startswith("data:")] == [page.url]
        printed = page.pdf(prefer_css_page_size=True)
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", printed)
    assert len(sizes) <= 6
    np.testing.assert_allclose(np.array(sizes, dtype=float), [(595, 842)] * max(len(sizes), 1), atol=1)


def test_a_titled_site_is_one_click_and_the_next_says_what_was_revised(visitor, tmp_path):
    visitor.open("download", methods="kriging")
    visitor.main.get_by_text("Title, credits and what is new").click()
    visitor.main.get_by_role("textbox", name="Title").fill("Prices, <ours>")
    visitor.page.keyboard.press("Enter")
    visitor.wait_for_parameter("title", "Prices, <ours>")
    expect(visitor.main.locator(".krimi-subtitle")).to_contain_text("Prices, <ours> · Bavaria")
    name, site = download(visitor, "Interactive site")
    assert b"<h1>Prices, &lt;ours&gt;</h1>" in site
    (tmp_path / name).write_bytes(site)

    visitor.open("download", methods="kriging", groups="04", credit="The Office")
    expect(visitor.main.locator(".krimi-credits")).to_contain_text("The Office")
    visitor.main.get_by_text("Title, credits and what is new").click()
    visitor.main.locator("input[type=file]").set_input_files(tmp_path / name)
    expect(visitor.main.locator(".krimi-answer")).to_contain_text("Changed settings: Product groups.")
    assert {*pd.read_csv(io.BytesIO(download(visitor, "Revisions")[1]))["cause"]} == {"settings"}
