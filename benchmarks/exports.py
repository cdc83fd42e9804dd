"""Time and memory of writing results at national size: `python -m benchmarks.exports`."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import surveys
from benchmarks.engine import machine, print_heading, print_row
from benchmarks.measure import in_fresh_process
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, Export
from krimi_engine.survey.model import Survey

SIZES: dict[str, tuple[Callable[[], Survey], int]] = {
    "400 regions, 650 products, m = 50": (surveys.germany, 50),
    "11,000 regions, 100 products, m = 20": (surveys.municipalities, 20),
}


def national_result(size: str) -> IndexResult:
    """One quick imputation spread into m, since writing takes as long whichever method drew the prices."""
    make_survey, m = SIZES[size]
    single = run_imputation(make_survey(), Options(method="regression", screen=False))
    products, _, regions = single.prices.shape
    prices = np.random.default_rng(0).lognormal(0, 0.05, (products, m, regions))
    prices *= single.prices
    return compute_index(replace(single, prices=prices, compute_errors=None))


def seconds_to_write(size: str, writer: str) -> float:
    result = national_result(size)
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "file").open("wb") as stream:
        start = time.perf_counter()
        if writer == "pandas":
            result.imputations.to_parquet(stream)
        elif writer == "krimi":
            IMPUTATIONS.write(Export(result), stream)
        return time.perf_counter() - start


def optional_exports(size: str) -> list[str]:
    export, cells = Export(national_result(size)), []
    for kind in FORMATS.values():
        with tempfile.TemporaryFile() as stream:
            start = time.perf_counter()
            kind.write(export, stream)
            cells.append(f"{time.perf_counter() - start:.1f} s, {stream.tell() / 1e6:.1f} MB")
    return cells


def main() -> None:
    print(machine(1))
    print_heading(
        "imputations.parquet", "KriMI", "pandas", "Ratio", "Peak GB: not writing", "KriMI", "pandas"
    )
    for size in SIZES:
        runs = [in_fresh_process(seconds_to_write, size, writer) for writer in ("none", "krimi", "pandas")]
        ours, theirs = runs[1][0], runs[2][0]
        times = [f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}"]
        print_row([size, *times, *(f"{peak:.2f}" for _, peak in runs)])
    print_heading("--export", *FORMATS)
    for size in SIZES:
        print_row([size, *optional_exports(size)])


if __name__ == "__main__":
    main()
