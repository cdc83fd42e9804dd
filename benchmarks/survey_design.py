"""Does surveying the advised districts pay? Survey them in a simulation, impute again, and measure.

Run with `python -m benchmarks.survey_design`. The prices of all Bavarian districts are simulated and those
of most are hidden. The advice sees 20 imputations; each plan is then judged by a new fit with many more.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.datasets.bavaria import demo_basket
from krimi_engine.datasets.simulation import choose_surveyed, simulate_survey
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.lowe import lowe_index
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.survey_design import advise_survey
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.survey.model import Survey

SURVEYS = 48
PRODUCTS = 30
SURVEYED = 20
ADDED = 5
JUDGING_IMPUTATIONS = 100


def fitted(everywhere: Survey, surveyed: list[str], m: int, seed: int) -> IndexResult:
    quotes = everywhere.quotes[everywhere.quotes["region"].isin(surveyed)].reset_index(drop=True)
    return compute_index(run_imputation(replace(everywhere, quotes=quotes), Options(m=m, seed=seed)))


def variance_and_error(result: IndexResult) -> tuple[float, float]:
    """The sums over the map of the total variance, and of the squared distance from the true index."""
    prices = result.survey.true_prices
    assert prices is not None
    true_prices = prices[result.imputation.basket.index].to_numpy().T[:, None]
    truth, _ = lowe_index(true_prices, result.weights, np.full(len(prices), 1 / len(prices)))
    return float(result.pooled.total.sum()), float(((result.pooled.estimate - truth) ** 2).sum())


def one_survey(seed: int) -> list[dict[str, object]]:
    rng, regions = np.random.default_rng(seed), builtin_regions("bavaria")
    basket = demo_basket().nlargest(PRODUCTS, "weight").assign(regions=len(regions), quotes=4 * len(regions))
    everywhere = simulate_survey(regions, basket, regions.keys, rng)
    surveyed = choose_surveyed(regions, SURVEYED, rng)
    advice = advise_survey(fitted(everywhere, surveyed, 20, seed))
    plans = {
        "advised": advice.plan.index[:ADDED],
        "random": rng.choice(advice.ranking.index, ADDED, replace=False),
        "last of the ranking": advice.ranking.index[-ADDED:],
    }
    before = variance_and_error(fitted(everywhere, surveyed, JUDGING_IMPUTATIONS, seed + SURVEYS))
    rows: list[dict[str, object]] = []
    for name, added in plans.items():
        after = variance_and_error(
            fitted(everywhere, [*surveyed, *added], JUDGING_IMPUTATIONS, seed + SURVEYS)
        )
        rows.append(
            {
                "plan": name,
                "expected cut": advice.plan["cut"].iloc[ADDED - 1] if name == "advised" else np.nan,
                "cut in variance": 1 - after[0] / before[0],
                "cut in true squared error": 1 - after[1] / before[1],
            }
        )
    return rows


def main() -> None:
    found = pd.DataFrame([row for seed in range(SURVEYS) for row in one_survey(seed)])
    print(f"{ADDED} districts added to {SURVEYED}, in per cent, over {SURVEYS} simulated surveys")
    print((100 * found.groupby("plan", sort=False).agg(["mean", "sem"])).round(1).to_string())
    cuts = {name: rows.filter(like="cut in").to_numpy() for name, rows in found.groupby("plan", sort=False)}
    for name in list(cuts)[1:]:
        lead = pd.DataFrame(100 * (cuts["advised"] - cuts[name]), columns=["variance", "true squared error"])
        print(f"\nLead of the advised plan over {name}, survey by survey")
        print(lead.agg(["mean", "sem"]).round(1).to_string())


if __name__ == "__main__":
    main()
