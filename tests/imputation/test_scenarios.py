"""With nothing but the defaults, the basket stays whole and the intervals are honest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krimi_engine
from benchmarks.faults import World, survey_with
from krimi_engine.indices.comparison import compare
from krimi_engine.io.maps.reading import read_regions
from tests.imputation.surveys import codes, grid_map, key, note, quote_table


def impute(survey, method="mi", **options):
    return krimi_engine.impute(survey, method, cores=1, **options)


def everywhere(fault, seed=0):
    """A world in which every district is surveyed, so that only the within variance counts."""
    from benchmarks.faults import FAULTS

    world = World.plain(np.random.default_rng(seed))
    world.quoted[:] = True
    FAULTS[fault][1](world)
    return world


def coverage(result, truth):
    return ((result.index["lower"] <= truth) & (truth <= result.index["upper"])).mean()


def test_goods_that_cost_the_same_everywhere_stay_and_only_the_thesis_drops_them():
    world = World.plain(np.random.default_rng(0))
    world.logs[18:], world.errors = 2, 0.1 * world.rng.standard_normal((*world.logs.shape, 10))
    world.quoted = np.ones(world.errors.shape, dtype=bool)
    slopes = [
        np.polyfit(world.true_index(), impute(world.survey(), screening=rules).index["index"], 1)[0]
        for rules in ("keep", "thesis")
    ]
    assert slopes[0] == pytest.approx(1, abs=0.07)
    assert slopes[1] > 1.2


@pytest.mark.parametrize("options", [{}, {"screening": "thesis"}, {"min_quotes": 20}])
def test_a_groups_given_weight_stays_in_it(options):
    result = impute(survey_with("thin-housing", np.random.default_rng(0))[0], **options)
    assert result.weights[result.imputation.basket["group"] == "g0"].sum() == pytest.approx(0.3)
    assert len(result.weights) == (20 if options else 24)
    assert result.basket_shares["missing"] == pytest.approx(0.2 if options else 0)


def test_the_weight_of_an_unquoted_product_goes_to_its_nearest_relatives():
    quotes = pd.DataFrame({"region": key(0), "product": ["rye", "rice", "beef", "rent"], "price": 1.0})
    codes = ["01.1.1.3", "01.1.1.1", "01.1.2.1", "04.1.1.0", "01.1.1.4", "07.1.1.0"]
    basket = pd.DataFrame(
        {"product": [*quotes["product"], "cake", "car"], "coicop": codes, "weight": [1, 3, 2, 2, 2, 10]}
    )
    weights = krimi_engine.load(quotes, grid_map(2), basket).basket["weight"]
    assert weights.to_dict() == pytest.approx({"rye": 3, "rice": 9, "beef": 4, "rent": 4})


def test_a_national_price_keeps_its_weight_without_a_quote():
    quotes = quote_table(np.array([[[8.0], [9], [11], [12]]]), range(4))
    basket = pd.DataFrame({"product": ["P000", "stamps"], "weight": 1, "national": ["no", "yes"]})
    result = impute(krimi_engine.load(quotes, grid_map(2), basket))
    assert_allclose(result.index["index"], [90, 95, 105, 110])
    assert result.basket_shares == pytest.approx(
        {"observed": 0.5, "imputed": 0, "assumed": 0, "national": 0.5, "missing": 0}
    )


def test_one_quote_fewer_changes_little():
    survey = survey_with("few-quotes", np.random.default_rng(0))[0]
    quotes = survey.quotes.drop(columns="row")
    before, after = (
        impute(krimi_engine.load(rows, "bavaria"), "kriging").index["index"] for rows in (quotes, quotes[1:])
    )
    assert np.corrcoef(before, after)[0, 1] > 0.99


def test_quantities_give_their_lowe_index_and_cost():
    survey = survey_with("quantities", np.random.default_rng(0))[0]
    result = impute(survey)
    table = result.imputations
    cost = (
        (table["price"] * table["product"].map(survey.basket["quantity"]))
        .groupby([table["imputation"], table["region"]])
        .sum()
        .unstack()
    )
    assert_allclose(result.index["index"], 100 * cost.div(cost.mean(axis=1), axis=0).mean())
    assert_allclose(result.index["cost"], cost.mean())
    assert (result.index["cost_lower"] < result.index["cost"]).all()


def test_shops_enter_the_within_variance_and_without_them_a_note_says_what_is_assumed():
    world = everywhere("shops")
    known = impute(world.survey())
    # Three shops with an effect of 5 %, and 24 products that scatter by 10 % in each.
    assert known.index["within"].mean() == pytest.approx(25 / 3 + 100 / 72, rel=0.25)
    assert 0.9 <= coverage(known, world.true_index()) <= 0.99
    world.labels.clear()
    unknown = impute(world.survey())
    assert coverage(unknown, world.true_index()) < 0.7
    assert "shops-unknown" in codes(unknown) - codes(known)


def test_the_joint_model_does_not_take_one_expensive_shop_for_its_region():
    rng = np.random.default_rng(0)
    logs = (
        0.01 * rng.standard_normal((30, 25, 1))
        + 0.06 * rng.standard_normal((25, 5))
        + 0.03 * rng.standard_normal((30, 25, 5))
    )
    logs[:15, 12, 0] = 0.15
    logs[15:, 12], logs[:, 12, 1:] = np.nan, np.nan
    quotes = quote_table(np.exp(logs), range(25))
    quotes["outlet"] = quotes.groupby(["region", "product"]).cumcount()
    imputed = [
        np.log(
            impute(krimi_engine.load(rows, grid_map(5)), "krimi-joint", m=60).imputation.prices[15:, :, 12]
        ).mean()
        for rows in (quotes, quotes.drop(columns="outlet"))
    ]
    assert imputed[0] < 0.05 < 0.08 < imputed[1]


def test_the_outlet_mix_is_taken_out_and_the_raw_means_stay_on_show():
    world = everywhere("outlet-mix")
    result, truth = impute(world.survey()), world.true_index()
    errors = result.index[["index", "index_unadjusted"]].sub(truth, axis=0).std()
    assert errors["index"] < 1.5 < 4 < errors["index_unadjusted"]
    raw = result.imputations.groupby(["region", "product"])["raw_price"].first()
    assert_allclose(raw, world.survey().quotes.groupby(["region", "product"])["price"].mean())


@pytest.mark.parametrize("factor", [3, 10, 1000])
def test_a_wild_quote_is_named_with_its_effect_and_spoils_no_other_region(factor):
    world = World.plain(np.random.default_rng(1))
    world.with_rents(1)
    home = world.surveyed[0]
    world.errors[0, home, 0] = world.errors[0, home, 1:].mean()
    clean = impute(world.survey(), "kriging").index
    world.errors[0, home, 0] += np.log(factor)
    result = impute(world.survey(), "kriging")
    moved = result.index["index"] - clean["index"]
    assert moved.drop(home).abs().max() < 0.4
    assert (result.index["within"] / clean["within"]).drop(home).max() < 1.3
    worst = result.review.iloc[0]
    assert (worst["region"], worst["product"]) == (clean["region"][home], "p00")
    assert worst["effect"] == pytest.approx(moved[home], rel=0.15)
    assert f"row {worst['row']}" in note(result, "influential-quotes")


def test_a_survey_of_cities_warns_and_widens_unasked():
    survey = survey_with("cities-only", np.random.default_rng(0))[0]
    default, unaware = impute(survey), impute(survey, covariates=["income", "log_density"])
    assert "urban" in note(default, "covariate-effect-unknown")
    cities = default.index["quotes"] > 0
    assert (default.index["total"] / unaware.index["total"])[cities].min() > 2
    assert "covariate-effect-unknown" not in codes(impute(survey_with("rents", np.random.default_rng(0))[0]))


def test_without_repeated_quotes_nothing_is_certain():
    world = everywhere("single-quotes")
    result = impute(world.survey())
    assert result.index["within"].isna().all()
    assert coverage(result, world.true_index()) > 0.92
    order = result.index.sort_values("index")["region"]
    assert compare(result, order.iloc[-1], order.iloc[0]).verdict == "likely-higher"


def test_sampling_error_is_counted_once_and_auto_steadies_the_digits():
    survey = survey_with("rents", np.random.default_rng(0))[0]
    few, steady = impute(survey), impute(survey, m="auto")
    assert (steady.index["within"][steady.index["quotes"] == 0] == 0).all()
    assert (steady.index["mc_error"] < 0.1 * np.sqrt(steady.index["total"])).all()
    assert "monte-carlo-error" in codes(few) - codes(steady)
    unsurveyed = few.index["quotes"] == 0
    scores = (impute(survey, seed=1).index["index"] - few.index["index"]) / (
        np.sqrt(2) * few.index["mc_error"]
    )
    assert scores[unsurveyed].std() == pytest.approx(1, abs=0.3)


def test_quote_weights_and_the_median():
    quotes = quote_table(np.array([[[1.0, 2, 3.5], [2, 2.5, 3], [2, 2, 3], [2, 3, 3]]]), range(4))
    weighted = krimi_engine.load(quotes.assign(quote_weight=[1, 1, 3] * 4), grid_map(2))
    assert impute(weighted).imputation.prices[0, 0, 0] == pytest.approx(13.5 / 5)
    assert impute(weighted, elementary="median").imputation.prices[0, 0, 0] == 3.5
    assert impute(krimi_engine.load(quotes, grid_map(2)), elementary="median").imputation.prices[0, 0, 0] == 2


@pytest.mark.parametrize("count", [3, 4, 9])
def test_the_median_has_its_sampling_variance(count):
    logs = 0.1 * np.random.default_rng(0).standard_normal((60, 49, count))
    imputation = impute(
        krimi_engine.load(quote_table(np.exp(logs), range(49)), grid_map(7)), elementary="median", m=2
    ).imputation
    assert imputation.sampling_variance.mean() == pytest.approx(np.median(logs, axis=2).var(), rel=0.08)


def test_on_pure_noise_the_verdict_seldom_claims_a_lead():
    claims = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        logs = 0.05 * rng.standard_normal((36, 1)) + 0.03 * rng.standard_normal((6, 36, 2))
        survey = krimi_engine.load(quote_table(np.exp(logs), range(36)), grid_map(6))
        claims += not krimi_engine.validate(
            survey, methods=["krimi", "kriging"], folds=3, cores=1
        ).validation.verdict.tied
    assert claims <= 2


def test_the_two_markets_of_nuwara_eliya_give_intervals_that_overlap(external_data):
    folder = external_data / "surveys" / "sri-lanka"
    quotes = pd.read_csv(folder / "prices.csv")
    market, found = quotes["lon"].astype(str) + quotes["lat"].astype(str), []
    for kept in market[quotes["region"] == "LK-23"].unique():
        survey = krimi_engine.load(
            quotes[(quotes["region"] != "LK-23") | (market == kept)], folder / "regions.geojson"
        )
        found.append(krimi_engine.impute(survey).index.set_index("region").loc["LK-23"])
    assert len(found) == 2
    assert max(row["lower"] for row in found) < min(row["upper"] for row in found)


def test_the_markets_of_a_district_differ_by_as_much_as_their_intervals_say(external_data):
    """Imputed prices follow the market that was quoted, and so share its error."""
    folder = external_data / "surveys" / "sri-lanka"
    quotes, regions = pd.read_csv(folder / "prices.csv"), read_regions(folder / "regions.geojson")
    market, scores = quotes["lon"].astype(str) + quotes["lat"].astype(str), []
    for region, markets in market.groupby(quotes["region"]).unique().items():
        if len(markets) == 2:
            alone = (quotes[(quotes["region"] != region) | (market == kept)] for kept in markets)
            one, other = (
                krimi_engine.impute(krimi_engine.load(each, regions)).index.set_index("region").loc[region]
                for each in alone
            )
            scores.append((one["index"] - other["index"]) / np.sqrt(one["total"] + other["total"]))
    assert len(scores) == 7
    assert 0.005 < stats.chi2.sf(np.square(scores).sum(), len(scores)) < 0.995
