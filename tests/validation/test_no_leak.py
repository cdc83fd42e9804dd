"""Nothing of a hidden region may reach the fit, the priors, the range or the screening."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.validation import cross_validation
from krimi_engine.validation.baselines import BASELINES
from krimi_engine.validation.cross_validation import plan_validation, run_fold
from krimi_engine.validation.folds import FoldScheme, without_regions
from tests.validation.small import small_survey

OPTIONS = Options(m=4)
PLAN = plan_validation(small_survey(), OPTIONS, FoldScheme())
HIDDEN = [small_survey().regions.keys[region] for region in PLAN.folds[0]]


def tampered(regions):
    """Wild prices, more quotes and a new outlet type in these regions."""
    survey = small_survey()
    inside = survey.quotes["region"].isin(regions)
    changed = pd.concat([survey.quotes[inside]] * 2).assign(outlet_type="airport")
    changed["price"] *= np.resize([0.01, 2.0], len(changed))
    quotes = pd.concat([survey.quotes[~inside], changed]).sort_values(["region", "product"], kind="stable")
    return replace(survey, quotes=quotes.reset_index(drop=True))


def first_trial(survey, method, options=OPTIONS):
    return run_fold(replace(plan_validation(survey, options, FoldScheme()), folds=PLAN.folds), method, 0)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, OPTIONS) for method in (*METHODS, *BASELINES) if method != "cpd"),
        ("krimi", replace(OPTIONS, elementary="kriged")),
        ("regression", replace(OPTIONS, backward_deletion=True)),
    ],
)
def test_hidden_quotes_change_no_prediction(method, options):
    honest, other = (first_trial(survey, method, options) for survey in (tampered([]), tampered(HIDDEN)))
    assert honest.draws.size
    for name in ("products", "regions", "draws", "known_mean"):
        assert_array_equal(getattr(honest, name), getattr(other, name), err_msg=name)


def test_the_same_tampering_shows_where_it_is_not_hidden():
    options = replace(OPTIONS, method="krimi", max_variance_ratio=2)
    honest, other = (run_imputation(survey, options) for survey in (small_survey(), tampered(HIDDEN)))
    assert honest.range_km != other.range_km
    assert not honest.screening["variance_ratio"].equals(other.screening["variance_ratio"])
    shown = [small_survey().regions.keys[region] for region in PLAN.folds[1]]
    assert not np.array_equal(
        first_trial(tampered(shown), "krimi").draws, first_trial(tampered([]), "krimi").draws
    )


@pytest.mark.parametrize("method", ["regression", "mean"])
def test_screening_counts_only_the_quotes_that_are_left(method):
    survey = small_survey()
    left = without_regions(survey, PLAN.folds[0]).quotes["product"].value_counts()
    threshold = int(left.max())
    assert left.min() < threshold <= survey.quotes["product"].value_counts().min()
    trial = first_trial(survey, method, replace(OPTIONS, min_quotes=threshold))
    assert set(survey.basket.index[trial.products]) == set(left.index[left == threshold])


def test_nothing_made_from_all_quotes_reaches_the_fit(monkeypatch):
    seen = []
    monkeypatch.setattr(
        cross_validation, "run_imputation", lambda *given: seen.append(given[0]) or run_imputation(*given)
    )
    survey = small_survey()
    rent = ModelledProduct("rent", "04", 0.2, survey.regions.keys, np.ones((2, 96)))
    quantities = survey.quotes[["region", "product"]].assign(quantity=1.0)
    first_trial(replace(survey, modelled=(rent,), quantities=quantities), "regression")
    (fitted,) = seen
    assert (fitted.modelled, fitted.quantities, fitted.true_prices) == ((), None, None)
    assert set(fitted.quotes["region"]) == set(survey.quotes["region"]) - set(HIDDEN)
