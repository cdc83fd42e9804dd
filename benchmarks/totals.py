"""Accuracy of spatial Chow-Lin against true district figures, and the level of its intervals.

Run `python -m benchmarks.totals`. Spain needs KRIMI_EXTERNAL_DATA.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.measure import best_seconds, external_data
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.tools.totals.districts import spatial_weights
from krimi_engine.tools.totals.example import EXAMPLE_INDICATORS, EXAMPLE_OPTIONS, example_input
from krimi_engine.tools.totals.inputs import DisaggregationInput, read_input
from krimi_engine.tools.totals.options import ESTIMATORS, DisaggregationOptions
from krimi_engine.tools.totals.run import disaggregate

SIMULATIONS = 40


def report(name: str, given: DisaggregationInput, options: DisaggregationOptions) -> None:
    result = disaggregate(given, options)
    assert result.accuracy is not None
    print(f"\n{name}: {', '.join(options.indicators)}; size {options.size}; weights {result.options.weights}")
    print(result.accuracy.round(2).to_string(index=False))
    print(result.sensitivity[["weights", "rho", "rmse", "mae", "mape"]].round(2).to_string(index=False))
    print(f"95 % intervals cover {result.coverage:.1%}")
    print(f"Negative estimates: {(result.estimates['estimate'] < 0).sum()}")


def every_choice_of_indicators(given: DisaggregationInput) -> None:
    """Shows whether the example's result hangs on its three indicators."""
    choices = [names for count in range(6) for names in combinations(EXAMPLE_INDICATORS, count)]
    results = [disaggregate(given, replace(EXAMPLE_OPTIONS, indicators=names)) for names in choices]
    contests = [result.against_truth for result in results if result.against_truth]
    mapes = [contest.model.mape or 0 for contest in contests]
    wins = sum(contest.model_wins for contest in contests)
    print(f"\nOf all {len(choices)} choices of indicators, {wins} beat the split by every measure.")
    print(f"Their MAPE runs from {min(mapes):.2f} to {max(mapes):.2f} %.")


def simulated_coverage(given: DisaggregationInput) -> None:
    """Data from the model itself, on Germany's districts and with the whole procedure left to choose."""
    regions, rng = given.regions, np.random.default_rng(0)
    people, parent = regions.covariates["population"], regions.labels["parent"]
    indicators = regions.covariates[list(EXAMPLE_OPTIONS.indicators)]
    trend = ((indicators - indicators.mean()) / indicators.std()).to_numpy() @ [0.6, 0.4, 0.0]
    weights = spatial_weights(regions, "contiguity")[0]
    print(f"\nCoverage of 95 % intervals in {SIMULATIONS} simulations each")
    for rho in (0.0, 0.7):
        covered: dict[str, list[float]] = {name: [] for name in ESTIMATORS}
        spread = sparse.csc_array(sparse.eye_array(len(regions)) - rho * weights)
        for _ in range(SIMULATIONS):
            truth = spsolve(spread, 20 + trend + rng.standard_normal(len(regions)))
            means = (people * truth).groupby(parent).sum() / people.groupby(parent).sum()
            for name, shares in covered.items():
                result = disaggregate(
                    DisaggregationInput(regions, means), replace(EXAMPLE_OPTIONS, estimator=name)
                )
                shares.append(replace(result, truth=truth).coverage or 0)
        table = pd.DataFrame(covered).agg(["mean", "sem"])
        print(f"rho {rho}:", *(f"{name} {row['mean']:.1%} ± {row['sem']:.1%}" for name, row in table.items()))


def main() -> None:
    germany = example_input()
    report("Germany, income per head", germany, EXAMPLE_OPTIONS)
    print(f"It takes {best_seconds(lambda: disaggregate(germany, EXAMPLE_OPTIONS)):.2f} s")
    every_choice_of_indicators(germany)
    if folder := external_data():
        folder /= "totals"
        regions = read_regions(folder / "spain-regions.geojson")
        spain = read_input(regions, "parent", folder / "spain-gdp-2004.csv", truth=folder / "spain-truth.csv")
        both = ("population", "log_density")
        for indicators, size in ((both[1:], "population"), (both, "population"), (both, None)):
            report("Spain, GDP", spain, DisaggregationOptions(indicators=indicators, size=size))
    simulated_coverage(germany)


if __name__ == "__main__":
    main()
