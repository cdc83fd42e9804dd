"""How often the 95 % interval of index.csv holds the true index: `python -m benchmarks.coverage`.

Each replicate simulates new true prices on the Bavarian map and surveys 19 of its 96 districts. Districts
of one replicate share their errors, so the Monte Carlo error comes from the spread between replicates.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product

import numpy as np
import pandas as pd

from benchmarks.engine import against, index_of, machine, print_heading, print_row
from krimi_engine.datasets.bavaria import demo_basket
from krimi_engine.datasets.simulation import REALISTIC, TEXTBOOK, Realism, choose_surveyed, simulate_survey
from krimi_engine.imputation.options import Options
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.parallel.workers import available_cores
from krimi_engine.validation.truth import against_truth

SURVEYED = 19
TARGET = (0.93, 0.98)
_JOINT_MODEL = replace(TEXTBOOK, shared_level=True)


@dataclass(frozen=True)
class Scenario:
    """`covariates` are those that the fit may use; None gives it the two that drive the prices."""

    title: str
    realism: Realism = _JOINT_MODEL
    favour_cities: bool = False
    covariates: tuple[str, ...] | None = None


SCENARIOS = {
    "model": Scenario("The joint model's structure holds"),
    "independent": Scenario("Products are independent", TEXTBOOK),
    "cities": Scenario("Mostly cities are surveyed", favour_cities=True),
    "nonlinear": Scenario("The trend is not linear", replace(_JOINT_MODEL, nonlinear=True)),
    "no-covariates": Scenario("The covariates are unknown", covariates=()),
    "heavy-tails": Scenario("Heavy tails", replace(_JOINT_MODEL, heavy_tails=True)),
    "outlets": Scenario("The outlet mix varies", replace(_JOINT_MODEL, outlet_types=True)),
    "anisotropic": Scenario("Correlation is of another form", replace(_JOINT_MODEL, anisotropic=True)),
    "realistic": Scenario("As in the demo: most of these at once", REALISTIC, True),
}


def replicate(
    case: tuple[str, int], methods: list[str], seed: int, m: int, every: int
) -> dict[str, dict[str, float]]:
    """Each method's scores on one simulated survey."""
    name, number = case
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([seed, number, *name.encode()])
    regions = builtin_regions("bavaria")
    keys = choose_surveyed(regions, SURVEYED, rng, scenario.favour_cities)
    survey = simulate_survey(regions, _basket(every), keys, rng, scenario.realism)
    surveyed = np.isin(regions.keys, keys)
    options = Options(m=m, seed=int(rng.integers(2**32)), covariates=scenario.covariates)
    scores = {}
    for method in methods:
        result = index_of(survey, replace(options, method=method), cores=1)
        scores[method] = against_truth(result, np.ones_like(surveyed)) | {
            "surveyed": against_truth(result, surveyed)["coverage"],
            "unsurveyed": against_truth(result, ~surveyed)["coverage"],
        }
    return scores


def _basket(every: int) -> pd.DataFrame:
    """Rents cause most of the differences, so a smaller basket keeps all of them, at the same share."""
    basket = demo_basket()
    rent = basket["code"].str.startswith("041")
    kept = rent | (np.arange(len(basket)) % every == 0)
    basket.loc[~rent, "weight"] *= basket["weight"][~rent].sum() / basket["weight"][kept & ~rent].sum()
    return basket.assign(regions=basket["regions"].clip(upper=SURVEYED))[kept]


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage of the true index in simulated surveys.")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--methods", nargs="+", default=["krimi-joint", "krimi"])
    parser.add_argument("--replicates", type=int, default=80, help="surveys per scenario, at least 2")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep every N-th product")
    parser.add_argument("-m", type=int, default=Options().m)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=available_cores())
    given = parser.parse_args()

    print(machine(given.cores))
    print(f"{given.replicates} surveys per scenario, m = {given.m}; ± is one Monte Carlo standard error.")
    print_heading("Scenario", "Method", "Coverage %", "Surveyed", "Unsurveyed", "RMSE", "Width", "Target")
    work = partial(replicate, methods=given.methods, seed=given.seed, m=given.m, every=given.every)
    with ProcessPoolExecutor(given.cores, mp_context=multiprocessing.get_context("spawn")) as pool:
        arriving = pool.map(work, product(given.scenarios, range(given.replicates)))
        for name in given.scenarios:
            replicates = list(islice(arriving, given.replicates))
            for method in given.methods:
                _report(SCENARIOS[name], method, pd.DataFrame([scores[method] for scores in replicates]))


def _report(scenario: Scenario, method: str, scores: pd.DataFrame) -> None:
    shares = [
        f"{100 * scores[column].mean():.1f} ± {100 * scores[column].sem():.1f}"
        for column in ("coverage", "surveyed", "unsurveyed")
    ]
    sizes = [f"{np.sqrt((scores['index_rmse'] ** 2).mean()):.2f}", f"{scores['width'].mean():.2f}"]
    low, high = TARGET
    target = against(f"{100 * low:.0f} to {100 * high:.0f}", low <= scores["coverage"].mean() <= high)
    print_row([scenario.title, f"`{method}`", *shares, *sizes, target if method == "krimi-joint" else ""])


if __name__ == "__main__":
    main()
