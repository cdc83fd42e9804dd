"""Kriging beside gstat on real prices, and its memory for many points: `python -m benchmarks.points`."""

import contextlib
import io
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.engine import print_heading, print_row
from benchmarks.measure import external_data, in_fresh_process
from krimi_engine.cli.app import main as krimi
from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.variogram import east_and_north_km
from krimi_engine.tools.points.example import bavarian_rents, random_field
from krimi_engine.tools.points.kriging import block_nodes
from krimi_engine.tools.points.model import Points
from krimi_engine.tools.points.options import KrigingOptions
from krimi_engine.tools.points.prediction import predict_at
from krimi_engine.tools.points.reading import read_points
from krimi_engine.tools.points.surface import fit_surface

FOLDS = 10
MANY_POINTS, MANY_TARGETS, MAX_GB = 100_000, 10_000, 2
_ORDINARY = KrigingOptions(attributes="none")
VARIANTS = {
    "as called without flags (uses the brand)": KrigingOptions(),
    "ordinary, all points": _ORDINARY,
    "ordinary, 40 nearest": replace(_ORDINARY, neighbours=40),
    "ordinary, 40 nearest, --fit wls as in gstat": replace(_ORDINARY, neighbours=40, fit="wls"),
}


def _refitted(points: Points, options: KrigingOptions, fold: Integers) -> Floats:
    estimate = np.empty(len(points))
    for number in range(FOLDS):
        known, hidden = points.where(fold != number), points.where(fold == number)
        predictions = predict_at(fit_surface(known, options), known, options, hidden)[0]
        estimate[fold == number] = predictions["estimate"]
    return estimate


def _fitted_once(points: Points, options: KrigingOptions, fold: Integers) -> Floats:
    solver, estimate = fit_surface(points, options).solver, np.empty(len(points))
    folds = [np.flatnonzero(fold == number) for number in range(FOLDS)]
    predictions = solver.held_out(folds)
    estimate[np.concatenate(folds)] = np.concatenate([prediction.estimate for prediction in predictions])
    return estimate


def _gstat(points: Points, fold: Integers) -> list[list[float]]:
    """For each run: whether it refits, its neighbours or 0, its error and its seconds."""
    if not shutil.which("Rscript"):
        return []
    table = pd.DataFrame(east_and_north_km(points.positions_km), columns=["x", "y"])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "folds.csv"
        table.assign(price=points.prices, fold=fold).to_csv(file, index=False)
        run = subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), file], capture_output=True, text=True
        )
    return [list(map(float, line.split())) for line in run.stdout.splitlines()] if run.returncode == 0 else []


def against_gstat() -> float | None:
    """Processor time of ten folds with 40 neighbours and one variogram, over gstat's; None without gstat."""
    rents = bavarian_rents()
    folder = external_data()
    points = (
        read_points(folder / "points" / "bavaria-diesel.csv")
        if folder
        else rents.where(rents.table["period"].to_numpy() == "2024")
    )
    fold = np.random.default_rng(0).permutation(len(points)) % FOLDS
    peer = [seconds for refits, neighbours, _, seconds in _gstat(points, fold) if neighbours and not refits]
    solver = fit_surface(
        points, replace(_ORDINARY, neighbours=40, correlation="exponential", structures=1)
    ).solver
    start = time.process_time()
    solver.held_out([np.flatnonzero(fold == number) for number in range(FOLDS)])
    return (time.process_time() - start) / peer[0] if peer else None


def diesel(file: Path) -> None:
    points = read_points(file)
    fold, prices = np.random.default_rng(0).permutation(len(points)) % FOLDS, points.prices

    def rmse(estimate: Floats) -> str:
        return f"{np.sqrt(np.mean((estimate - prices) ** 2)):.4f}"

    print_heading("Ten folds of diesel prices", "Variogram fitted", "RMSE in €", "CPU seconds")
    plain = np.array([prices[fold != number].mean() for number in range(FOLDS)])
    print_row(["Plain mean", "", rmse(plain[fold]), ""])
    peer = _gstat(points, fold)
    if not peer:
        print_row(["gstat: not installed", "", "", ""])
    for refit, (when, predict) in enumerate({"once": _fitted_once, "in each fold": _refitted}.items()):
        for _, neighbours, error, seconds in (run for run in peer if run[0] == refit):
            which = f"{neighbours:.0f} nearest" if neighbours else "all points"
            print_row([f"gstat, ordinary, {which}", when, f"{error:.4f}", f"{seconds:.2f}"])
        for name, options in VARIANTS.items():
            start = time.process_time()
            estimate = predict(points, options, fold)
            print_row([f"KriMI, {name}", when, rmse(estimate), f"{time.process_time() - start:.2f}"])


def write_listings(folder: Path) -> None:
    """Rents all over Germany, two thirds of them in towns."""
    rng = np.random.default_rng(0)
    nodes = block_nodes(builtin_regions("germany").shapes, 200)
    count = MANY_POINTS + MANY_TARGETS
    node = rng.integers(0, 200, count) * (rng.random(count) < 1 / 3)
    lonlat = nodes[rng.integers(0, len(nodes), count), node] + rng.normal(0, 0.015, (count, 2))
    size, lift = rng.lognormal(np.log(70), 0.3, count).round(), rng.choice(["yes", "no"], count)
    location = 0.2 * random_field(positions_km(lonlat), 15, rng)
    price = 9 * size * np.exp(location + 0.05 * (lift == "yes") + rng.normal(0, 0.1, count))
    table = pd.DataFrame({"price": price.round(), "size": size, "lift": lift})
    table[["lon", "lat"]] = lonlat.round(5)
    table[:MANY_POINTS].to_csv(folder / "points.csv", index=False)
    table[MANY_POINTS:].to_csv(folder / "at.csv", index=False)


def _command_seconds(folder: Path) -> float:
    files = ["--points", str(folder / "points.csv"), "--at", str(folder / "at.csv"), "--regions", "germany"]
    start = time.process_time()
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        krimi(["krige", *files, "--product", "Rent", "--out", str(folder / "out")])
    return time.process_time() - start


def many_points() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_listings(folder)
        seconds, peak_gb = in_fresh_process(_command_seconds, folder)
        predicted, true = pd.read_csv(folder / "out/predictions.csv"), pd.read_csv(folder / "at.csv")["price"]
    covered = true.between(predicted["lower"], predicted["upper"]).mean()
    print_heading("krimi krige", "CPU seconds", "Peak GB", "Limit GB", "95 % intervals cover")
    work = f"{MANY_POINTS:,} points, 400 regions, {MANY_TARGETS:,} predictions"
    print_row([work, f"{seconds:.1f}", f"{peak_gb:.2f}", str(MAX_GB), f"{100 * covered:.1f} %"])


def main() -> None:
    folder = external_data()
    if folder:
        # gstat has one thread.
        with threadpool_limits(1):
            diesel(folder / "points" / "bavaria-diesel.csv")
    else:
        print("The diesel prices are skipped: KRIMI_EXTERNAL_DATA names no folder.")
    many_points()


if __name__ == "__main__":
    main()
