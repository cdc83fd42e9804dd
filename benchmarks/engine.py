"""What the speed and scale benchmarks time, and how they print it."""

import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from benchmarks.surveys import fresh
from krimi_engine.core.version import __version__
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.parallel.workers import Cores, available_cores
from krimi_engine.survey.model import Survey


@dataclass(frozen=True)
class Timing:
    """`first_seconds` includes late imports; `seconds` is the median run. No run finds anything cached."""

    seconds: float
    first_seconds: float
    times_faster: float | None = None


def index_of(survey: Survey, options: Options, cores: int) -> IndexResult:
    """From quotes to the table of index.csv: screening, range, draws, index and Rubin's rules."""
    result = compute_index(run_imputation(survey, options, Cores(cores)))
    estimated = result.index["index"].notna()
    assert estimated.all() if METHODS[options.method].covers_the_map else estimated.any()
    return result


def time_index(
    make_survey: Callable[[], Survey],
    options: Options,
    cores: int,
    repeats: int,
    peer: Callable[[], float] | None = None,
) -> Timing:
    """`peer` times another tool after each run, so that a machine whose speed drifts treats both alike."""
    survey, times, ratios = make_survey(), [], []
    for _ in range(repeats):
        unseen = fresh(survey)
        start = time.perf_counter()
        index_of(unseen, options, cores)
        times.append(time.perf_counter() - start)
        if peer:
            ratios.append(peer() / times[-1])
    return Timing(median(times), times[0], median(ratios) if ratios else None)


def machine(cores: int) -> str:
    return (
        f"KriMI {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}, "
        f"{cores} of {available_cores()} cores"
    )


def against(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def print_heading(*columns: str) -> None:
    print()
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells: Sequence[str]) -> None:
    """A row of a Markdown table, shown as soon as it is measured."""
    print("|", " | ".join(cells), "|", flush=True)
