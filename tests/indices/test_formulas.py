"""Worked examples and axioms of the formulas that use regional quantities."""

from dataclasses import replace

import numpy as np
import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.indices import formulas
from krimi_engine.indices.alternatives import index_change
from krimi_engine.indices.options import FORMULAS
from tests.indices.made_up import long_table, made_up_result, random_prices, with_choice

# Two products in regions A, B and C. Costs of the baskets of A, B, C:
# at A's prices 20, 14, 24; at B's 35, 22, 44; at C's 50, 40, 56.
PRICES = np.array([[1.0, 2, 2], [2, 3, 6]])
QUANTITIES = np.array([[10.0, 2, 16], [5, 6, 4]])
FISHER_BA = np.sqrt(35 / 20 * 22 / 14)
FISHER_CA = np.sqrt(50 / 20 * 56 / 24)
FISHER_CB = np.sqrt(40 / 22 * 56 / 44)
TRANSITIVE = ["geks", "chain", "geary-khamis"]


def formula_index(result, name):
    return with_choice(result, index_formula=name)


def levels(name, prices, quantities, base=0, column="quantity"):
    choice = {} if base is None else {"reference": "region", "reference_region": f"r{base:03}"}
    result = made_up_result(prices[:, None], quantities=long_table(quantities, column), **choice)
    return formula_index(result, name).index["index"].to_numpy() / 100


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("laspeyres", [35 / 20, 50 / 20]),
        ("paasche", [22 / 14, 56 / 24]),
        ("fisher", [FISHER_BA, FISHER_CA]),
        ("tornqvist", [2 ** (15 / 44) * 1.5 ** (29 / 44), 2 ** (15 / 28) * 3 ** (13 / 28)]),
        (
            "geks",
            [np.cbrt(FISHER_BA**2 * FISHER_CA / FISHER_CB), np.cbrt(FISHER_CA**2 * FISHER_BA * FISHER_CB)],
        ),
        # Laspeyres over Paasche is 1.11 for B and A, 1.07 for C and A, 1.43 for C and B: A is the hub.
        ("chain", [FISHER_BA, FISHER_CA]),
    ],
)
def test_worked_example(name, expected):
    assert levels(name, PRICES, QUANTITIES) == pytest.approx([1, *expected])
    assert levels(name, PRICES, PRICES * QUANTITIES, column="expenditure") == pytest.approx([1, *expected])


def test_chain_goes_through_the_hub_and_not_directly():
    assert levels("chain", PRICES, QUANTITIES, base=1)[2] == pytest.approx(FISHER_CA / FISHER_BA)


def test_geary_khamis_of_two_regions_prices_the_harmonic_mean_basket():
    # The harmonic means of the quantities are 10/3 and 60/11.
    expected = (2 * 10 / 3 + 3 * 60 / 11) / (10 / 3 + 2 * 60 / 11)
    assert levels("geary-khamis", PRICES[:, :2], QUANTITIES[:, :2])[1] == pytest.approx(expected)


@pytest.fixture(params=range(3))
def market(request):
    rng = np.random.default_rng(request.param)
    return random_prices(rng, 6, 1, 7)[:, 0], rng.gamma(2, 5, (6, 7))


def test_geary_khamis_is_additive(market):
    prices, quantities = market
    real_spending = prices * quantities / formulas.geary_khamis(prices, quantities)
    common_prices = real_spending.sum(axis=1) / quantities.sum(axis=1)
    assert common_prices @ quantities == pytest.approx(real_spending.sum(axis=0))


def test_geks_is_the_transitive_index_nearest_to_fisher(market):
    log_fisher = np.log([levels("fisher", *market, base=base) for base in range(7)])
    design = (np.eye(7)[None] - np.eye(7)[:, None]).reshape(49, 7)
    nearest = np.linalg.lstsq(design, log_fisher.ravel())[0]
    assert levels("geks", *market) == pytest.approx(np.exp(nearest - nearest[0]))


def test_fisher_passes_the_factor_reversal_test(market):
    prices, quantities = market
    spending = (prices * quantities).sum(axis=0)
    both = levels("fisher", prices, quantities) * levels("fisher", quantities, prices)
    assert both == pytest.approx(spending / spending[0])


def test_tornqvist_is_exact_for_constant_shares(market):
    prices, shares = market[0], np.arange(1, 7)[:, None] / 21
    cost_of_living = (prices**shares).prod(axis=0)
    assert levels("tornqvist", prices, shares / prices) == pytest.approx(cost_of_living / cost_of_living[0])


@pytest.mark.parametrize("name", FORMULAS)
def test_identity_proportionality_and_units(name, market):
    prices, quantities = market
    factors = np.linspace(1, 2, 7)
    assert levels(name, prices[:, :1] * factors, quantities) == pytest.approx(factors)
    assert levels(name, prices[:, :1] * np.ones(7), quantities, base=None) == pytest.approx(1)
    units = np.logspace(-2, 3, 6)[:, None]
    for base in (None, 2):
        assert levels(name, prices * units, quantities / units, base) == pytest.approx(
            levels(name, *market, base)
        )


@pytest.mark.parametrize("name", FORMULAS)
def test_only_multilateral_formulas_are_transitive(name, market):
    on_first, on_second = levels(name, *market), levels(name, *market, base=1)
    assert np.allclose(on_second * on_first[1], on_first) == (name in TRANSITIVE)
    assert np.isclose(on_second[0] * on_first[1], 1) == (name not in ("laspeyres", "paasche"))


@pytest.mark.parametrize("name", FORMULAS)
def test_one_basket_everywhere_gives_the_lowe_index(name):
    prices = random_prices(np.random.default_rng(1), 4, 1, 5)
    basket = np.array([1.0, 2, 3, 4])
    lowe = made_up_result(prices, weights=basket * prices.mean(axis=(1, 2))).draws[0] / 100
    found = levels(name, prices[:, 0], np.tile(basket[:, None], 5), base=None)
    # Törnqvist is a geometric mean, and agrees to second order only.
    assert found == pytest.approx(lowe, rel=2e-3 if name == "tornqvist" else 1e-9)


@pytest.mark.parametrize("name", FORMULAS)
def test_interval_matches_repeated_sampling(name, market):
    prices, quantities = market
    rng = np.random.default_rng(2)
    choice = {"quantities": long_table(quantities), "reference": "region", "reference_region": "r000"}
    table = formula_index(made_up_result(prices[:, None], errors=0.02**2, **choice), name).index
    resampled = prices[:, None] * (1 + 0.02 * rng.standard_normal((6, 600, 7)))
    spread = formula_index(made_up_result(resampled, **choice), name).index
    ratio = (table["upper"] - table["index"])[1:] / (spread["upper"] - spread["index"])[1:]
    assert table.loc[0, ["lower", "upper"]].tolist() == pytest.approx([100, 100])
    assert ratio.median() == pytest.approx(1, abs=0.2)


def test_gaps_follow_the_other_regions_and_are_noted():
    prices = random_prices(np.random.default_rng(3), 4, 1, 4)
    complete = np.outer([1.0, 2, 3, 0], [1, 5, 3, 3])
    patchy = complete.copy()
    patchy[0, 1] = patchy[:, 3] = np.nan
    found = formula_index(made_up_result(prices, quantities=long_table(patchy)), "geary-khamis")
    assert found.index["index"].to_numpy() == pytest.approx(
        100 * levels("geary-khamis", prices[:, 0], complete, None)
    )
    assert [note.code for note in found.index_notes] == ["product-without-quantities", "quantities-filled"]
    assert "4 of 12" in str(found.index_notes[1])


def test_formulas_say_why_they_are_off(monkeypatch):
    with pytest.raises(InputError, match="'quantity' or 'expenditure'"):
        formula_index(made_up_result(PRICES[:, None]), "fisher")
    result = made_up_result(PRICES[:, None], groups=["a", "b"], quantities=long_table(QUANTITIES[:1]))
    with pytest.raises(InputError, match="No product of the chosen groups"):
        formula_index(with_choice(result, groups=("b",)), "fisher")
    monkeypatch.setattr(formulas, "MAX_PAIRED_REGIONS", 2)
    with pytest.raises(InputError, match="every pair"):
        formula_index(result, "geks")


def test_a_new_reference_is_a_shift_and_new_weights_are_a_change():
    result = made_up_result(
        [[[1, 1, 1]], [[0.8, 1.1, 1.1]], [[1, 1.04, 0.96]]], groups=list("abc"), errors=1e-4
    )
    rebased = index_change(
        result.index, with_choice(result, reference="region", reference_region="r000").index
    )
    assert (rebased.ranks_changed, rebased.beyond_interval) == (0, 0)
    assert rebased.shift == pytest.approx(100 / 0.93333333 - 100)
    without_b = replace(result.choice, group_weights=(("b", 0),))
    reweighted = index_change(result.index, with_choice(result, **vars(without_b)).index)
    assert (reweighted.largest, reweighted.ranks_changed, reweighted.beyond_interval) == ("r000", 2, 3)
