"""The axioms of thesis 6.1.2, on seeded random surveys."""

import numpy as np
import pytest

from krimi_engine.indices.comparison import compare
from tests.indices.made_up import grid_regions, made_up_result, random_prices, with_choice

pytestmark = [
    pytest.mark.parametrize("seed", range(5)),
    pytest.mark.parametrize(
        "reference",
        [{}, {"reference": "population"}, {"reference": "region", "reference_region": "r001"}],
        ids=["mean", "population", "region"],
    ),
]


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def prices(rng):
    return random_prices(rng, rng.integers(1, 12), rng.integers(1, 6), rng.integers(4, 20))


@pytest.fixture
def index_of(rng, prices, reference):
    products, _, count = prices.shape
    regions = grid_regions(count, {"population": rng.uniform(1, 100, count)})
    weights, errors = rng.uniform(0.1, 10, products), rng.uniform(0, 0.01, (products, count))

    def result(table, weight_scale=1.0):
        return made_up_result(
            table, weights=weight_scale * weights, errors=errors, regions=regions, **reference
        )

    return result


def test_identity(prices, index_of):
    same_everywhere = np.broadcast_to(prices[:, :, :1], prices.shape)
    assert index_of(same_everywhere).draws == pytest.approx(100)
    prices[:, :, 3] = prices[:, :, 2]
    assert compare(index_of(prices), "r002", "r003").ratio.value == pytest.approx(1)


def test_transitivity_and_reversal(prices, index_of):
    result = index_of(prices)
    a_over_b, b_over_c, a_over_c, b_over_a = (
        compare(result, f"r00{first}", f"r00{second}") for first, second in ("01", "12", "02", "10")
    )
    assert a_over_b.ratio.value * b_over_c.ratio.value == pytest.approx(a_over_c.ratio.value, rel=1e-12)
    assert a_over_b.ratio.lower * b_over_a.ratio.upper == pytest.approx(1)
    assert a_over_b.chance + b_over_a.chance == pytest.approx(1)


def test_indices_on_different_base_regions_chain(prices, index_of):
    on_b, on_c = (
        with_choice(index_of(prices), reference="region", reference_region=key).draws
        for key in ("r001", "r002")
    )
    assert on_b * on_c[:, [1]] / 100 == pytest.approx(on_c)


def test_units_of_prices_and_weights_have_no_effect(rng, prices, index_of):
    units = 10 ** rng.uniform(-4, 4, (len(prices), 1, 1))
    plain, converted = index_of(prices), index_of(prices * units, weight_scale=1000)
    assert converted.draws == pytest.approx(plain.draws, rel=1e-10)
    assert converted.within == pytest.approx(plain.within, rel=1e-10)


def test_proportional_prices_give_that_proportion(prices, index_of):
    prices[:, :, 3] = 1.25 * prices[:, :, 2]
    assert compare(index_of(prices), "r003", "r002").ratio.value == pytest.approx(1.25)


def test_a_higher_price_raises_the_index(prices, index_of):
    raised = prices.copy()
    raised[0, :, 2] *= 1.1
    assert (index_of(raised).draws[:, 2] > index_of(prices).draws[:, 2]).all()
