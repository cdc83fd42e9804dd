from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import kurtosis

from krimi_engine.datasets.bavaria import demo_basket
from krimi_engine.datasets.simulation import REALISTIC, TEXTBOOK, choose_surveyed, simulate_survey
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.spatial.geometry import distances_km

BAVARIA = builtin_regions("bavaria")


def copies(code, count, quotes=40):
    """Many products like the one with this code, each in a group of its own."""
    names = pd.Index([f"p{number:04d}" for number in range(count)], name="product")
    return demo_basket().loc[[code] * count].set_axis(names).assign(group=names, quotes=quotes, regions=20)


def simulate(basket, realism, regions=BAVARIA):
    rng = np.random.default_rng(3)
    return simulate_survey(regions, basket, choose_surveyed(regions, 20, rng), rng, realism)


def log_errors(survey):
    truth = survey.true_prices.stack().loc[pd.MultiIndex.from_frame(survey.quotes[["region", "product"]])]
    return np.log(survey.quotes["price"] / truth.to_numpy())


def test_quotes_scatter_around_the_truth_with_the_tails_that_were_asked_for():
    basket = copies("1211011100", 20, quotes=1000)
    heavy, normal = (log_errors(simulate(basket, realism)) for realism in (REALISTIC, TEXTBOOK))
    assert [np.exp(heavy).mean(), np.exp(normal).mean()] == pytest.approx([1, 1], abs=0.003)
    assert kurtosis(heavy) > 1.5
    assert abs(kurtosis(normal)) < 0.2


def test_discounters_are_cheaper_and_outlets_lie_in_their_region():
    survey = simulate(copies("0112300100", 10, quotes=400), REALISTIC)
    quotes = survey.quotes
    by_type = log_errors(survey).groupby(quotes["outlet_type"]).mean()
    assert by_type["specialist"] - by_type["discounter"] == pytest.approx(0.30, abs=0.02)
    shapes = pd.Series(BAVARIA.shapes, BAVARIA.keys)[quotes["region"]].to_numpy()
    assert shapely.contains_xy(shapes, quotes["lon"], quotes["lat"]).all()


def test_textbook_products_are_independent_with_an_exponential_correlation():
    bare = replace(BAVARIA, covariates=BAVARIA.covariates[[]], default_covariates=None)
    basket = copies("0411022400", 600)
    levels = np.log(simulate(basket, TEXTBOOK, bare).true_prices.to_numpy())
    pairs = np.triu_indices(len(bare), 1)
    expected = 0.7 * np.exp(-3 * distances_km(bare.positions_km) / TEXTBOOK.range_km)
    assert np.abs(np.corrcoef(levels) - expected)[pairs].mean() < 0.05
    assert abs(np.median(np.corrcoef(levels.T))) < 0.02
    shared = np.log(simulate(basket[:30], replace(TEXTBOOK, shared_level=True), bare).true_prices)
    assert np.median(shared.corr()) > 0.5


def test_surveys_favour_cities_unless_told_otherwise():
    germany, rng = builtin_regions("germany"), np.random.default_rng(0)
    urban = germany.covariates["urban"]
    assert urban[choose_surveyed(germany, 60, rng)].mean() > 0.55
    assert urban[choose_surveyed(germany, 60, rng, favour_cities=False)].mean() < 0.45
