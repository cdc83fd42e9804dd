"""What must hold for any panel. Each seed draws its own combination of troubles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krimi_engine
from krimi_engine.indices.inference import index_ranks
from krimi_engine.indices.result import compute_index
from tests.imputation.panels import (
    BASKET,
    CAPITAL,
    MAP,
    MONTHS,
    NAMES,
    PERIODS,
    REGIONS,
    SHOCKED,
    UNSURVEYED,
    WEIGHTS,
    holds,
    impute,
    lapsed,
    panel,
    some_troubles,
)
from tests.imputation.surveys import codes, key

SEEDS = [0, *(pytest.param(seed, id=f"thorough{seed}") for seed in range(1, 20))]
seeds = pytest.mark.parametrize("seed", SEEDS)
LAST_TWO = f"{PERIODS[-2]}:"


def warnings_of(result):
    return {note.code for note in result.notes if note.warning}


def error_of(result):
    return np.sqrt(result.index["total"].to_numpy())


@seeds
def test_history_without_news_changes_nothing(seed):
    quotes = panel(seed, some_troubles(seed, "unsurveyed", without=["late rent", "season", "capital"])).quotes
    today = quotes[quotes["date"] == PERIODS[-1]]
    # With fewer imputations, two seeds already differ by a fifth in an unsurveyed region's standard error.
    alone = impute(today, m=400)
    for earlier in (quotes[:1], today.assign(date=PERIODS[-2], price=today["price"] / 1.02)):
        result = impute(pd.concat([earlier, today]), m=400)
        assert np.abs((result.index["index"] - alone.index["index"]) / error_of(alone)).max() < 0.25
        assert_allclose(error_of(result), error_of(alone), rtol=0.2)
        assert "history-without-news" in codes(result)


@seeds
def test_the_two_models_agree_where_history_says_little(seed):
    made = panel(seed, some_troubles(seed, "unsurveyed", without=["late rent", "season", "capital", "shock"]))
    quotes = made.quotes[made.quotes["date"] >= PERIODS[-2]]
    few = quotes[(quotes["date"] == PERIODS[-1]) | (quotes["region"] < key(7))]
    both, alone = impute(few, m=100), impute(few, m=100, history=0)
    assert (both.imputation.model.name, alone.imputation.model.name) == ("panel", "factor")
    assert np.abs((both.index["index"] - alone.index["index"]) / error_of(alone))[UNSURVEYED].max() < 0.5
    assert error_of(both)[UNSURVEYED].mean() == pytest.approx(error_of(alone)[UNSURVEYED].mean(), rel=0.33)


def test_real_history_does_not_make_hidden_regions_worse():
    squares = np.zeros((2, 2))
    for seed in range(4):
        made = panel(seed, some_troubles(seed, "unsurveyed", without=["late rent", "season"]))
        quotes = lapsed(made.quotes, range(8, 14), 1 + seed)
        for row, history in enumerate((24, 0)):
            errors = (impute(quotes, history=history).index["index"] - made.index[:, -1]) ** 2
            squares[row] += errors[8:14].mean(), errors[UNSURVEYED].mean()
    assert squares[0, 0] < squares[1, 0] / 1.5 and squares[0, 1] < 1.1 * squares[1, 1]


@seeds
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_prices_that_hardly_move_keep_their_regional_spread_and_change_little_in_silence(seed, gaps):
    """As rents do: regions differ by a quarter, and a month moves each price by a hundredth of that."""
    rng, step, shape = np.random.default_rng(seed), 0.003, (len(BASKET), REGIONS, MONTHS)
    logs = 0.2 * rng.normal(size=(REGIONS, 1)) + 0.15 * rng.normal(size=(*shape[:2], 1))
    logs = logs + step * rng.normal(size=shape).cumsum(axis=2)
    product, region, month = np.nonzero(rng.random((*shape[:2], 1)) + np.zeros(shape) >= gaps)
    quotes = pd.DataFrame({"region": [*map(key, region)], "product": NAMES[product], "date": PERIODS[month]})
    quotes = quotes.assign(price=np.exp(logs[product, region, month]))[~np.isin(region, UNSURVEYED)]
    silent = [0, 2, 8, 10, 12, 16, 18, 20, 24, 26]
    result = impute(lapsed(quotes, silent, 3), m=100, periods=f"{PERIODS[-4]}:")
    alone = impute(quotes, m=100, history=0)
    assert "not-converged" not in codes(result)
    assert error_of(result)[UNSURVEYED].mean() == pytest.approx(error_of(alone)[UNSURVEYED].mean(), rel=0.25)
    first, *_, last = result.series.results
    drawn = np.log(last.draws / first.draws).std(axis=0)[silent].mean()
    of_three_steps = step * np.sqrt(3) * np.linalg.norm(WEIGHTS / WEIGHTS.sum())
    assert 0.8 < drawn / of_three_steps < 1.5


@seeds
@pytest.mark.parametrize("shops", [1, 3])
def test_less_data_never_gives_more_certainty(seed, shops):
    made = panel(seed, some_troubles(seed, "shops that stay", without=["drifting mix"]), shops)
    silent = [0, 2, 8, 10, 12, 16, 18, 20, 24, 26]
    errors = [error_of(impute(made.quotes, m=60))[silent]]
    for months in (1, 6):
        result = impute(lapsed(made.quotes, silent, months), m=60)
        errors.append(error_of(result)[silent])
        assert holds(result.index, made.index[:, -1])[silent].mean() >= 0.8
    assert errors[0].mean() < errors[1].mean() < errors[2].mean()
    assert (errors[1] > 0.9 * errors[0]).all()


@seeds
@pytest.mark.parametrize(
    ("method", "shops", "months"), [("krimi-joint", 3, MONTHS), ("krimi", 3, 1), ("mi", 1, 1)]
)
def test_repeated_rows_add_no_certainty_and_are_named(seed, method, shops, months):
    quotes = panel(
        seed, some_troubles(seed, "unsurveyed", without=["repeated rows", "late rent", "season"]), shops
    ).quotes
    quotes = quotes[quotes["date"] >= PERIODS[-months]]
    once = impute(quotes, method=method)
    twice, one_more = (impute(pd.concat([quotes, more]), method=method) for more in (quotes, quotes[-1:]))
    assert_allclose(twice.index[["index", "total"]], once.index[["index", "total"]], rtol=0.02)
    assert (error_of(one_more) > 0.97 * error_of(once))[once.index["imputed_share"] < 0.05].all()
    assert warnings_of(one_more) == warnings_of(once) and "repeated-rows" not in codes(once)
    assert f": {len(quotes) + 1}." in str(
        next(note for note in one_more.notes if note.code == "repeated-rows")
    )


def test_shops_that_meet_at_a_price_point_are_no_repeats():
    quotes = panel(0, ["unnamed shops"]).quotes.query("date == @PERIODS[-1]")
    points = quotes.assign(price=np.exp(np.log(quotes["price"]).round(1)))
    unnamed, named = (impute(rows, method="kriging") for rows in (points, points.assign(outlet=points.index)))
    assert error_of(unnamed).mean() == pytest.approx(error_of(named).mean(), rel=0.03)


def test_rounding_explains_a_few_ties_but_not_many():
    quotes = panel(0, ["unnamed shops"]).quotes.query("date == @PERIODS[-1]")
    quotes = quotes.assign(price=quotes["price"].round(2))
    named, unnamed, padded = (
        error_of(impute(rows, method="kriging")).mean()
        for rows in (quotes.assign(outlet=quotes.index), quotes, pd.concat([quotes, quotes[::2]]))
    )
    assert unnamed == pytest.approx(named) and padded > 0.97 * named


def test_one_second_quote_does_not_set_the_sampling_error():
    quotes = panel(0, ["unnamed shops"], shops=1).quotes.query("date == @PERIODS[-1]")
    close = quotes[:1].assign(price=1.001 * quotes["price"].iloc[0])
    alone, more = impute(quotes), impute(pd.concat([quotes, close]))
    assert_allclose(error_of(more)[1:], error_of(alone)[1:], rtol=0.03)
    assert "no-within-variance" in warnings_of(more)


@seeds
@pytest.mark.parametrize("shops", [1, 3])
def test_what_a_region_has_shown_for_months_is_no_outlier(seed, shops):
    made = panel(seed, some_troubles(seed, "capital"), shops)
    for quotes in (made.quotes, lapsed(made.quotes, [CAPITAL], 1)):
        result = impute(quotes)
        row = result.index.iloc[CAPITAL]
        assert row["index"] == pytest.approx(made.index[CAPITAL, -1], rel=0.15)
        assert row["upper"] - row["lower"] < 50
        assert not result.review["wild"].any()


def test_a_quote_that_breaks_with_its_own_series_is_an_outlier():
    quotes = panel(0, ["capital"], shops=1).quotes
    rent = (quotes["region"] == key(CAPITAL)) & (quotes["product"] == "P00") & (quotes["date"] == PERIODS[-1])
    first = impute(quotes.assign(price=quotes["price"] / (1 + 2 * rent))).review.iloc[0]
    assert (first["region"], first["product"], first["against"], first["wild"]) == (
        key(CAPITAL),
        "P00",
        "past",
        True,
    )
    assert first["expected"] == pytest.approx(quotes["price"][rent].item(), rel=0.2) and first["score"] < -5


@seeds
def test_a_shock_reaches_the_unquoted_products(seed):
    made = panel(seed, some_troubles(seed, "shock", without=["shops that stay"]))
    result = impute(made.quotes)
    assert abs((result.index["index"] / made.index[:, -1] - 1)[SHOCKED].mean()) < 0.035
    assert (np.abs(result.index["index"] - made.index[:, -1]) / error_of(result))[SHOCKED].max() < 3.5
    assert "regional-shocks" in codes(result)


@seeds
def test_silent_regions_allow_for_shocks_like_those_of_the_others(seed):
    quotes, silent = (
        panel(seed, some_troubles(seed, without=["shock", "shops that stay"])).quotes,
        [0, 1, 2, 4],
    )
    shocked = quotes["price"].copy()
    for at, region in enumerate(range(15, 33, 2)):
        shocked[(quotes["region"] == key(region)) & (quotes["date"] > PERIODS[at])] *= 1.3 ** (-1) ** at
    # At m = 60 the seed alone moves this ratio by an eighth.
    calm, rough = (impute(lapsed(rows, silent, 3), m=250) for rows in (quotes, quotes.assign(price=shocked)))
    assert (error_of(rough)[silent] > 1.5 * error_of(calm)[silent]).all()


@seeds
@pytest.mark.parametrize("method", ["krimi-joint", "krimi"])
def test_a_late_product_keeps_its_weight_and_its_regional_differences(seed, method):
    # A method that takes each period alone cannot know the capital's rent in a month that lacks it.
    without = ["gaps"] if method == "krimi" else []
    made = panel(seed, some_troubles(seed, "late rent", "season", "capital", without=without))
    result = impute(made.quotes, method=method, periods=LAST_TWO)
    assert_allclose(result.weights, WEIGHTS / 100)
    assert "products-late" in warnings_of(result)
    assert not result.imputation.observed[:2].any() and result.index["imputed_share"].min() > 0.3
    table = result.series.table
    assert table["index"][CAPITAL::REGIONS].tolist() == pytest.approx(made.index[CAPITAL, -2:], rel=0.15)
    surveyed = np.tile(~np.isin(np.arange(REGIONS), UNSURVEYED), 2)
    assert holds(table, made.index[:, -2:].T.ravel())[surveyed].mean() > 0.8


def test_a_product_that_has_been_gone_for_a_year_leaves_with_a_warning():
    quotes = panel(0).quotes
    quotes["date"] = quotes["date"].replace(PERIODS[0], "2022-09")
    result = impute(quotes[(quotes["product"] != "P03") | (quotes["date"] == "2022-09")], None)
    assert "P03" not in result.imputation.basket.index and "products-gone" in warnings_of(result)


def test_a_late_product_is_the_same_after_a_review_and_in_an_earlier_period():
    quotes = panel(1, ["season"], shops=1).quotes
    whole = krimi_engine.load(quotes, MAP, BASKET)
    read, sliced = krimi_engine.load(quotes, MAP, BASKET, period=PERIODS[4]), whole.until(PERIODS[4])
    pd.testing.assert_frame_equal(*(krimi_engine.impute(one).index for one in (read, sliced)))
    keys = {f"{PERIODS[-1]}|{key(region)}|P00|*": "wrong pack" for region in range(REGIONS)}
    without = quotes[(quotes["product"] != "P00") | (quotes["date"] < PERIODS[-1])]
    assert_allclose(impute(quotes, leave_out=keys).index["index"], impute(without).index["index"], rtol=1e-4)
    assert "screened-unquoted" in codes(impute(without, history=0, iterations=20))


@seeds
@pytest.mark.parametrize("method", ["krimi-joint", "kriging"])
def test_a_change_in_the_sample_is_no_change_in_prices(seed, method):
    made = panel(seed, some_troubles(seed, "drifting mix", "season", without=["typo", "capital", "shock"]))
    quotes = made.quotes[(made.quotes["product"] != "P05") | (made.quotes["date"] > PERIODS[3])]
    if method == "krimi-joint":
        quotes = lapsed(quotes, made.index[:, 0].argsort()[-10:], 4)
    level = impute(quotes, method=method, periods="all").series.table.groupby("period")["level"].mean()
    assert_allclose(level, made.level.mean(axis=0), rtol=0.015)


@pytest.mark.parametrize(
    ("shops", "always"), [(1, []), (3, []), (3, ["shops that stay"]), (3, ["shops that stay", "gaps"])]
)
@pytest.mark.parametrize("first", [0, -2])
def test_the_stated_error_of_a_change_is_the_real_one(shops, always, first):
    stated, real = [], []
    for seed in range(3):
        made = panel(seed, some_troubles(seed, *always, without=["typo", "capital"]), shops)
        change = impute(made.quotes, periods=f"{PERIODS[first]}:").tables()["change"]
        stated += [*(change["points_upper"] - change["points_lower"]) / 3.92]
        real += [*change["points"] - (made.index[:, -1] - made.index[:, first])]
    assert 0.8 < np.linalg.norm(stated) / np.linalg.norm(real) < 1.4


def test_lasting_errors_cancel_against_one_region_too():
    made = panel(0, ["shops that stay"])
    mean, against = (
        impute(made.quotes, periods=LAST_TWO, **choice).tables()["change"].eval("points_upper - points")
        for choice in ({}, {"reference": "region", "reference_region": key(0)})
    )
    assert against[0] == pytest.approx(0, abs=1e-9)
    assert against[1:].mean() / mean.mean() == pytest.approx(np.sqrt(2), rel=0.15)


@seeds
def test_a_jump_of_all_prices_is_a_warning_that_the_user_can_answer(seed):
    quotes = panel(seed, some_troubles(seed)).quotes
    euros = quotes.assign(price=quotes["price"] / np.where(quotes["date"] >= PERIODS[6], 1.95583, 1))
    plain, undecided = impute(quotes, periods="all"), impute(euros, periods="all")
    assert "price-jump" in warnings_of(undecided) - codes(plain)
    assert_allclose(undecided.index["index"], plain.index["index"], rtol=0.002)
    converted, real, unknown = (
        impute(euros, periods="all", breaks={PERIODS[6]: said}) for said in (1.95583, "no", "yes")
    )
    assert not any("price-jump" in codes(result) for result in (converted, real, unknown))
    assert_allclose(converted.series.table["level"], plain.series.table["level"], rtol=0.003)
    assert_allclose(real.series.table["level"], undecided.series.table["level"])
    assert unknown.tables()["change"]["percent"].isna().all() and "series-unlinked" in warnings_of(unknown)


def test_one_products_sevenfold_rise_stands_until_the_user_calls_it_a_break():
    quotes = panel(0).quotes
    quotes["price"] *= np.where((quotes["product"] == "P04") & (quotes["date"] >= PERIODS[5]), 7, 1)
    real, pack = (impute(quotes, periods="all", breaks=said) for said in ({}, {f"{PERIODS[5]}|P04": "yes"}))
    assert real.tables()["change"]["percent"].mean() == pytest.approx(6 * WEIGHTS[4], abs=3)
    assert pack.tables()["change"]["percent"].mean() == pytest.approx(0, abs=1.5)
    assert "price-jump" in warnings_of(real) - codes(pack)
    assert "breaks-unmatched" in warnings_of(impute(quotes, breaks={"2019-01": "no"}))
    with pytest.raises(krimi_engine.InputError, match="Give yes for a break"):
        impute(quotes, breaks={PERIODS[5]: "perhaps"})


@seeds
@pytest.mark.parametrize("months", [2, MONTHS])
def test_every_figure_is_finite_and_positive_however_wild_the_prices(seed, months):
    quotes = panel(seed, some_troubles(seed, "unsurveyed"), shops=1).quotes
    quotes = quotes[quotes["date"] >= PERIODS[-months]]
    wild = quotes.assign(
        price=(quotes["price"] / quotes.groupby("product")["price"].transform("median")) ** 8
    )
    result = impute(wild, BASKET.rename(columns={"weight": "quantity"}), periods="all")
    for table in (result.index, result.series.table):
        figures = table.filter(regex="^(index|level|cost)?_?(lower|upper)?$").to_numpy()
        assert (np.isfinite(figures) & (figures > 0)).all()
    vague = result.index.iloc[UNSURVEYED]
    assert (vague["upper"] - vague["index"] > 1.2 * (vague["index"] - vague["lower"])).all()
    assert vague["too_uncertain"].all() and "too-uncertain" in warnings_of(result)
    assert (index_ranks(result)["rank"].isna().to_numpy() == result.index["too_uncertain"]).all()


def test_many_products_in_two_months_stay_finite():
    rng = np.random.default_rng(1)
    logs = rng.normal(0, 0.13, (80, 24, 1)) + rng.normal(0, 0.025, (24, 1)) + rng.normal(0, 0.06, (80, 24, 2))
    product, region, month = np.indices(logs.shape).reshape(3, -1)
    columns = {
        "product": product,
        "region": [*map(key, region)],
        "date": PERIODS[month],
        "group": product % 4,
    }
    for seed in range(3):
        result = impute(pd.DataFrame(columns).assign(price=np.exp(logs.ravel())), None, seed=seed)
        assert result.index["index"].between(80, 120).all() and "not-converged" not in codes(result)


def test_an_index_that_is_not_finite_is_refused():
    imputation = impute(panel(0).quotes, method="regression").imputation
    prices = imputation.prices.copy()
    prices[4, :, 9] = np.nan
    with pytest.raises(krimi_engine.InputError, match=r"not a finite number.*P04"):
        compute_index(replace(imputation, prices=prices))


@pytest.mark.parametrize("months", [1, MONTHS])
def test_another_seed_hardly_moves_the_index_and_mc_error_says_how_far(months):
    quotes = panel(2, ["unsurveyed", "gaps", "shops that stay"]).quotes
    results = [impute(quotes[quotes["date"] >= PERIODS[-months]], seed=seed) for seed in range(6)]
    moved = np.std([result.index["index"] for result in results], axis=0, ddof=1)
    stated = np.sqrt(np.mean([result.index["mc_error"] ** 2 for result in results], axis=0))
    assert (moved / error_of(results[0]))[UNSURVEYED].mean() < 0.07
    assert 0.5 < np.linalg.norm(stated) / np.linalg.norm(moved) < 2
    assert_allclose(results[0].draws.mean(axis=0), results[0].index["index"])


@pytest.mark.parametrize("months", [1, MONTHS])
def test_the_centres_are_the_means_of_many_plain_draws(months, monkeypatch):
    quotes = panel(3, ["unsurveyed", "gaps", "shops that stay", "drifting mix"]).quotes
    quotes = quotes[quotes["date"] >= PERIODS[-months]]
    centred = impute(quotes)
    monkeypatch.setattr("krimi_engine.imputation.models.interface._centre", lambda *_: None)
    plain = impute(quotes, m=1000)
    assert np.abs((centred.index["index"] - plain.index["index"]) / error_of(plain)).max() < 0.15
