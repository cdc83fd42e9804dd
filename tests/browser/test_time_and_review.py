import re

import pandas as pd
from playwright.sync_api import expect

import krimi_engine


def test_a_panel_plays_through_time_and_steps_back_a_period(visitor):
    visitor.open("time", survey="demo-months", m="5", history="4", period="2024-06", film="index")
    assert "From January 2024 to June 2024 prices changed" in visitor.text
    last, legend = visitor.painted("film"), visitor.main.locator(".krimi-legend").inner_text()
    visitor.main.get_by_role("slider", name="Period").fill("2")
    expect(visitor.main.locator(".player output")).to_have_text("March 2024")
    assert (visitor.idle().painted("film") != last).any(axis=2).mean() > 0.05
    visitor.main.get_by_role("button", name="Play").click()
    expect(visitor.main.locator(".player output")).to_have_text("June 2024")
    assert visitor.main.locator(".krimi-legend").inner_text() == legend

    survey = krimi_engine.demo("demo-months").until("2024-06")
    lapsed = sorted(set(survey.history["region"]) - set(survey.quotes["region"]))[0]
    visitor.open("district", **visitor.parameters, region=lapsed).wait_for_text("over time")
    assert re.search(r"Its last quote is from \w+ 2024, \d periods? earlier", visitor.text)
    with visitor.page.expect_download() as started:
        visitor.main.get_by_role("button", name="One-page brief").click()
    assert re.findall(rb"/Count (\d+)", started.value.path().read_bytes()) == [b"1"]
    visitor.sidebar.get_by_role("slider").press("ArrowLeft")
    visitor.wait_for_parameter("period", "2024-05").wait_for_text("May 2024")


def test_a_reviewer_leaves_a_quote_out_and_the_command_repeats_it(visitor, krimi, tmp_path):
    visitor.open("review", methods="regression")
    first = visitor.rows("review")[0]
    visitor.main.get_by_role("button", name="Leave out").click()
    visitor.wait_for_text("Give a reason")
    visitor.main.get_by_role("textbox", name="Reason").fill("<b>typing error</b>")
    visitor.main.get_by_role("button", name="Leave out").click()
    visitor.wait_for_text("With these decisions").painted("change")
    assert f"{first[1]} most" in visitor.text
    assert visitor.rows("review")[0] != first
    with visitor.go("download").page.expect_download() as started:
        visitor.main.get_by_role("button", name="Settings").click()
    assert krimi("impute", "--config", started.value.path(), "--export", "report", "--out", tmp_path)[0] == 0
    assert "&lt;b&gt;typing error" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "index.csv")["quotes"].sum() == len(krimi_engine.demo().quotes) - 1
