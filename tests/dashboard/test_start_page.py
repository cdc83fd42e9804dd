"""The start page's script, run without a browser, with every imputation counted."""

import json
from dataclasses import replace
from pathlib import Path
from threading import Event
from uuid import uuid4

import pytest
from streamlit.testing.v1 import AppTest

import dashboard
from dashboard.pages.methods.side_by_side import page as side_by_side
from dashboard.server import imputations
from dashboard.state import surveys as survey
from dashboard.widgets import component
from krimi_engine.datasets.bavaria import demo
from krimi_engine.imputation.run import run_imputation
from krimi_engine.io.files import Source

ROUTER = Path(dashboard.__file__).parent / "frame" / "script.py"


@pytest.fixture
def imputed(monkeypatch):
    """The methods that have been run, on a small survey that no cache has seen."""
    whole, methods = demo(), []
    basket = whole.basket[whole.basket["group"].isin(["02", "04", "07"])].groupby("group").head(4)
    quotes = whole.quotes[whole.quotes["product"].isin(basket.index)].reset_index(drop=True)
    small = replace(whole, basket=basket, quotes=quotes, sources=(Source("prices", "p", uuid4().hex),))

    def counted(given, options, **rest):
        methods.append(options.method)
        return run_imputation(given, options, **rest)

    monkeypatch.setattr(survey, "_given_at_start", [small])
    monkeypatch.setattr(imputations, "run_imputation", counted)
    return methods


def visit(**parameters):
    component._component.cache_clear()
    app = AppTest.from_file(str(ROUTER), default_timeout=120)
    app.query_params.update(parameters)
    assert not app.run().exception
    return app


def figures(app):
    return [shown.proto.json for shown in app.get("bidi_component") if "-map-" in shown.proto.id]


def test_only_a_change_of_the_model_imputes_and_only_the_columns_that_it_touches(imputed):
    link = {"methods": "krimi,mi,regression"}
    app = visit(**link)
    first = figures(app)
    assert sorted(imputed) == ["krimi", "mi", "regression"]
    imputed.clear()
    for change in ({"groups": "07"}, {"weights": '{"04":5}'}, {"reference": "region", "base": "09162"}):
        assert figures(visit(**link, **change)) != first
    assert figures(visit(**link, region="09162")) != first
    assert imputed == []
    app.selectbox(key="correlation-en").select("gaussian").run()
    visit(**link, correlation="gaussian", range="40")
    assert imputed == ["krimi", "krimi"]
    app.button_group(key="m-en").set_value("5").run()
    assert sorted(imputed[2:]) == ["krimi", "mi"]


def test_a_quick_column_is_drawn_while_a_slow_one_is_still_running(imputed, monkeypatch):
    drawn, counted, draw = Event(), imputations.run_imputation, side_by_side._map
    order = []

    def held_back(given, options, **rest):
        assert options.method != "krimi" or drawn.wait(60)
        return counted(given, options, **rest)

    def noted(place, *rest):
        order.append(place)
        draw(place, *rest)
        drawn.set()

    monkeypatch.setattr(imputations, "run_imputation", held_back)
    monkeypatch.setattr(side_by_side, "_map", noted)
    assert len(figures(visit(methods="krimi,regression"))) == 2
    assert order[0] == 1
    assert order[-2:] == [0, 1]


def test_nonsense_in_a_link_is_named_and_left_out(imputed):
    bad = {"m": "nan", "groups": "99", "weights": "[", "region": "x", "range": "-1", "lang": "fr"}
    app = visit(methods="regression", **bad)
    assert len(figures(app)) == 1
    assert not bad.keys() & app.query_params.keys()
    assert all(name in app.toast[0].value for name in bad)


def test_a_link_of_a_newer_format_is_refused(imputed):
    app = visit(v="2")
    assert "Update KriMI" in app.error[0].value
    assert imputed == []


def test_a_column_that_cannot_be_computed_says_why(imputed):
    app = visit(methods="regression", trends='{"*":"no_such_covariate"}')
    assert "covariate" in app.error[0].value
    assert figures(app) == []


def test_a_fresh_visit_takes_auto_and_a_stored_link_keeps_twenty(imputed):
    assert visit(methods="mi").session_state["m-en"] == "auto"
    assert visit(methods="mi", v="1").session_state["m-en"] == "20"


def test_the_old_picture_stays_dimmed_while_its_column_is_recomputed(imputed, monkeypatch):
    app = visit(methods="krimi", m="5")
    before, drawn, counted, draw, seen = (
        figures(app),
        Event(),
        imputations.run_imputation,
        side_by_side._map,
        [],
    )
    monkeypatch.setattr(
        imputations, "run_imputation", lambda *given, **rest: drawn.wait(60) and counted(*given, **rest)
    )

    def noted(place, by, result, *rest):
        seen.append(result.imputation.options.correlation)
        draw(place, by, result, *rest)
        drawn.set()

    monkeypatch.setattr(side_by_side, "_map", noted)
    assert figures(app.selectbox(key="correlation-en").select("gaussian").run()) != before
    assert (seen[0], seen[-1]) == ("exponential", "gaussian")


def test_the_official_method_leaves_its_map_empty_where_nothing_was_surveyed(imputed):
    shown = json.loads(figures(visit(methods="cpd,regression"))[0])
    # Ten colours have the digits, so a colon stands for none.
    assert shown["deck"]["layers"][0]["getFillPatternBackgroundColor"].count(":") >= 45
