"""Every method on a survey of the thesis's size, beside other tools: `python -m benchmarks.speed`."""

import argparse
from functools import partial

from benchmarks import peers
from benchmarks.engine import Timing, against, index_of, machine, print_heading, print_row, time_index
from benchmarks.measure import in_fresh_process, median_seconds
from benchmarks.surveys import thesis_size
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.parallel.workers import available_cores

M = 20
# How many times faster than PyKrige's single pass.
TARGETS = {"krimi": 10, "krimi-joint": 1}
OTHER_METHODS_TARGET = 5
NEW_INDEX_TARGET = 10
CHANGED_OPTIONS = {
    "Matérn correlation": Options("krimi", correlation="matern"),
    "range set to 100 km": Options("krimi", range_km=100),
    "m = 100": Options("krimi", m=100),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time every method beside PyKrige on the demo survey.")
    parser.add_argument("--repeats", type=int, default=5, help="runs of which the median counts")
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--all-peers", action="store_true", help="also gstat and GSTools: a minute more")
    arguments = parser.parse_args()
    repeats, cores = arguments.repeats, arguments.cores

    print(machine(cores))
    print_heading("Work", "Seconds", "First run", "Times faster than PyKrige", "Peak GB", "Target")
    yardstick, peak_gb = in_fresh_process(peers.pykrige_seconds, repeats)

    def report(work: str, timing: Timing | float, peak_gb: float | None = None, target: int = 0) -> None:
        timing = timing if isinstance(timing, Timing) else Timing(timing, 0)
        seconds, first = timing.seconds, timing.first_seconds
        ratio = timing.times_faster or yardstick / seconds
        verdict = against(f"{target}", ratio >= target) if target else ""
        first_run, peak = (f"{value:.2f}" if value else "" for value in (first, peak_gb))
        print_row([work, f"{seconds:.3f}", first_run, f"{ratio:.3g}", peak, verdict])

    report("PyKrige, one pass", yardstick, peak_gb)
    if arguments.all_peers:
        gstat = peers.gstat_seconds(peers.cells_of(thesis_size()), M)
        if gstat is None:
            print_row(["gstat: not installed", *[""] * 5])
        else:
            report(f"gstat, {M} simulations, model given", gstat)
        report(f"GSTools, {M} simulations, model given", *in_fresh_process(_gstools_seconds))
    report(f"Bare linear algebra, {M} draws, model given", *in_fresh_process(_bare_seconds, repeats))

    one_pass = partial(peers.pykrige_seconds, 1)
    for name, method in METHODS.items():
        options = Options(name, m=M)
        timing, peak_gb = in_fresh_process(time_index, thesis_size, options, cores, repeats, one_pass)
        work = f"`{name}`, m = {M}" if method.multiple else f"`{name}`"
        report(work, timing, peak_gb, TARGETS.get(name, OTHER_METHODS_TARGET))
    for change, options in CHANGED_OPTIONS.items():
        report(f"`krimi`, {change}", time_index(thesis_size, options, cores, repeats, one_pass))

    imputation = index_of(thesis_size(), Options("krimi", m=M), cores).imputation
    choices = {
        "groups": IndexChoice(groups=("01", "04")),
        "weights": IndexChoice(group_weights=(("04", 50.0),)),
        "reference": IndexChoice(reference="region", reference_region=imputation.survey.regions.keys[0]),
    }
    for change, choice in choices.items():
        seconds = median_seconds(partial(_new_index, imputation, choice), repeats)
        report(f"Index and variogram for other {change}", seconds, target=NEW_INDEX_TARGET)


def _new_index(imputation: Imputation, choice: IndexChoice) -> object:
    result = compute_index(imputation, choice)
    return result.index, result.variogram


def _gstools_seconds() -> float:
    return median_seconds(partial(peers.gstools_draws, peers.cells_of(thesis_size()), M), repeats=1)


def _bare_seconds(repeats: int) -> float:
    return median_seconds(partial(peers.bare_draws, peers.cells_of(thesis_size()), M), repeats)


if __name__ == "__main__":
    main()
