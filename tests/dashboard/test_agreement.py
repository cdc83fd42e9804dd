"""Pages agree with each other and with their downloads, whatever has been decided."""

import json
import re
from random import Random

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from dashboard.server import holdings
from dashboard.state import surveys
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.prepared.review import quote_keys
from krimi_engine.indices.aggregation import parent_labels
from krimi_engine.indices.alternatives import index_change
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.tools.housing.example import simulated_market
from tests.dashboard.screen import Screen, readable
from tests.imputation.panels import BASKET, MAP, PERIODS, REGIONS, panel

PAGES = [
    *((path, {}) for path in ("district", "compare", "income", "time", "next", "enough", "data", "review")),
    *(("", view) for view in ({}, {"truth": "1"})),
    *(
        ("choices", {"topic": topic})
        for topic in ("weights", "reference", "larger", "formula", "official", "screening")
    ),
    ("download", {}),
]
OWN_DATA = ("published", "housing", "points", "totals")
TOOLS = [(path, {}) for path in ("trust", *OWN_DATA)]
RAW = re.compile(r"\bnan\b|\bNaN\b|\binf\b|Message\(|\{[a-z_]+[:}]|\|[^|\s]+\|")


@pytest.fixture(autouse=True)
def plain_server(monkeypatch):
    monkeypatch.setattr(surveys, "_given_at_start", [])
    monkeypatch.setattr(holdings, "_by_secret", {})


def decided(name, seed):
    """A link with a reference, weights, a period, methods and a reviewer's decision."""
    rng, survey = Random(seed), krimi_engine.demo(name)
    survey = survey.until(rng.choice(survey.periods[1:3])) if len(survey.periods) > 1 else survey
    quote = quote_keys(survey.period, survey.quotes).iloc[rng.randrange(len(survey.quotes))]
    base, region = rng.sample(sorted(survey.quotes["region"].value_counts().index[:10]), 2)
    link = {
        "survey": name,
        "m": "4",
        "methods": rng.choice(["regression,cpd", "cpd,kriging", "krimi,regression"]),
        "reference": "region",
        "base": base,
        "region": region,
        "weights": json.dumps({rng.choice(survey.groups): 250}),
        "leave_out": json.dumps({quote: "a typo"}),
    }
    return link | ({"period": survey.period} if len(survey.periods) > 1 else {})


def check_tables(screen):
    for key, (heads, cells, download) in screen.tables().items():
        extra = set(download.columns[len(heads) :])
        assert extra <= {"shows", "caveats", "simulated"}, key
        for number, (head, shown) in enumerate(zip(heads, cells, strict=True)):
            column = download.iloc[: len(shown), number]
            assert download.columns[number].startswith(head["label"]) and len(download) in (len(shown), 1)
            if "decimals" in head:
                shown = np.array(shown, dtype=float) * (100 if head["percent"] else 1)
                atol = 10.0 ** -(head["decimals"] + 2)
                np.testing.assert_allclose(column.astype(float), shown, 1e-6, atol, err_msg=key)
            else:
                assert not RAW.search(" ".join(filter(None, shown))), key


@pytest.mark.parametrize("name", ["demo", "demo-months", "us-rents"])
@pytest.mark.parametrize("seed", ["quick", "thorough", "thorough-again"])
def test_every_page_is_readable_and_hands_out_what_it_shows(name, seed):
    link = decided(name, f"{name}{seed}")
    levels, leading = [], METHODS[link["methods"].replace("cpd,", "").split(",")[0]].title
    for path, view in [*PAGES[:2], *Random(name).sample(PAGES[2:], 3)] if seed == "quick" else PAGES + TOOLS:
        screen = Screen(path, **link, **view)
        assert not screen.app.error, (path, view)
        assert not RAW.search(screen.text), (path, view, RAW.search(screen.text))
        # A page with data of its own shows no decision about the survey, but must not lose it.
        assert ("a typo" in screen.text) == (path not in OWN_DATA), path
        assert "a typo" in str(screen.app.query_params["leave_out"])
        check_tables(screen)
        for title, (words, table) in screen.figures().items():
            assert not RAW.search(f"{title} {words['subtitle']}"), title
            assert words["simulated"] == (name != "us-rents") or (path, view) in TOOLS, title
            if title in ("Price index", f"Map: Price index, {leading}") and "Key" in table:
                levels.append(table.set_index("Region").iloc[:, 1])
                assert table.set_index("Key").iloc[:, 1][link["base"]] == pytest.approx(100)
        if ranking := screen.tables().get("ranking"):
            levels.append(ranking[2].set_index("Region")["Price level"])
    assert len(levels) >= 2
    for level in levels[1:]:
        np.testing.assert_allclose(level.sort_values(), levels[0].sort_values(), atol=0.006)


def troubled_survey():
    """A late rent, a new currency, and regions of which next to nothing is known."""
    quotes = panel(0, ["late rent", "unsurveyed", "repeated rows"], shops=2).quotes
    quotes = quotes[quotes["date"] >= PERIODS[-4]]
    spread = np.exp(np.random.default_rng(0).normal(0, 0.35, REGIONS))[quotes["region"].str[1:].astype(int)]
    prices = quotes["price"] * spread / np.where(quotes["date"] >= PERIODS[-2], 1.95583, 1)
    return krimi_engine.load(quotes.assign(price=prices), MAP, BASKET)


def test_every_page_stands_a_late_product_and_regions_without_a_rank(monkeypatch):
    monkeypatch.setattr(surveys, "_given_at_start", [troubled_survey()])
    for path, view in PAGES:
        screen = Screen(path, methods="krimi-joint,kriging", m="10", region="R0005", **view)
        assert not screen.app.error and not RAW.search(screen.text), (path, view)
        check_tables(screen)
        assert path != "district" or "so it has no rank" in screen.text


def test_a_jump_is_decided_on_the_page_and_taken_back_in_the_panel(monkeypatch):
    monkeypatch.setattr(surveys, "_given_at_start", [troubled_survey()])
    screen = Screen("time", m="10")
    assert "prices changed by -4" in screen.text and "all prices in September 2023" in screen.text
    screen.set("number_input", "Old units", 1.95583).press("The currency or pack changed")
    assert re.search(r"prices changed by [+-][01]\.", screen.text) and "Prices jump" not in screen.text
    assert "earlier prices are divided by 1.95583" in screen.reloaded().text
    assert "Prices jump" in screen.press("Take back").text


def test_the_review_is_sorted_by_effect_or_by_how_wrong_a_quote_looks():
    for order, column in (("effect", "Effect, points"), ("score", "Standard deviations off")):
        table = Screen("review", methods="regression", order=order).tables()["review"][2]
        assert table[column].abs().is_monotonic_decreasing


def test_a_reference_region_is_not_counted_as_moved():
    before = pd.DataFrame(
        {"region": [*"abc"], "name": "", "index": [100.0, 90, 80], "upper": [100 + 1e-13, 95, 85]}
    )
    assert index_change(before, before.assign(index=[100, 91, 81])).beyond_interval == 0


def test_the_truth_is_judged_by_a_method_that_estimates():
    text = Screen(survey="us-rents", methods="cpd,kriging", truth="1").text
    assert re.search(r"Kriging is typically \d+\.\d points off", text)
    assert "nothing to check" in Screen(survey="us-rents", methods="cpd", truth="1").text


def test_one_product_cannot_make_intervals_too_narrow_by_moving_with_others():
    for path in ("", "enough", "district"):
        assert "too narrow" not in Screen(path, survey="us-rents", methods="krimi", m="10").text, path
    assert "too narrow" in Screen("district", methods="krimi", m="10").text


def test_an_income_is_divided_by_the_level_that_the_page_shows():
    screen = Screen(
        "income", survey="us-rents", methods="krimi", m="10", region="51013", figure="amount", income="3000"
    )
    ((_, _, table),) = screen.tables().values()
    result = krimi_engine.impute(krimi_engine.demo("us-rents"), "krimi", m=10)
    real = table["What it buys (real)"]
    np.testing.assert_allclose(np.sort(real), np.sort(300_000 / result.index["index"]), 1e-6)


def test_weights_are_a_preview_until_the_button_is_pressed():
    screen = Screen("choices", topic="weights", methods="regression", m="4", region="09162")
    assert "Preview." in screen.text and "weights" not in screen.link
    previewed = screen.tables()["weights"][2]["Preview (%)"]
    screen.press("Use these weights")
    assert "Preview." not in screen.text
    pd.testing.assert_series_equal(
        screen.tables()["weights"][2]["In force (%)"], previewed, check_names=False
    )
    assert "weights" not in screen.press("Undo the last step").link


def test_a_seventh_method_is_named():
    methods = "regression,kriging,cpd,krimi,mi,krimi-pspline,krimi-joint"
    assert (
        "Take one away to see Joint KriMI"
        in Screen(methods=methods, m="2", iterations="5", survey="us-rents").text
    )


@pytest.mark.parametrize("figure", ["20.000", "20,000"])
def test_a_question_about_a_file_brings_its_control(figure):
    rows = f"region;income\n09162;{figure}\n09161;{figure}\n09163;{figure}\n"
    screen = Screen("income", methods="regression", m="4", figure="file")
    screen.set("file_uploader", "", ("incomes.csv", rows.encode(), "text/csv"))
    assert screen.app.error
    screen.set("selectbox", "Decimal", "," if "." in figure else ".")
    assert not screen.app.error and "20,000" in screen.text


def test_a_published_index_is_the_reference_on_every_page():
    regions = krimi_engine.demo().regions
    column = parent_labels(regions)[0]
    values = {key: 110.0 + at for at, key in enumerate(parent_regions(regions, column).keys)}
    link = {"benchmark": json.dumps({"parent": column, "values": values}), "methods": "regression", "m": "4"}
    for path, view in (("district", {}), ("income", {}), ("choices", {"topic": "reference"})):
        text = Screen(path, region="09162", **link, **view).text
        assert "the published base" in text, path
        assert not re.search("than the average|100 is the average|at average prices", text), path


def test_a_class_has_its_name_and_rents_beside_sales_are_no_suspicious_fit():
    assert "Bavaria · 04.1 Rent, " in Screen("data", groups="04.1", methods="regression", m="4").text
    market = simulated_market(600, np.random.default_rng(0)).frame.reset_index(drop=True)
    result = krimi_engine.hedonic(market, "price ~ s(lon, lat) + log(area_m2) + C(tenure)")
    assert "explains-everything" not in [note.code for note in result.notes]


def test_figures_that_cannot_be_used_as_they_are_get_a_note():
    rows = "region;income\n09161;x\n09163;.\n09171;-3500\nMünchen;4000\n09172;2500\n09173;2600\n"
    screen = Screen("income", methods="regression", m="4", figure="file")
    text = screen.upload("", "incomes.csv", rows.encode()).text
    assert "get none: 09161, 09163" in text and "taken as it is: Altötting" in text
    assert "stand for several regions" in text and "not on the map" not in text


def test_a_second_rent_is_a_question():
    screen = Screen("points", pt_data="rents", pt_view="districts", methods="regression", m="4")
    screen.press("Add to the survey").set("text_input", "Product name", "flats")
    assert "it would count twice" in screen.text
    screen.press("Replace")
    assert "Added: flats" in screen.text and screen.text.count("Added:") == 1


def test_totals_of_other_parents_name_the_column_that_fits():
    rows = "parent,total\n" + "".join(f"{state:02},{1000 * state}\n" for state in range(1, 17))
    screen = Screen("totals", totals="own").upload("Figures of the large", "states.csv", rows.encode())
    assert "16 regions of the column 'state'" in readable(screen.app.error[0].value)
    assert screen.controls("selectbox", "Parent regions")
