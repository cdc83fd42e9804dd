"""Indices from several sources, against official figures: `python -m benchmarks.sources`."""

import time
from pathlib import Path

import numpy as np

import krimi_engine
from benchmarks import surveys
from benchmarks.engine import against, machine, print_heading, print_row, time_index
from benchmarks.measure import external_data, in_fresh_process
from benchmarks.peers import pykrige_seconds
from krimi_engine.imputation.options import Options
from krimi_engine.parallel.workers import available_cores
from krimi_engine.survey.model import Survey

MOST_PASSES, MOST_GB = 30, 2


def _run(folder: Path, name: str) -> list[float]:
    """Seconds with the reading, the RMSE, the per cent of figures in the intervals, and their width."""
    start, us = time.perf_counter(), folder / "sources" / "us"
    if name == "Uganda":
        survey = krimi_engine.load(folder / "sources" / "uganda" / "purchases.csv.gz")
        options = {
            "official": folder / "sources" / "uganda" / "deflators.csv",
            "index_formula": "fisher",
            "elementary": "median",
        }
    else:
        rents, regions = (
            ("state", "states.geojson") if name == "US states" else ("county", "counties.parquet")
        )
        files = [us / "tidy" / f"{stem}.csv" for stem in (f"rents-{rents}", "energy", "petrol")]
        survey, options = (
            krimi_engine.load(files, us / regions, us / "basket.csv"),
            {"official": us / "bea.csv"},
        )
    table = krimi_engine.impute(survey, reference="population", **options).tables()["official"]  # type: ignore[arg-type]
    error, width = np.sqrt(np.square(table["difference"]).mean()), (table["upper"] - table["lower"]).mean()
    return [time.perf_counter() - start, error, 100 - 100 * table["outside"].mean(), width]


def _most_regions() -> float:
    def survey() -> Survey:
        return surveys.municipalities(6200, 6000, 3, 30_000)

    return time_index(survey, Options(), available_cores(), 1).seconds


def main() -> None:
    print(machine(available_cores()))
    yardstick = in_fresh_process(pykrige_seconds)[0]
    print_heading("Index", "RMSE", "Inside %", "Width", "Passes", "Peak GB", "Target")
    for name in ("US states", "US counties", "Uganda") if (folder := external_data()) else ():
        (seconds, *scores), peak_gb = in_fresh_process(_run, folder, name)
        target = against(
            f"{MOST_PASSES} and {MOST_GB} GB", seconds / yardstick <= MOST_PASSES and peak_gb <= MOST_GB
        )
        print_row([name, *(f"{value:.2f}" for value in (*scores, seconds / yardstick, peak_gb)), target])
    seconds, peak_gb = in_fresh_process(_most_regions)
    print_row(
        ["6,000 surveyed regions, 3 products", "", "", "", f"{seconds / yardstick:.0f}", f"{peak_gb:.2f}", ""]
    )


if __name__ == "__main__":
    main()
