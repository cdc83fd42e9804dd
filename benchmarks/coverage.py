"""How often the 95 % interval of index.csv holds the true index: `python -m benchmarks.coverage`.

Each replicate simulates new true prices on the Bavarian map and runs the default settings. Districts
of one replicate share their errors, so the Monte Carlo error comes from the spread between replicates. The
targets are 92 to 98 % in surveyed districts, at least 92 % in the others, and a slope of the surveyed
districts' index on the truth of 0.93 to 1.07.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product

import numpy as np
import pandas as pd

from benchmarks.engine import index_of, machine, print_heading, print_row
from benchmarks.faults import FAULTS, survey_with
from krimi_engine.datasets.bavaria import demo_basket
from krimi_engine.datasets.simulation import REALISTIC, TEXTBOOK, Realism, choose_surveyed, simulate_survey
from krimi_engine.imputation.options import Options
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.parallel.workers import available_cores

SURVEYED = 19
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
    "shop-sites": Scenario("Shops supply all products of their kind", replace(_JOINT_MODEL, shops=True)),
    "nonlinear": Scenario("The trend is not linear", replace(_JOINT_MODEL, nonlinear=True)),
    "no-covariates": Scenario("The covariates are unknown", covariates=()),
    "heavy-tails": Scenario("Heavy tails", replace(_JOINT_MODEL, heavy_tails=True)),
    "outlets": Scenario("The outlet mix varies", replace(_JOINT_MODEL, outlet_types=True)),
    "anisotropic": Scenario("Correlation is of another form", replace(_JOINT_MODEL, anisotropic=True)),
    "realistic": Scenario("As in the demo: most of these at once", REALISTIC, True),
}


def replicate(case: tuple[str, int], method: str, seed: int, every: int) -> pd.DataFrame:
    """The table of index.csv for one simulated survey, with the `truth`."""
    name, number = case
    rng, covariates = np.random.default_rng([seed, number, *name.encode()]), None
    if name in FAULTS:
        survey, truth = survey_with(name, rng)
    else:
        scenario, regions = SCENARIOS[name], builtin_regions("bavaria")
        keys = choose_surveyed(regions, SURVEYED, rng, scenario.favour_cities)
        survey, covariates = (
            simulate_survey(regions, _basket(every), keys, rng, scenario.realism),
            scenario.covariates,
        )
        assert survey.true_prices is not None
        weights = survey.basket["weight"] / survey.basket["weight"].sum()
        truth = 100 * (survey.true_prices / survey.true_prices.mean() @ weights).to_numpy()
    options = Options(method, seed=int(rng.integers(2**32)), covariates=covariates)
    return index_of(survey, options, cores=1).index.assign(truth=truth, replicate=number)


def _basket(every: int) -> pd.DataFrame:
    """Rents cause most of the differences, so a smaller basket keeps all of them, at the same share."""
    basket = demo_basket()
    rent = basket["code"].str.startswith("041")
    kept = rent | (np.arange(len(basket)) % every == 0)
    basket.loc[~rent, "weight"] *= basket["weight"][~rent].sum() / basket["weight"][kept & ~rent].sum()
    return basket.assign(regions=basket["regions"].clip(upper=SURVEYED))[kept]


def main() -> None:
    titles = {name: title for name, (title, _) in FAULTS.items()} | {
        name: s.title for name, s in SCENARIOS.items()
    }
    parser = argparse.ArgumentParser(description="Coverage of the true index in simulated surveys.")
    parser.add_argument("--scenarios", nargs="+", choices=titles, default=list(titles))
    parser.add_argument("--method", default=Options.method)
    parser.add_argument("--replicates", type=int, default=30, help="surveys per scenario, at least 2")
    parser.add_argument(
        "--every", type=int, default=8, metavar="N", help="of the demo's basket, every N-th product"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=available_cores())
    given = parser.parse_args()
    print(machine(given.cores))
    print(f"`{given.method}`, {given.replicates} surveys per scenario; ± is one Monte Carlo standard error.")
    print_heading("Scenario", "Surveyed %", "Others %", "Slope", "Targets")
    work = partial(replicate, method=given.method, seed=given.seed, every=given.every)
    with ProcessPoolExecutor(given.cores, mp_context=multiprocessing.get_context("spawn")) as pool:
        arriving = pool.map(work, product(given.scenarios, range(given.replicates)))
        for name in given.scenarios:
            _report(titles[name], pd.concat(islice(arriving, given.replicates)))


def _report(title: str, table: pd.DataFrame) -> None:
    table["held"] = 100.0 * table["truth"].between(table["lower"], table["upper"])
    surveyed = table[table["quotes"] > 0]
    shares = [part.groupby("replicate")["held"].mean() for part in (surveyed, table[table["quotes"] == 0])]
    # Each survey's reference errs alike for all its regions, which is no matter of the slope.
    centred = surveyed[["truth", "index"]] - surveyed.groupby("replicate")[["truth", "index"]].transform(
        "mean"
    )
    slope = centred["truth"] @ centred["index"].to_numpy() / (centred["truth"] ** 2).sum()
    met = 92 <= shares[0].mean() <= 98 and shares[1].mean() >= 92 and 0.93 <= slope <= 1.07
    cells = [f"{share.mean():.1f} ± {share.sem():.1f}" for share in shares]
    print_row([title, *cells, f"{slope:.2f}", "met" if met else "MISSED"])


if __name__ == "__main__":
    main()
