"""Deciding, taking back and finding one's way, in a real browser."""

import pandas as pd
from playwright.sync_api import expect


def test_a_weight_is_changed_in_the_panel_downloaded_and_undone(visitor):
    visitor.open("choices", methods="regression", m="4")
    visitor.main.get_by_role("button", name="Use these weights").click()
    visitor.wait_for_text("With your weights").sidebar.get_by_text("In force (1)").click()
    doubled = visitor.parameters["weights"]
    visitor.type("Its share of the basket", "25")
    table = visitor.main.locator(".st-key-table-weights")
    expect(table).to_contain_text("25.0%")
    table.hover()
    with visitor.page.expect_download() as started:
        table.get_by_role("button", name="CSV").click()
    assert round(pd.read_csv(started.value.path())["In force (%)"][0], 1) == 25
    visitor.sidebar.get_by_role("button", name="Undo the last step").click()
    visitor.wait_for_parameter("weights", doubled)


def test_official_names_the_keyboard_and_back_lead_where_they_should(visitor):
    visitor.open("district", methods="regression", m="4")
    search = visitor.page.locator(".st-key-search-region input")
    for name, key in (
        ("Weiden in der Oberpfalz", "09363"),
        ("Landkreis München", "09184"),
        ("München", "09162"),
    ):
        search.fill(name)
        expect(visitor.page.get_by_role("option").first).to_contain_text(name.split()[key == "09184"])
        search.press("Enter")
        visitor.wait_for_parameter("region", key)
    visitor.go("compare").main.get_by_role("button", name="Swap").click()
    visitor.wait_for_parameter("versus", "09162").page.go_back()
    visitor.wait_for_text("München, Stadt is about")
    visitor.page.locator(".krimi-masthead summary").last.focus()
    for key in ("Enter", "Tab", "Enter"):
        visitor.page.keyboard.press(key)
    visitor.page.wait_for_function("document.activeElement.tagName === 'H1'")
