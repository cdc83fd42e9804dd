import re

import pandas as pd
import pytest

from krimi_engine.imputation.methods import METHODS
from krimi_engine.validation.baselines import title_of
from tests.browser.driver import running_dashboard
from tests.validation.small import write_small_survey


def shown_scores(visitor):
    return {name: float(crps) for name, crps, *_ in visitor.rows("scores")}


def test_the_demo_is_judged_and_set_against_its_truth(visitor):
    visitor.open("trust", iterations="20").wait_for_text("Against the known truth")
    scores = shown_scores(visitor)
    assert set(scores) == {
        "Plain mean",
        "Inverse distance",
        *(str(m.title) for m in METHODS.values() if m.covers_the_map),
    }
    verdict = re.search(r"Use .* for this survey\.", visitor.text)[0]
    assert verdict == "Use Joint KriMI for this survey." and "does best" not in visitor.text
    assert len(visitor.rows("truth")) == len(METHODS) - 1
    assert "too narrow" in visitor.main.locator(".st-key-chart-coverage").text_content()
    assert visitor.main.locator(".stPlotlyChart").count() == 6
    assert "The closest estimates are those of" in visitor.text
    assert "Joint KriMI" in re.search("The intervals of (.*) hold", visitor.text)[1]
    assert {row[0]: row[3] for row in visitor.rows("truth")}["Kriging"] == "–"
    visitor.painted("errors")

    visitor.main.get_by_text("Single prices").click()
    visitor.wait_for_text("Each dot is a hidden price")
    visitor.main.get_by_text("Estimated regions", exact=True).click()
    visitor.wait_for_text("Simulated truth")
    visitor.switch_language("de").wait_for_text("Verwenden Sie für diese Erhebung")


def test_the_page_and_the_command_agree(new_visitor, krimi, tmp_path):
    flags = write_small_survey(tmp_path)
    with running_dashboard(*flags) as address:
        visitor = new_visitor(address).open("trust", seed=7, groups="04", inspect="mean")
        visitor.wait_for_text("for this survey")
        scores = shown_scores(visitor)
        assert "Against the known truth" not in visitor.text
    methods = ["--methods", "mi,kriging", "--seed", 7, "--groups", "04"]
    assert krimi("validate", *flags, *methods, "--out", tmp_path / "out")[0] == 0
    for row in pd.read_csv(tmp_path / "out/scores.csv").itertuples():
        assert scores[str(title_of(row.method))] == pytest.approx(row.index_crps, abs=0.0051)
