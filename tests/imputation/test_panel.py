"""Learning from earlier periods."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krimi_engine
from krimi_engine.imputation.models.panel import kriging
from krimi_engine.imputation.models.panel import posterior as persistence
from krimi_engine.imputation.models.panel.draws import draw_deviations, mean_deviations
from krimi_engine.imputation.models.panel.model import PanelModel
from krimi_engine.imputation.options import Options, afresh
from krimi_engine.imputation.prepared.prices import prepare_prices
from krimi_engine.parallel.workers import Cores
from krimi_engine.spatial.fields import contrast_variance
from tests.imputation.surveys import codes, grid_map, key

MAP = grid_map(4)


def panel(seed=0, months=12, products=8, regions=16, inflation=0.01):
    """Lasting deviations of 10 %, and 2 % that pass."""
    rng = np.random.default_rng(seed)
    permanent = 0.08 * rng.standard_normal((regions, 1)) + 0.06 * rng.standard_normal((regions, products))
    logs = (
        permanent
        + inflation * np.arange(months)[:, None, None]
        + 0.02 * rng.standard_normal((months, regions, products))
    )
    month, region, product = np.indices(logs.shape).reshape(3, -1)
    columns = {
        "date": [f"{2023 + at // 12}-{at % 12 + 1:02}" for at in month],
        "region": list(map(key, region)),
    }
    return pd.DataFrame(
        {
            **columns,
            "product": [f"P{n}" for n in product],
            "group": product % 2 + 20,
            "price": np.exp(logs.ravel()),
        }
    )


def lapsed(quotes, since="2023-10"):
    return quotes[(quotes["region"] >= key(4)) | (quotes["date"] < since)]


def impute(quotes, reading=None, **options):
    return krimi_engine.impute(krimi_engine.load(quotes, MAP, **reading or {}), cores=1, **options)


def test_the_kalman_filter_gives_the_dense_likelihood():
    rng, times = np.random.default_rng(0), np.array([0, 1, 2, 5, 6, 18.0])
    values, seen = (
        rng.standard_normal((3, 6)),
        np.array([[1] * 6, [0, 1, 0, 1, 1, 0], [0] * 5 + [1]], dtype=bool),
    )
    stretch = np.array([1.0, 20.0, 100.0])
    squares, determinants = persistence.kalman_likelihood(values, seen, stretch, times)
    for point in (0, 77, 335):
        autoregressive = persistence._AUTOREGRESSIVE[point]
        decay = 0.5 ** (np.abs(times[:, None] - times) / persistence._HALF_LIFE[point])
        changing = autoregressive * decay + (1 - autoregressive) * np.eye(6)
        for series, known in enumerate(seen):
            whole = stretch[series] * persistence._PERMANENT[point] + changing
            covariance, y = whole[np.ix_(known, known)], values[series, known]
            assert squares[series, point] == pytest.approx(y @ np.linalg.solve(covariance, y), rel=1e-3)
            assert determinants[series, point] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-3)


@pytest.mark.parametrize("rotating", [False, True])
def test_the_draws_have_the_dense_gaussian_conditional(rotating):
    quotes = panel(months=4, products=3, regions=6)
    if rotating:
        visits = {"01": (0, 1, 2, 3), "02": (0, 4, 5), "03": (0, 1, 2), "04": (0, 3, 4, 5)}
        wanted = [f"2023-{month}{key(region)}" for month, regions in visits.items() for region in regions]
        quotes = quotes[(quotes["date"] + quotes["region"]).isin(wanted)]
    survey, options = krimi_engine.load(quotes.sample(frac=0.8, random_state=1), grid_map(3)), Options()
    fit = PanelModel(4).fit(prepare_prices(survey, options), Cores(1), afresh).posterior
    assert fit.precision.slots.rotating == rotating
    design, slopes = np.random.default_rng(0).standard_normal((9, 2)), np.array([0.01, 0, 0.002])
    fit = replace(
        fit,
        decompositions=replace(fit.decompositions, design=design),
        detrended=replace(fit.detrended, slope_variance=slopes),
    )
    (permanent, shares), count, times = fit.parameters(1), 3000, fit.data.times
    repeated = (part[np.zeros(count, dtype=int)] for part in (permanent, shares))
    draws = np.concatenate(
        [found[0] for _, found in draw_deviations(fit, tuple(repeated), slice(None), Cores(1))]
    ).reshape(count, -1)

    def spatial(structure, row):
        field = fit.decompositions.fields[structure.spatial[0, row].argmax()]
        share = structure.spatial[0, row].max()
        return share * field.root.T @ field.root / contrast_variance(field.surveyed_covariance) + (
            1 - share
        ) * np.eye(9)

    groups, prior = fit.data.groups, np.zeros((3, 9, 4, 3, 9, 4))
    roots = [
        np.sqrt(permanent.variances[0, 0, :, None, None]) * np.ones((4, 1)),
        permanent.autoregressive_root(times)[0],
    ]
    roots.append(np.sqrt(permanent.variances[0, 2, :, None, None]) * np.eye(4))
    for part, root in enumerate(roots):
        level, group = shares.level[0, part, groups], shares.group[0, part, groups]
        loadings = [
            np.sqrt(level),
            *(np.sqrt(group) * (groups == g) for g in (0, 1)),
            *np.diag(np.sqrt(1 - level - group)),
        ]
        for row, loading in enumerate(loadings):
            between = spatial(shares.permanent, row) if part == 0 else spatial(shares.changing, part - 1)
            prior += np.einsum("j,k,rs,jtc,kuc->jrtksu", loading, loading, between, root, root)
    prior += np.einsum("jk,rs,tu->jrtksu", np.diag(slopes), design @ design.T, np.ones((4, 4)))
    prior += 1e3 * np.einsum("jk,rs,tu->jrtksu", np.eye(3), np.ones((9, 9)), np.eye(4))
    seen = np.zeros((3, 9, 4), dtype=bool)
    seen[:, fit.decompositions.surveyed] = fit.data.seen
    prior, seen = prior.reshape(108, 108), seen.ravel()
    noise = np.diag(fit.precision.outlier_variance[fit.data.seen])
    gain = np.linalg.solve(prior[np.ix_(seen, seen)] + noise, prior[seen]).T
    covariance = prior - gain @ prior[seen]
    spread = np.sqrt(covariance.diagonal()[~seen])
    centres = mean_deviations(fit, (permanent, shares), slice(None), Cores(1))[0].ravel()
    assert np.abs((centres - gain @ fit.data.deviations[fit.data.seen])[~seen] / spread).max() < 0.05
    assert_allclose(
        np.cov(draws.T)[np.ix_(~seen, ~seen)] / np.outer(spread, spread),
        covariance[np.ix_(~seen, ~seen)] / np.outer(spread, spread),
        atol=0.12,
    )


def test_a_rotating_panel_takes_few_steps_and_a_series_leaves_todays_draws_as_they_are(monkeypatch):
    survey = krimi_engine.demo("demo-months")
    monkeypatch.setattr(kriging, "_MAX_ITERATIONS", 13)
    today, series = (krimi_engine.impute(survey, m=4, periods=asked) for asked in (None, "all"))
    assert "not-converged" not in codes(today)
    assert_allclose(today.imputation.prices, series.imputation.prices, rtol=1e-4)


def test_a_strong_trend_does_not_count_as_scatter_in_regions_never_visited():
    income = np.random.default_rng(1).standard_normal(64)
    regions = grid_map(8, income=income)
    quotes = panel(months=6, regions=40)
    quotes["price"] *= np.exp(0.3 * quotes["region"].map(dict(zip(map(key, range(64)), income, strict=True))))
    result = krimi_engine.impute(
        krimi_engine.load(quotes, regions), covariates=["income"], periods="all", m=100
    )
    logs = np.log(result.imputation.series.tables[0].prices).mean(axis=0)
    # `panel` scatters the mean of eight products by 8.3 %.
    assert np.median(logs.std(axis=0)[40:]) == pytest.approx(0.083, rel=0.25)
    assert np.polyfit(income[40:], logs.mean(axis=0)[40:], 1)[0] == pytest.approx(0.3, abs=0.04)


def test_a_lapsed_region_is_told_by_its_past():
    quotes = panel()
    truth = impute(quotes, method="regression").index["index"][:4]
    learned, alone = (impute(lapsed(quotes), history=count) for count in (24, 0))
    assert (
        (learned.index["index"][:4] - truth).abs().max()
        < 2.5
        < (alone.index["index"][:4] - truth).abs().max()
    )
    assert learned.index["between"][:4].max() < alone.index["between"][:4].min() / 4
    assert ("history" in codes(learned), "one-period" in codes(alone)) == (True, True)


def test_without_history_the_result_is_that_of_the_period_alone():
    quotes = lapsed(panel())
    alone = impute(quotes[quotes["date"] == "2023-12"].drop(columns="date"), iterations=20).index
    pd.testing.assert_frame_equal(impute(quotes, history=0, iterations=20).index, alone)


def test_a_run_for_a_period_never_sees_a_later_quote():
    quotes = lapsed(panel(), "2023-07")
    changed = quotes.assign(
        price=quotes["price"].mask(quotes["date"] > "2023-09", np.arange(1.0, len(quotes) + 1))
    )
    first, *others = (
        impute(rows, {"period": "2023-09"}, periods="all")
        for rows in (quotes, changed, quotes[quotes["date"] <= "2023-09"])
    )
    sliced = krimi_engine.impute(krimi_engine.load(quotes, MAP).until("2023-09"), periods="all")
    for other in (*others, sliced):
        pd.testing.assert_frame_equal(other.series.table, first.series.table)


@pytest.mark.parametrize("method", ["krimi-joint", "kriging", "mi"])
def test_the_series_shows_inflation_and_ends_with_the_index(method):
    result = impute(lapsed(panel()), method=method, periods="2023-03:2023-12")
    table = result.tables()["index-by-period"]
    assert list(table.columns[:9]) == [
        "period",
        "region",
        "name",
        "index",
        "lower",
        "upper",
        "level",
        "level_lower",
        "level_upper",
    ]
    means = table.groupby("period")[["index", "level"]].mean()
    assert_allclose(means["index"], 100)
    assert_allclose(
        means["level"], 100 * np.exp(0.01 * np.arange(10)), rtol=0.008 if method == "krimi-joint" else 0.04
    )
    assert_allclose(table[["index", "lower"]].tail(16), result.index[["index", "lower"]])
    assert table["uses_later_periods"].sum() == (9 * 16 if method == "krimi-joint" else 0)
    pd.testing.assert_frame_equal(impute(lapsed(panel()), method=method).index, result.index, atol=1e-3)


def test_a_change_is_surer_than_its_two_levels():
    result = impute(panel()[lambda rows: rows["region"] != key(5)], periods="all", m=60)
    change, last = result.tables()["change"].iloc[5], result.series.table.iloc[-11]
    assert change["percent_lower"] < 100 * np.expm1(0.11) < change["percent_upper"]
    assert change["percent_upper"] - change["percent_lower"] < (last["level_upper"] - last["level_lower"]) / 2


def test_other_packs_a_new_currency_and_gaps_leave_the_index_alone():
    quotes = lapsed(panel()).assign(unit="1 kg", currency="EUR")
    old, expected = quotes["date"] < "2023-06", impute(quotes, periods="all")
    packs = quotes.assign(unit=quotes["unit"].mask(old, "500 g"), price=quotes["price"] / (1 + old))
    assert_allclose(
        impute(packs, periods="all").series.table["level"], expected.series.table["level"], rtol=1e-3
    )
    renamed = impute(
        quotes.assign(currency=quotes["currency"].mask(old, "HRK"), price=quotes["price"] * (1 + 6.5 * old)),
        periods="all",
    )
    assert_allclose(renamed.index["index"], expected.index["index"], rtol=1e-3)
    assert "series-unlinked" in codes(renamed)
    assert renamed.series.table["level"].tail(16).isna().all()
    seasonal = impute(
        quotes[~(old & (quotes["product"] == "P0")) & (quotes["date"] != "2023-08")], periods="all"
    )
    assert seasonal.series.table["level"].tail(16).mean() == pytest.approx(111.6, abs=1.5)
    assert "product-gaps" in codes(seasonal)


@pytest.mark.parametrize("correlation", ["gaussian", "spherical", "neighbours"])
def test_two_periods_a_year_apart_help_under_any_correlation(correlation):
    quotes = panel(months=13)
    quotes = quotes[quotes["date"].str.endswith("-01")]
    truth = impute(quotes, method="regression").index["index"][:4]
    assert (impute(lapsed(quotes), correlation=correlation, m=50).index["index"][:4] - truth).abs().max() < 4


def test_the_result_does_not_depend_on_the_cores():
    survey = krimi_engine.load(lapsed(panel()), MAP)
    pd.testing.assert_frame_equal(
        *(krimi_engine.impute(survey, cores=cores).index for cores in (1, 2)), check_exact=True
    )


def test_validation_hides_the_latest_periods_and_carries_prices_forward():
    survey = krimi_engine.load(panel(), MAP)
    scores = krimi_engine.validate(survey, methods=["krimi-joint"], hide="latest", m=20, cores=1).tables()[
        "scores"
    ]
    errors = scores.set_index("method")["price_rmse"]
    assert errors["carry-forward"] == pytest.approx(2 * np.sqrt(2), rel=0.2)
    assert errors["krimi-joint"] < errors["carry-forward"] < errors["mean"] / 2
    whole = krimi_engine.validate(survey, methods=["krimi-joint"], m=20, cores=1).tables()["scores"]
    assert whole["price_rmse"].min() > 6
    with pytest.raises(krimi_engine.InputError, match="Hiding the last 3 periods"):
        krimi_engine.validate(replace(survey, history=None), hide="latest")


def test_the_built_in_panel_is_exported_and_repeated(krimi, tmp_path):
    flags = ["--example", "demo-months", "--period", "2025-06", "--periods", "2025-01:", "-m", 4]
    assert krimi("impute", *flags, "--export", "report,xlsx", "--out", tmp_path / "a")[0] == 0
    assert krimi("impute", "--config", tmp_path / "a" / "run.json", "--out", tmp_path / "b")[0] == 0
    first, again = (pd.read_csv(tmp_path / name / "index-by-period.csv") for name in "ab")
    assert first.equals(again) and first["simulated"].all() and first["period"].nunique() == 6
    assert "From January 2025 to June 2025" in (tmp_path / "a" / "report.html").read_text("utf-8")
    assert len(pd.read_excel(tmp_path / "a" / "index.xlsx", "By period", engine="calamine")) == len(first)


@pytest.mark.parametrize("asked", ["2023-05", "2023-09:2023-03", "2020-01:2023-03"])
def test_unusable_periods_are_refused(asked):
    with pytest.raises(krimi_engine.InputError, match="period"):
        impute(panel(), periods=asked)
