"""Simulated panels: coverage of index and change, and time and memory: `python -m benchmarks.panels`."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.engine import against, index_of, machine, print_heading, print_row
from benchmarks.measure import best_seconds, in_fresh_process
from krimi_engine.datasets.bavaria import Rotation, panel_basket, simulate_panel
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.indices.series import index_series
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.parallel.workers import available_cores

_SMALL = Rotation(months=12, core=5, waves=3, wave_size=10)
# 80 regions × 200 products × 24 months, with about 100,000 quotes.
_LARGE = Rotation(months=24, core=0, waves=4, wave_size=20, quotes_per_cell=1)
_MAX_PASSES, _MAX_GB = 10, 1.5


def coverage(seed: int, rotation: Rotation = _SMALL, products: int = 20) -> dict[str, float]:
    """The per cent of 95 % intervals that hold the truth, in one panel."""
    survey, truth = simulate_panel(
        builtin_regions("bavaria"), panel_basket(products), rotation, np.random.default_rng(seed)
    )
    result = compute_index(run_imputation(survey, Options(periods="all", seed=seed)))
    series = index_series(result)
    assert series is not None
    table, change = series.table, series.change(survey.periods[0], survey.period)
    index = 100 * (truth / truth.mean(axis=1, keepdims=True)) @ result.weights
    level = 100 * (truth / truth[0].mean(axis=0)) @ result.weights
    truths = {
        "Index": (index.ravel(), table["lower"], table["upper"]),
        "Level": (level.ravel(), table["level_lower"], table["level_upper"]),
        "Change of prices": (
            100 * (level[-1] / level[0] - 1),
            change["percent_lower"],
            change["percent_upper"],
        ),
        "Change of the index": (index[-1] - index[0], change["points_lower"], change["points_upper"]),
    }
    return {
        name: 100 * float(((low <= true) & (true <= high)).mean())
        for name, (true, low, high) in truths.items()
    }


def _large_seconds(months: int) -> float:
    rng = np.random.default_rng(0)
    survey, _ = simulate_panel(
        builtin_regions("bavaria"), panel_basket(200), replace(_LARGE, months=months), rng
    )
    return best_seconds(lambda: index_of(survey, Options(), available_cores()), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage, time and memory on simulated panels.")
    parser.add_argument("--replicates", type=int, default=30)
    given = parser.parse_args()
    print(machine(available_cores()))
    print_heading("Sample", "Interval of", "Coverage %", "Target")
    for sample, rotation in (("At random", replace(_SMALL, favour_cities=False)), ("Mostly cities", _SMALL)):
        for name, shares in pd.DataFrame(
            coverage(seed, rotation) for seed in range(given.replicates)
        ).items():
            verdict = against("92 to 98", 92 <= shares.mean() <= 98)
            print_row([sample, str(name), f"{shares.mean():.1f} ± {shares.sem():.1f}", verdict])
    print_heading("Months", "Seconds", "Times PyKrige's", "Peak GB", "Target")
    unit = peers.pykrige_seconds()
    for months in (6, 12, 24):
        seconds, peak_gb = in_fresh_process(_large_seconds, months)
        target = against(
            f"{_MAX_PASSES} and {_MAX_GB} GB", seconds <= _MAX_PASSES * unit and peak_gb <= _MAX_GB
        )
        print_row([str(months), f"{seconds:.1f}", f"{seconds / unit:.1f}", f"{peak_gb:.2f}", target])


if __name__ == "__main__":
    main()
