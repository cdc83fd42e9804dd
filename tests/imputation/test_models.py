"""Laws that every model obeys, and the choice among them."""

import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import krimi_engine
from krimi_engine.imputation.methods import METHODS, choose_model, resolved
from krimi_engine.imputation.models.interface import draw_tables
from krimi_engine.imputation.options import METHOD_NAMES, Options, afresh
from krimi_engine.imputation.prepared.prices import prepare_prices
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel.workers import Cores
from tests.imputation.surveys import grid_map
from tests.imputation.test_panel import panel


@pytest.fixture(scope="module")
def months():
    quotes = panel(months=4, products=3, regions=12).sample(frac=0.7, random_state=1)
    return krimi_engine.load(quotes, grid_map(4, income=np.arange(16.0) % 5))


def chosen(survey, **options):
    asked = Options(**options)
    prices = prepare_prices(survey, resolved(asked))
    return prices, choose_model(prices, asked)


CASES = [
    *({"method": name} for name in METHODS),
    {"history": 0},
    {"periods": "all"},
    {"method": "krimi", "periods": "all"},
    {"method": "mi", "sampler": "gibbs", "iterations": 20},
]


def test_the_help_names_every_method():
    assert tuple(METHODS) == METHOD_NAMES


@pytest.mark.parametrize("options", CASES, ids=str)
def test_a_kept_fit_draws_what_a_whole_run_gives_for_any_m(months, options):
    prices, choice = chosen(months, m=3, **options)
    fit = pickle.loads(pickle.dumps(choice.model.fit(prices, Cores(1), afresh)))
    with pytest.raises(FrozenInstanceError):
        fit.diagnostics = None
    for m in (5, 3):
        tables = draw_tables(fit, chosen(months, m=m, **options)[0], Cores(1)).tables
        expected = run_imputation(months, Options(m=m, **options), Cores(1))
        np.testing.assert_allclose(tables[-1], expected.prices, rtol=1e-5)


@pytest.mark.parametrize("options", CASES, ids=str)
def test_the_blocks_fill_each_cell_once(months, options):
    prices, choice = chosen(months, m=12, **options)
    m, fit = prices.options.m, choice.model.fit(prices, Cores(1), afresh)
    filled = np.zeros((prices.span, len(prices.basket), m), dtype=int)
    for block in fit.draw(m, 0, Cores(1)):
        assert block.prices.shape == (len(block.products), len(range(m)[block.imputations]), 16)
        assert (block.prices > 0).all()
        filled[block.period][block.products, block.imputations] += 1
    assert (filled == 1).all()


@pytest.mark.parametrize(
    ("options", "model", "earlier"),
    [
        ({}, "panel", 3),
        ({"history": 1}, "panel", 1),
        ({"history": 0}, "factor", 0),
        ({"scale": "level"}, "factor", 0),
        ({"method": "krimi", "periods": "all"}, "per-product", 0),
        ({"method": "cpd"}, "cpd", 0),
    ],
)
def test_the_record_names_the_model_that_ran(months, options, model, earlier):
    result = krimi_engine.impute(months, m=2, cores=1, **options)
    assert (result.record()["model"], result.imputation.earlier_periods) == (model, earlier)
    named = [str(note).lower() for note in result.notes if note.code == "model"]
    assert [model in text for text in named] == ([] if "method" in options else [True])


@pytest.mark.parametrize(
    ("options", "ignored"),
    [
        ({"iterations": 30}, {"iterations"}),
        ({"iterations": 30, "history": 0}, set()),
        ({"history": 2, "sampler": "gibbs"}, {"sampler"}),
        ({"method": "krimi", "iterations": 30, "history": 2}, {"iterations", "history"}),
        ({"method": "krimi", "iterations": 30, "sampler": "gibbs"}, set()),
        (
            {"method": "krimi-pspline", "correlation": "neighbours", "knots": 4, "range_km": 9},
            {"knots", "range_km"},
        ),
        ({"method": "kriging", "kriging": "ordinary", "covariates": ["income"]}, {"covariates"}),
        (
            {"method": "cpd", "scale": "level", "covariates": ["income"], "seed": 1},
            {"scale", "covariates", "seed"},
        ),
    ],
)
def test_an_option_that_the_model_ignores_gets_a_note_and_changes_no_price(months, options, ignored):
    with_them = run_imputation(months, Options(**options), Cores(1))
    notes = [str(note) for note in with_them.notes if note.code == "options-unused"]
    assert set(with_them.ignored) == ignored
    assert len(notes) == bool(ignored)
    assert all(f"`{name}`" in notes[0] for name in ignored)
    without = replace(with_them.options, **{name: getattr(Options, name) for name in ignored})
    np.testing.assert_array_equal(with_them.prices, run_imputation(months, without, Cores(1)).prices)


def test_earlier_periods_that_a_survey_lacks_get_a_note(months):
    assert chosen(months.until(months.periods[0]), history=5)[1].ignored == ("history",)


@pytest.mark.parametrize("method", METHODS)
def test_one_function_says_whether_intervals_hold(months, method):
    result = krimi_engine.impute(months, method, cores=1)
    expected = {"krimi-joint": None} | dict.fromkeys(("krimi", "mi", "krimi-pspline"), "independent-products")
    code = result.interval_flaw and result.interval_flaw.note.code
    assert code == expected.get(method, "single-imputation")
    assert {note.code for note in result.notes} & {"independent-products", "single-imputation"} == {code} - {
        None
    }


def test_one_product_has_no_errors_that_could_cancel():
    result = krimi_engine.impute(krimi_engine.demo("us-rents"), "krimi", cores=1)
    assert result.interval_flaw is None
    assert "independent-products" not in {note.code for note in result.notes}
