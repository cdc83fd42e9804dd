"""The study in the dashboard: one way to change it, and nothing that a change loses."""

import json
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
import streamlit as st

import dashboard
import krimi_engine
from dashboard.server import holdings
from dashboard.server.cache import shared
from dashboard.state import surveys, url, visit
from dashboard.state.revising import forget_own, revise
from dashboard.state.study import current_study
from krimi_engine.core.errors import InputError
from krimi_engine.imputation.prepared.review import quote_keys
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.covariates import AddedCovariate
from krimi_engine.survey.model import ModelledProduct
from tests.imputation.surveys import grid_map
from tests.imputation.test_panel import panel


@pytest.fixture
def files(tmp_path):
    quotes = panel(months=3, products=4, regions=12)
    quotes["group"] = quotes["product"].map(
        lambda name: "01" if name in sorted({*quotes["product"]})[:2] else "04"
    )
    quotes.to_csv(tmp_path / "prices.csv", index=False)
    grid_map(4, income=np.arange(16.0) % 5).to_file(tmp_path / "map.geojson")
    return tmp_path / "prices.csv", tmp_path / "map.geojson"


@pytest.fixture
def own(files, monkeypatch):
    """A visitor who has brought a survey."""
    monkeypatch.setattr(st, "session_state", {"link-state": {"v": "1"}, "secret": "visitor"})
    monkeypatch.setattr(holdings, "_by_secret", {})
    monkeypatch.setattr(surveys, "_given_at_start", [])
    survey = krimi_engine.load(*files)
    revise(survey=survey)
    return survey


def rent(survey, name="rent"):
    keys = survey.regions.keys
    return ModelledProduct(
        name, "04", 0.2, keys, np.random.default_rng(0).uniform(5, 9, (4, len(keys))).round(3)
    )


def decisions(survey, seed):
    keys, quotes = survey.regions.keys, quote_keys(survey.period, survey.quotes)
    guess = AddedCovariate("guess", tuple((key, at * 1.5 % 7) for at, key in enumerate(keys)))
    possible = [
        {"m": 3},
        {"seed": 2**53 - 1},
        {"range_km": 120.5},
        {"correlation": "matern", "smoothness": 2.0},
        {"elementary": "median"},
        {"history": 0, "iterations": 20},
        {"backward_deletion": True},
        {"covariates": ()},
        {"trends": (("04", "income + I(income^2)"),)},
        {"leave_out": ((quotes.iloc[0], 'a "typo", = 10 %'),)},
        {"confirm": ((quotes.iloc[5], "checked"),)},
        {"groups": ("04",)},
        {"group_weights": (("01", 12.5),)},
        {"reference": "region", "reference_region": keys[3]},
        {"period": survey.periods[1]},
        {"added": Additions((rent(survey),), (guess,))},
    ]
    return Random(seed).sample(possible, 7)


def test_a_revision_changes_what_it_names_and_nothing_else(own):
    for seed in range(25):
        url.clear(("survey",))
        revise(m=20)
        for change in decisions(own, seed):
            before = current_study()
            revise(**change)
            assert current_study() == before.revised(**change) != before, change
        assert not url.take_rejected()


@pytest.mark.parametrize("seed", range(6))
def test_the_settings_of_a_study_repeat_it_in_the_command(own, files, krimi, seed):
    for change in decisions(own, seed):
        revise(**change)
    study, folder = current_study(), files[0].parent
    (folder / "settings.json").write_text(json.dumps(study.settings().record()), "utf-8")
    status, _, errors = krimi("impute", "--config", folder / "settings.json", "--out", folder / "out")
    assert status == 0, errors
    shown = compute_index(run_imputation(study.survey, study.options), study.choice).index
    np.testing.assert_allclose(
        pd.read_csv(folder / "out/index.csv")[["index", "upper"]], shown[["index", "upper"]], 1e-6
    )
    stored = json.loads((folder / "out/run.json").read_bytes())["settings"]
    first = json.loads((folder / "settings.json").read_bytes())
    assert {**stored, "inputs": None} == {**first, "inputs": None}


def test_adding_rent_keeps_the_review_and_the_earlier_link(own):
    revise(leave_out=((quote_keys(own.period, own.quotes).iloc[0], "a typo"),))
    before, link = current_study(), url.parameters()
    revise(added=before.inputs.added.plus(rent(own)))
    assert current_study().options == before.options
    assert [item.product for item in current_study().survey.modelled] == ["rent"]
    st.session_state["link-state"] = link
    assert current_study() == before


def test_trying_an_example_leaves_the_own_study_as_it_was(own):
    revise(added=Additions((rent(own),)), leave_out=((quote_keys(own.period, own.quotes).iloc[0], "a typo"),))
    before = current_study()
    revise(survey="demo")
    assert current_study() == Study(Inputs.of(krimi_engine.demo()), output=before.output)
    revise(added=Additions((rent(krimi_engine.demo(), "flats"),)))
    revise(added=current_study().inputs.added.without("flats"))
    revise(survey=surveys.own_name(own))
    assert current_study() == before


def test_an_addition_that_does_not_fit_changes_nothing(own):
    before = current_study()
    with pytest.raises(InputError, match="no price for the regions"):
        revise(added=Additions((rent(krimi_engine.demo()),)))
    with pytest.raises(InputError, match="no value for the regions"):
        revise(added=Additions(covariates=(AddedCovariate("guess", (("nowhere", 1.0),)),)))
    assert current_study() == before


def test_another_browser_is_told_that_it_lacks_what_was_added(own):
    revise(survey="demo", added=Additions((rent(krimi_engine.demo()),)))
    st.session_state["secret"] = "another"
    with pytest.raises(InputError, match="do not have here"):
        current_study()
    revise(survey="demo")
    assert not current_study().survey.modelled


def test_forgetting_drops_what_was_computed_with_an_addition(own):
    revise(survey="demo", added=Additions((replace(rent(krimi_engine.demo()), share=0.3),)))
    key = ("imputation", current_study().survey.digest)
    shared.get(key, lambda: "tables")
    forget_own()
    assert shared.peek(key) is None
    assert visit.held().is_empty and not current_study().survey.modelled


def test_no_page_changes_the_study_in_another_way(own):
    with pytest.raises(ValueError, match="revise"):
        url.write("m", "5")
    sources = Path(dashboard.__file__).parent.rglob("*.py")
    assert [file.name for file in sources if "url.store(" in file.read_text("utf-8")] == ["revising.py"]
