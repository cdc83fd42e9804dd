import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from krimi_engine.indices.rubin import pool

MICE = json.loads((Path(__file__).parents[1] / "reference/rubin/values.json").read_text())["cases"]
NORMAL_975 = 1.959963984540054


def pooled(estimates, variances):
    column = None if variances is None else np.array(variances, dtype=float)[:, None]
    return pool(np.array(estimates, dtype=float)[:, None], column)


@pytest.mark.parametrize("case", MICE, ids=lambda case: f"m={len(case['estimates'])}")
def test_pooling_matches_mice(case):
    found = pooled(case["estimates"], case["variances"])
    for name in ("estimate", "within", "between", "total", "df", "fmi"):
        assert_allclose(getattr(found, name), case[name], rtol=1e-10, err_msg=name)
    assert_allclose(np.ravel(found.interval()), case["interval"], rtol=1e-9)


def test_textbook_degrees_of_freedom():
    assert pooled(range(13, 18), range(3, 8)).df[0] == pytest.approx(28.444, abs=5e-4)


def test_equal_estimates_give_the_plain_interval():
    found = pooled([100.1] * 7, [4] * 7)
    assert (found.between[0], found.total[0], found.df[0], found.fmi[0]) == (0, 4, np.inf, 0)
    assert_allclose(np.ravel(found.interval()), [100.1 - 2 * NORMAL_975, 100.1 + 2 * NORMAL_975])


def test_one_imputation_has_no_between_variance():
    found = pooled([100], [4])
    assert np.isnan([found.between, found.df, found.fmi]).all()
    assert_allclose(np.ravel(found.interval()), [100 - 2 * NORMAL_975, 100 + 2 * NORMAL_975])


def test_unknown_within_variance_leaves_the_between_part():
    found = pooled(range(13, 18), None)
    assert np.isnan([found.within, found.fmi]).all()
    assert (found.total[0], found.df[0]) == (pytest.approx(1.2 * 2.5), 4)


def test_no_within_variance_means_all_information_is_missing():
    found = pooled(range(13, 18), [0] * 5)
    assert (found.fmi[0], found.df[0]) == (1, 4)
