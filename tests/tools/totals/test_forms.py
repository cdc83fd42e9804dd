"""Positive totals stay positive."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from krimi_engine import InputError, disaggregate
from tests.tools.points.towns import town_map


def districts():
    rng = np.random.default_rng(0)
    return town_map(12).assign(
        parent=[f"P{n}" for n in np.repeat(range(12), 2)],
        population=rng.integers(100, 900, 24),
        skill=rng.normal(0, 1, 24),
        URBN_TYPE=rng.integers(1, 4, 24),
    )


def broken_down(per_head, **options):
    regions = districts()
    truth = (regions["population"] * per_head).set_axis(regions["region"])
    totals = truth.groupby(regions["parent"].to_numpy()).sum().rename_axis("parent").rename("total")
    found = disaggregate(regions, totals.reset_index(), size="population", **options).found
    return found, truth[list(found.regions.keys)], totals


def test_one_rich_parent_leaves_all_draws_positive_and_adding_up():
    per_head = np.r_[8.0, 8, np.random.default_rng(1).lognormal(0, 0.1, 22)]
    assert (broken_down(per_head, form="additive")[0].estimates["lower"] < 0).any()
    found, _, totals = broken_down(per_head)
    assert (found.draws > 0).all()
    sums = (
        pd.DataFrame(np.vstack([found.draws, found.estimates["estimate"]]).T)
        .groupby(list(found.hierarchy.parent_of))
        .sum()
    )
    assert_allclose(sums, np.tile(totals.to_numpy()[:, None], 201))


@pytest.mark.parametrize("form", ["additive", "multiplicative"])
def test_the_totals_alone_tell_the_form_and_its_slope(form):
    signal = 0.3 * districts()["skill"] + np.random.default_rng(1).normal(0, 0.003, 24)
    found, truth, _ = broken_down(1 + signal if form == "additive" else np.exp(signal), indicators="skill")
    assert found.options.form == form
    assert found.parameters["estimate"].iloc[1] == pytest.approx(0.3, rel=0.08)
    assert_allclose(found.estimates["estimate"], truth, rtol=0.04)


def test_a_negative_total_cannot_be_multiplicative():
    with pytest.raises(InputError, match="needs positive"):
        broken_down(np.r_[-1.0, -1, np.ones(22)], form="multiplicative")


def test_a_code_that_the_user_names_is_an_indicator():
    found = broken_down(1 + districts()["URBN_TYPE"] + districts()["skill"] / 50, indicators="URBN_TYPE")[0]
    assert found.parameters["term"].tolist() == ["rho", "URBN_TYPE"]
