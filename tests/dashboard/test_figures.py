"""What leaves a page is the figure that was on it: its table and its words."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import krimi_engine
from dashboard.server import routes
from dashboard.state import surveys
from tests.compatibility.internals import visit

QUICK = {"v": "1", "m": "12", "methods": "krimi,kriging"}


def downloads(monkeypatch, address, **query):
    """The words and the CSV table of every map and chart on the page, by title."""
    monkeypatch.setattr(surveys, "_given_at_start", [])
    app, _ = visit(address, QUICK | query)
    assert not app.exception and not app.error
    maps = [json.loads(shown.proto.json) for shown in app.get("bidi_component") if "-map-" in shown.proto.id]
    charts = [json.loads(shown.proto.spec)["layout"]["meta"] for shown in app.get("plotly_chart")]
    found = {}
    for shown in (*maps, *charts):
        words = routes._published.peek(shown["figure"].split("/")[-1].removesuffix(".json"))()
        dialect = {"sep": ";", "decimal": ","} if query.get("lang") else {}
        table = pd.read_csv(io.StringIO(words["csv"]), dtype={"Key": str}, **dialect)
        found[words["title"]] = words, table
    return found


@pytest.mark.parametrize(
    ("address", "query"),
    [
        ("", {"show": "difference", "cloud": "1", "region": "09162", "lang": "de"}),
        ("", {"truth": "1", "methods": "cpd,krimi"}),
        *(
            (page, {})
            for page in ("district", "compare", "income", "enough", "data", "review", "introduction")
        ),
        *(("choices", {"topic": topic}) for topic in ("weights", "larger", "official")),
        ("published", {}),
        ("totals", {}),
        *(
            ("points", {"pt_data": "rents", "pt_view": view})
            for view in ("map", "districts", "check", "change")
        ),
        *(
            ("points", {"pt_data": "rents", "pt_view": "variogram", "pt_variogram": kind})
            for kind in ("cloud", "directions", "covariance")
        ),
    ],
)
def test_every_figure_has_a_table_and_words(monkeypatch, address, query):
    found = downloads(monkeypatch, address, **query)
    assert found
    for title, (words, table) in found.items():
        assert len(table) and table.select_dtypes("number").notna().any(axis=None), title
        assert "Message(" not in words["csv"] and "nan" not in f"{title} {words['subtitle']}".split()
        assert set(table["shows"]) == {f"{title} · {words['subtitle']}"}
        assert words["simulated"] == ("simulated" in table) == (address not in ("published", "totals"))


def test_the_variogram_of_a_selected_region_is_not_cut_off_at_the_top_of_its_chart(monkeypatch):
    words, table = downloads(monkeypatch, "", region="09162", overlay="1")["Are neighbours alike?"]
    result = krimi_engine.impute(krimi_engine.demo(), "krimi", m=12)
    by_series = dict(list(table.groupby("Method")["Semivariance (points²)"]))
    np.testing.assert_allclose(by_series["KriMI"], result.variogram["semivariance"])
    own = by_series["München, Stadt"]
    assert own.is_unique and own.median() > 5 * result.variogram["semivariance"].max()
    assert any(text.startswith("Kriging: These settings fill each gap once") for text in words["warnings"])


def test_a_map_has_its_interval_and_the_warning_of_its_page(monkeypatch):
    words, table = downloads(monkeypatch, "district", methods="kriging")["Price index"]
    expected = krimi_engine.impute(krimi_engine.demo(), "kriging").index
    np.testing.assert_allclose(table.iloc[:, 2:5], expected[["index", "lower", "upper"]])
    assert list(table["Key"]) == list(expected["region"])
    assert "far too narrow" in words["warnings"][1] and "far too narrow" in table["caveats"][0]


def test_a_film_gives_each_period_under_its_own_name(monkeypatch):
    query = {"survey": "demo-months", "period": "2024-03", "film": "index", "methods": "krimi-joint"}
    words, table = downloads(monkeypatch, "time", **query)["Price level"]
    result = krimi_engine.impute(krimi_engine.demo("demo-months").until("2024-03"), m=12, periods="all")
    assert list(table["Period"]) == list(result.series.table["period"])
    # Another thread rounds single precision otherwise, and the panel's solver may then take a step more.
    np.testing.assert_allclose(table["Price level"], result.series.table["index"], atol=0.1)
    assert words["subtitle"].endswith("Joint KriMI (Panel model) · m = 12 · Exponential correlation")
