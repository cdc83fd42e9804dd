"""The hedonic model: forecast error on Lucas County, time against mgcv's `bam`, and memory at 500,000 sales.

python -m benchmarks.hedonic [--quick]

`--quick` leaves out `bam`'s default method, which takes most of the time. Without R, `bam` is left out.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import best_seconds, in_fresh_process
from krimi_engine.cli.app import build_app
from krimi_engine.tools.housing.example import lucas_county, simulated_market
from krimi_engine.tools.housing.forecast import Predictor
from krimi_engine.tools.housing.model import HedonicModel, fit_model
from krimi_engine.tools.housing.specification import Plane, as_numbers, hedonic_formula
from krimi_engine.tools.housing.summary import quality

FORMULA = "price ~ s(date, k=20) + s(lon, lat, k=100) + log(area_m2) + log(lot_m2) + C(beds) + C(baths)"
LARGE_FORMULA = "price ~ s(date) + s(lon, lat) + log(area_m2) + C(beds)"
LARGE_COUNT = 500_000
_BAM = """
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
d <- transform(read.csv(given[1]), beds = factor(beds), baths = factor(baths))
f <- price ~ s(date, bs = "cr", k = 20) + s(x, y, k = 100) + log(area_m2) + log(lot_m2) + beds + baths
time <- system.time(m <- bam(f, Gamma("log"), d[d$fitted, ], discrete = as.logical(given[2])))
later <- d[!d$fitted & d$beds %in% m$model$beds & d$baths %in% m$model$baths, ]
error <- median(abs(predict(m, later, type = "response") / later$price - 1))
deviance_at <- function(mean) sum(m$family$dev.resids(m$y, mean, 1))
cat(time[["elapsed"]], time[["user.self"]], error, 1 - deviance_at(fitted(m)) / deviance_at(mean(m$y)))
"""


def fitted_before(year: int) -> HedonicModel:
    sales = lucas_county()
    earlier = replace(sales, frame=sales.frame[sales.frame["date"].dt.year < year])
    return fit_model(earlier, hedonic_formula(FORMULA))


def forecast_errors(year: int) -> dict[str, float]:
    model, frame = fitted_before(year), lucas_county().frame
    later = frame[frame["date"].dt.year == year]
    valued = Predictor(model).value(later)
    covered = later["price"].between(valued["lower"], valued["upper"])
    by_price = covered.groupby(pd.qcut(valued["estimate"], 5)).mean()
    return {
        "year": year,
        "sales fitted": quality(model).sales,
        "deviance explained %": 100 * quality(model).deviance_explained,
        "median error %": 100 * float(np.median(np.abs(valued["estimate"] / later["price"] - 1))),
        "coverage %": 100 * covered.mean(),
        "lowest in a fifth %": 100 * by_price.min(),
        "highest %": 100 * by_price.max(),
    }


def bam(folder: Path, discrete: bool) -> list[float]:
    """Wall and processor seconds of the fit, the median error of its forecast, and its deviance explained."""
    frame = lucas_county().frame
    lonlat = frame[["lon", "lat"]].to_numpy()
    x, y = Plane.around(lonlat).project(lonlat).T
    fitted = np.where(frame["date"].dt.year < 1998, "TRUE", "FALSE")
    as_numbers(frame).assign(x=x, y=y, fitted=fitted).to_csv(folder / "lucas.csv", index=False)
    (folder / "bam.R").write_text(_BAM)
    command = ["Rscript", str(folder / "bam.R"), str(folder / "lucas.csv"), str(discrete).upper()]
    return [float(word) for word in subprocess.run(command, capture_output=True, check=True).stdout.split()]


def write_large(file: Path) -> None:
    simulated_market(LARGE_COUNT, np.random.default_rng(0), rented_share=0).frame.to_csv(file, index=False)


def run_large(file: Path) -> float:
    """The whole command: reading, fitting and writing."""
    start = time.perf_counter()
    flags = ["--sales", str(file), "--formula", LARGE_FORMULA, "--out", str(file.parent / "out")]
    build_app()(args=["hedonic", *flags], standalone_mode=False)
    return time.perf_counter() - start


def main() -> None:
    print("Lucas County: each year forecast from all years before it")
    print(pd.DataFrame(map(forecast_errors, (1996, 1997, 1998))).round(1).to_string(index=False))
    with threadpool_limits(1):
        seconds = best_seconds(lambda: fitted_before(1998))
        start = time.process_time()
        fitted_before(1998)
        processor = time.process_time() - start
    print(f"\nThe fit to 1993-97 on one thread: {seconds:.2f} s ({processor:.2f} s of processor time)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        methods = [True] if "--quick" in sys.argv else [True, False]
        for discrete in methods if shutil.which("Rscript") else ():
            wall, user, error, explained = bam(folder, discrete)
            print(
                f"bam, discrete={discrete}: {wall:.2f} s, {wall / seconds:.1f} times as long (processor: "
                f"{user:.2f} s, {user / processor:.1f} times); median error {100 * error:.1f} %, deviance "
                f"explained {100 * explained:.1f} %"
            )
        print(f"\nkrimi hedonic on a CSV file of {LARGE_COUNT:,} simulated sales", flush=True)
        write_large(folder / "large.csv")
        seconds, peak_gb = in_fresh_process(run_large, folder / "large.csv")
        print(f"{seconds:.1f} s, peak memory {peak_gb:.2f} GB (target: 2 GB)")


if __name__ == "__main__":
    main()
