"""A reader gets each answer within three clicks of the start page, in English and in German."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from krimi_engine.io.simulated import SIMULATED
from tests.io.misleading import misleading

LEVEL, INTERVAL = r"1\d\d\.\d", r"\(very likely [\d.,]+ to [\d.,]+\)"
NIVEAU, SPANNE = r"1\d\d,\d", r"\(sehr wahrscheinlich [\d.,]+ bis [\d.,]+\)"
ANSWERS = {
    "en": {
        "district": rf"München, Stadt is about \d+ % more expensive .*{LEVEL} {INTERVAL}.* ranks \d of 96",
        "compare": r"more expensive than Nürnberg\. "
        r"What costs €1,000 in München, Stadt costs about €\d{3} in",
        "income": rf"€32,766 is worth €2\d,\d{{3}} {INTERVAL} at average prices",
        "next": r"Survey .+ first: that would remove about [\d.]+ % of the whole map's uncertainty",
        "choices": r"weight of Housing.* a typical region moves by \d\.\d points",
        "enough": r"m = 20 is enough to read the map.* by 0\.\d\d points",
    },
    "de": {
        "district": rf"München, Stadt ist etwa \d+ % teurer .* {NIVEAU} {SPANNE}.* Rang \d von 96",
        "compare": r"teurer als Nürnberg\. Was in München, Stadt 1\.000 € kostet, kostet in Nürnberg etwa",
        "income": rf"32\.766 € eine Kaufkraft von 2\d\.\d{{3}} € {SPANNE}",
        "next": r"Erheben Sie zuerst in .+: Das würde etwa [\d,]+ % der Unsicherheit",
        "choices": r"Gruppe Wohnung.* eine typische Region um \d,\d Punkte",
        "enough": r"m = 20 reicht, um die Karte zu lesen.* um 0,\d\d Punkte",
    },
}
COUNT_CLICKS = """() => {
  if (!("clicks" in window)) addEventListener("click", (event) => (window.clicks += event.isTrusted), true);
  window.clicks = 0;
}"""


def answer(visitor):
    return visitor.page.locator(".krimi-answer").inner_text().replace("\u00a0", " ")


@pytest.mark.parametrize("language", ANSWERS)
def test_each_question_is_answered_within_three_clicks(visitor, language):
    visitor.open(lang=language, m="20")
    for page, expected in ANSWERS[language].items():
        visitor.page.evaluate(COUNT_CLICKS)
        visitor.go(page)
        assert re.search(expected, answer(visitor)), answer(visitor)
        assert 1 <= visitor.page.evaluate("window.clicks") <= 3
        box = visitor.page.locator(".krimi-answer").bounding_box()
        assert box["y"] + box["height"] < 720
        assert SIMULATED.render(language) in visitor.text


def test_a_district_is_found_followed_and_kept_across_languages(new_visitor):
    visitor = new_visitor(webgl=True)
    visitor.open("district").choose("Type a name", "Passau, Landkreis")
    visitor.wait_for_parameter("region", "09275")
    assert "Passau, Landkreis" in answer(visitor)
    assert "Passau, Stadt" in [row[0] for row in visitor.rows("neighbours")]
    visitor.choose("Show the products of", "Health").wait_for_parameter("group", "06")
    assert not any("Rent" in row[0] for row in visitor.rows("products"))
    visitor.click_map("district")
    clicked = visitor.parameters["region"]
    assert clicked != "09275"
    visitor.switch_language("de").wait_for_text("Und die Nachbarn?")
    assert (visitor.parameters["region"], visitor.parameters["group"]) == (clicked, "06")


def test_own_figures_are_deflated(visitor, tmp_path):
    file = tmp_path / "pensions.csv"
    file.write_text("Kreis;Rente\n9162;1.500,00\nHof, Stadt;1.400,00\nAtlantis;900,00\n", encoding="cp1252")
    visitor.open("income", figure="file").upload("figures", file).wait_for_text("Of 2 regions")
    assert re.search(r"1,500 is worth 1,[12]\d\d .* ranks 1 on paper and 2 after", answer(visitor))
    assert "Atlantis" in visitor.text


def test_the_sheet_opens_after_an_error_and_stays_open_while_it_is_corrected(new_visitor, tmp_path):
    table = pd.DataFrame({"region": ["09162", "09464"], "value": [1500, 1400]})
    (tmp_path / "odd.csv").write_bytes(misleading(table).data)
    visitor = (
        new_visitor(size=(390, 844)).open("income", figure="file").upload("figures", tmp_path / "odd.csv")
    )
    visitor.point("figures", "This row is the heading: 2").point("figures", "Only rows with: neu")
    visitor.give_role("figures", "A1", "price").wait_for_text("Of 2 regions")
    assert re.search(r"1,500 is worth 1,[12]\d\d", answer(visitor))
    expect(visitor.sheet("figures").locator(".left-out").first).to_be_visible()


def test_stepping_changes_the_single_map(visitor):
    before = visitor.open("enough", m="20").painted("single")
    visitor.page.get_by_role("button", name="Next map").click()
    visitor.wait_for_parameter("draw", "2").wait_for_text("Plausible map 2 of 20")
    assert any((visitor.painted("single") != before).any(axis=2).mean() > 0.03 for _ in range(20))


def test_the_introduction_leads_to_the_glossary(visitor):
    visitor.open("introduction", lang="de")
    for step in "234":
        visitor.main.get_by_role("button", name="Weiter").click()
        visitor.wait_for_parameter("step", step)
    visitor.main.locator(".krimi-links").get_by_role("link", name="Glossar", exact=True).click()
    visitor.wait_for_text("Monte-Carlo-Fehler")
