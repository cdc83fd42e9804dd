import numpy as np
import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.indices.alternatives import group_shares, most_influential_group, with_group_share
from krimi_engine.indices.choice import product_weights, reference_position, region_weights
from krimi_engine.indices.options import IndexChoice
from tests.indices.made_up import grid_regions, made_up_basket, made_up_result

BASKET = made_up_basket([1, 3, 4, 2], ["01", "01", "04", "Pets"], ["0111", "0121", "0411", ""])


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, [0.1, 0.3, 0.4, 0.2]),
        ({"groups": "01"}, [0.25, 0.75, 0, 0]),
        ({"groups": "1, Pets"}, [1 / 6, 3 / 6, 0, 2 / 6]),
        ({"groups": ("01.2", "04")}, [0, 3 / 7, 4 / 7, 0]),
        ({"groups": ("01", "011")}, [0.25, 0.75, 0, 0]),
        ({"group_weights": {"04": 140}}, [0.05, 0.15, 0.7, 0.1]),
        ({"group_weights": {"01": 0}}, [0, 0, 2 / 3, 1 / 3]),
        ({"group_weights": {"01": 80}, "groups": ("01", "Pets")}, [0.2, 0.6, 0, 0.2]),
    ],
)
def test_product_weights(choice, expected):
    assert product_weights(BASKET, IndexChoice(**choice)) == pytest.approx(expected)


def test_a_group_without_weight_shares_a_given_one_equally():
    basket = made_up_basket([0, 0, 5], ["a", "a", "b"])
    assert product_weights(basket, IndexChoice(group_weights={"a": 100})) == pytest.approx([0.25, 0.25, 0.5])


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, "3"])
def test_unusable_weight_is_refused(weight):
    with pytest.raises(InputError, match="`group_weights` is 04="):
        IndexChoice(group_weights={"04": weight})


def test_no_weight_at_all_is_refused():
    with pytest.raises(InputError, match="no product with a weight"):
        product_weights(BASKET, IndexChoice(groups=("04",), group_weights={"04": 0}))


def test_unknown_group_and_reference_are_named():
    with pytest.raises(InputError, match="no group 'toys'"):
        made_up_result([[[1, 2]]], group_weights={"toys": 5})
    with pytest.raises(InputError, match="mean, population, region"):
        IndexChoice(reference="median")
    with pytest.raises(InputError, match="'r009' is not on the map"):
        reference_position(grid_regions(2), IndexChoice(reference="region", reference_region="r009"))


def test_equal_choices_are_one_cache_key():
    spelled = IndexChoice(groups="01,04,01", group_weights={"04": 30})
    assert {spelled} == {IndexChoice(groups=("01", "04"), group_weights=(("04", 30.0),))}


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, [50, 150]),
        ({"reference": "population"}, [40, 120]),
        ({"reference": "region", "reference_region": "r000"}, [100, 300]),
    ],
)
def test_references(choice, expected):
    regions = grid_regions(2, {"population": [100, 300]})
    assert made_up_result([[[1, 3]]], regions=regions, **choice).draws[0] == pytest.approx(expected)


@pytest.mark.parametrize("covariates", [None, {"population": [5, np.nan]}, {"population": [5, -1]}])
def test_population_reference_names_the_regions_without_one(covariates):
    with pytest.raises(InputError, match="R001"):
        region_weights(grid_regions(2, covariates), IndexChoice(reference="population"))


@pytest.mark.parametrize("groups", [None, ("01", "04")])
def test_a_group_gets_the_share_asked_for_and_the_others_keep_their_proportions(groups):
    earlier = IndexChoice(groups, {"01": 10})
    before, after = (
        group_shares(BASKET, c) for c in (earlier, with_group_share(BASKET, earlier, "04", 0.25))
    )
    assert after["04"] == pytest.approx(0.25, abs=1e-4)
    assert (after.drop("04") / before.drop("04")).to_numpy() == pytest.approx(
        0.75 / (1 - before["04"]), rel=1e-3
    )


def test_the_most_influential_group_is_the_one_that_differs_from_the_rest():
    prices = [[[1, 1.1]], [[1, 1.1]], [[1, 2]]]
    result = made_up_result(prices, weights=[5, 3, 2], groups=["a", "b", "c"])
    assert most_influential_group(result) == ("c", pytest.approx(1 / 3))
