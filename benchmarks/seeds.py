"""How far another seed moves an index, and what `mc_error` says of it: `python -m benchmarks.seeds`.

Figures are root mean squares over the regions, in standard errors of the index. Real files need the
third-party data in KRIMI_EXTERNAL_DATA.
"""

import argparse
from collections.abc import Iterator

import numpy as np

import krimi_engine
from benchmarks.engine import print_heading, print_row
from benchmarks.measure import external_data
from krimi_engine.imputation.options import STEADY_M, Options
from krimi_engine.survey.model import Survey
from krimi_engine.validation.scores import root_mean_square

_DATA = ("surveys/italy", "surveys/sri-lanka", "panels/afghanistan", "panels/sri-lanka", "panels/yemen")


def surveys() -> Iterator[tuple[str, Survey]]:
    for name in ("demo", "demo-months"):
        yield name, krimi_engine.demo(name)
    if home := external_data():
        for name in _DATA:
            yield name, krimi_engine.load(home / name / "prices.csv", home / name / "regions.geojson")


def main() -> None:
    parser = argparse.ArgumentParser(description="The Monte Carlo error of Joint KriMI, over seeds.")
    parser.add_argument("--seeds", type=int, default=8)
    seeds = range(parser.parse_args().seeds)
    print_heading(
        "Survey", "m", "Between seeds", "Stated", "Worst region", "Most points", "Runs called short"
    )
    for name, survey in surveys():
        for m in (Options.m, STEADY_M):
            results = [krimi_engine.impute(survey, m=m, seed=seed) for seed in seeds]
            index, total, stated = (
                np.array([result.index[column] for result in results])
                for column in ("index", "total", "mc_error")
            )
            error = np.sqrt(total.mean(axis=0))
            moved = index.std(axis=0, ddof=1) / error
            short = sum("short-chains" in {note.code for note in result.notes} for result in results)
            shares = (root_mean_square(moved), root_mean_square((stated / error).ravel()), moved.max())
            largest = f"{np.ptp(index, axis=0).max():.2f}"
            print_row([name, str(m), *(f"{share:.3f}" for share in shares), largest, str(short)])


if __name__ == "__main__":
    main()
