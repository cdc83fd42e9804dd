"""Time and memory as surveys grow: `python -m benchmarks.scale`. Each row runs in a process of its own."""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks.engine import Timing, against, machine, print_heading, print_row, time_index
from benchmarks.measure import in_fresh_process
from benchmarks.peers import pykrige_seconds
from benchmarks.surveys import germany, municipalities, thesis_size
from krimi_engine.imputation.options import Options
from krimi_engine.parallel.workers import available_cores
from krimi_engine.survey.model import Survey

PARTS = ("growth", "germany", "municipalities")
FACTOR = 10
MAX_TIME_GROWTH = 12
GERMANY_MOST_PASSES, GERMANY_MOST_GB = 15, 2
MUNICIPALITIES_MOST_GB = 4


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and peak memory on large surveys.")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--methods", nargs="+", default=["krimi", "krimi-joint"])
    parser.add_argument("--cores", type=int, default=available_cores())
    arguments = parser.parse_args()
    print(machine(arguments.cores))
    if "growth" in arguments.parts:
        growth(arguments.methods, arguments.cores)
    if {"germany", "municipalities"} & set(arguments.parts):
        national(arguments.parts, arguments.methods, arguments.cores)


def growth(methods: list[str], cores: int) -> None:
    """Memory is counted above that of a process that has only loaded the engine and the demo."""
    idle_gb = in_fresh_process(_load_only)[1]
    print(f"\nLoading the engine and the demo takes {idle_gb:.2f} GB; memory growth is counted above that.")
    print_heading("Method", "Survey", "Seconds", "Time growth", "Peak GB", "Memory growth", "Target")
    for method in methods:
        base, base_gb = _measure(thesis_size, Options(method, m=20), cores, repeats=3)
        print_row([f"`{method}`", "Thesis size", f"{base.seconds:.2f}", "", f"{base_gb:.2f}", "", ""])
        for grown, make_survey, m in (
            ("products", partial(thesis_size, products_times=FACTOR), 20),
            ("quotes", partial(thesis_size, quotes_times=FACTOR), 20),
            ("m", partial(thesis_size), 20 * FACTOR),
        ):
            timing, peak_gb = _measure(make_survey, Options(method, m=m), cores, repeats=3)
            slower, larger = timing.seconds / base.seconds, (peak_gb - idle_gb) / (base_gb - idle_gb)
            met = slower <= MAX_TIME_GROWTH and larger <= FACTOR
            figures = [f"{timing.seconds:.2f}", f"{slower:.1f}", f"{peak_gb:.2f}", f"{larger:.1f}"]
            target = against(f"time at most {MAX_TIME_GROWTH}, memory {FACTOR}", met)
            print_row([f"`{method}`", f"{FACTOR} × {grown}", *figures, target])


def national(parts: list[str], methods: list[str], cores: int) -> None:
    yardstick = in_fresh_process(pykrige_seconds)[0]
    print(f"\nPyKrige's single pass over the demo takes {yardstick:.2f} s.")
    print_heading("Method", "Survey", "Seconds", "PyKrige passes", "Peak GB", "Target")
    for method in methods:
        for part, title, make_survey, m in (
            ("germany", "400 districts, 95 surveyed, 650 products, 300,000 quotes", germany, 50),
            ("municipalities", "11,000 municipalities, 1,000 surveyed, 100 products", municipalities, 20),
        ):
            if part not in parts:
                continue
            timing, peak_gb = _measure(make_survey, Options(method, m=m), cores, repeats=1)
            passes = timing.seconds / yardstick
            if part == "germany":
                met = passes < GERMANY_MOST_PASSES and peak_gb < GERMANY_MOST_GB
                target = against(f"under {GERMANY_MOST_PASSES} passes and {GERMANY_MOST_GB} GB", met)
            else:
                target = against(f"under {MUNICIPALITIES_MOST_GB} GB", peak_gb < MUNICIPALITIES_MOST_GB)
            figures = [f"{timing.seconds:.1f}", f"{passes:.1f}", f"{peak_gb:.2f}"]
            print_row([f"`{method}`", f"{title}, m = {m}", *figures, target])


def _measure(
    make_survey: Callable[[], Survey], options: Options, cores: int, repeats: int
) -> tuple[Timing, float]:
    return in_fresh_process(time_index, make_survey, options, cores, repeats)


def _load_only() -> None:
    thesis_size()


if __name__ == "__main__":
    main()
