"""How long an audience waits, in passes of PyKrige over the demo: `python -m benchmarks.answers`.

The dashboard's times run from the click's message to the last element of the finished start page, on
loopback, with its default m of "auto". A prepared answer follows a pause in which the server was idle.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import psutil

from benchmarks import peers, points, surveys
from benchmarks.dashboard_client import Client, start_dashboard
from benchmarks.engine import against, machine, print_heading, print_row, time_index
from benchmarks.measure import median_seconds
from krimi_engine.imputation.options import Options
from krimi_engine.parallel.workers import available_cores

VISITORS, CROWDS = 10, 3
PARTS = ("engine", "dashboard", "large", "points", "compile")


_passes: list[float] = []


def _in_passes(seconds: float, repeats: int = 2) -> float:
    """Against the passes of PyKrige just before and after, as a machine's speed drifts."""
    # A server that prepares answers meanwhile would slow the pass, and flatter the ratio.
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            _until_idle(process)
    _passes.append(peers.pykrige_seconds(repeats))
    return seconds / statistics.mean(_passes[-2:])


def _print(work: str, seconds: float, passes: float, must: float, aim: float) -> None:
    print_row([work, f"{seconds:.2f}", f"{passes:.3g}", against(f"{must:g}", passes <= must), f"{aim:g}"])


def _row(work: str, seconds: Iterable[float], must: float, aim: float) -> None:
    typical = statistics.median(seconds)
    _print(work, typical, _in_passes(typical), must, aim)


def _gigabytes(server: psutil.Process) -> float:
    return float(sum(process.memory_info().rss for process in (server, *server.children())) / 1e9)


def _memory_row(gigabytes: float) -> None:
    print_row([f"The server then holds {gigabytes:.2f} GB", *[""] * 4])


@contextmanager
def _server(*arguments: object) -> Iterator[tuple[str, psutil.Process]]:
    process, address = start_dashboard(*arguments)
    try:
        yield address, psutil.Process(process.pid).children()[0]
    finally:
        process.terminate()
        process.communicate()


@contextmanager
def _empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, KRIMI_CACHE=folder):
        yield


def _until_idle(server: psutil.Process) -> None:
    while server.cpu_percent(1.6) > 5:
        pass


def _engine() -> None:
    cores = available_cores()
    for method, must, aim in (("krimi-joint", 0.33, 0.15), ("krimi", 0.05, 0.04)):
        # The seed decides how long the chains run. Each gets its own passes, since the work is over quickly.
        runs = (time_index(surveys.thesis_size, Options(method, seed=seed), cores, 5) for seed in range(7))
        seconds, passes = zip(*((run.seconds, _in_passes(run.seconds, 1)) for run in runs), strict=True)
        _print(
            f"`{method}` on the demo, m = 20",
            statistics.median(seconds),
            statistics.median(passes),
            must,
            aim,
        )
        print_row([f"Its seeds take {min(passes):.3g} to {max(passes):.3g} passes", *[""] * 4])
    _row(
        "The bare linear algebra of `krimi`",
        [median_seconds(partial(peers.bare_draws, peers.cells_of(surveys.thesis_size()), 20))],
        0.05,
        0.04,
    )


def _first_start() -> None:
    with tempfile.TemporaryDirectory() as empty:
        start, command = time.perf_counter(), [sys.executable, "-m", "krimi_engine.cli.precompile"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": empty}, check=True, capture_output=True)
        seconds = time.perf_counter() - start
    print_row(
        ["Compiling the sampler, once", f"{seconds:.0f}", f"{seconds / peers.pykrige_seconds(2):.3g}", "", ""]
    )


def _clicks(state: str, *flags: str) -> None:
    start = time.perf_counter()
    with _server(*flags) as (address, server):

        def clicked(client: Client, name: str, values: Iterable[str | list[str]]) -> list[float]:
            seconds = []
            for value in values:
                if not flags:
                    _until_idle(server)
                seconds.append(client.set(name, value).seconds)
            return seconds

        with closing(Client(address)) as client:
            # Work that is done before the server answers would escape the first visit's time.
            in_all, visit = time.perf_counter() - start, client.last.seconds
            passes = _in_passes(1.0)
            _print(f"First visit after a restart, {state}", visit, visit * passes, 0.7, 0.3)
            print_row(
                ["The same, from the command's start", f"{in_all:.2f}", f"{in_all * passes:.3g}", "", ""]
            )
            _row(f"Change m, {state}", clicked(client, "m-en", [["20"], ["50"], ["5"]]), 0.15, 0.1)
        with closing(Client(address)) as client:
            _row(
                f"Change the correlation function, {state}",
                clicked(client, "correlation-en", ["Gaussian", "Spherical"]),
                0.4,
                0.1,
            )
        with closing(Client(address, survey="demo-months", period="2025-06")) as client:
            slider = next(widget.id for widget in client.last.elements("slider")).rpartition("-period-")[2]
            _row(
                f"Step to the next period, {state}",
                clicked(client, f"period-{slider}", [["2025-07"], ["2025-08"]]),
                0.4,
                0.1,
            )
        _memory_row(_gigabytes(server))


def _dashboard() -> None:
    _clicks("unprepared", "--no-prepare")
    with _server() as (address, server), closing(Client(address)):
        _until_idle(server)
    _clicks("prepared")
    for name, links in (
        (
            "other groups, m or correlation",
            [
                {
                    "groups": f"0{1 + n % 9}",
                    "m": ("auto", "20", "50")[n % 3],
                    "correlation": ("exponential", "gaussian", "spherical")[n // 4],
                }
                for n in range(VISITORS)
            ],
        ),
        *(
            (
                f"each with a seed of their own, m = {m}",
                [{"seed": str(100 + n), "m": m} for n in range(VISITORS)],
            )
            for m in ("20", "auto")
        ),
    ):
        seconds, passes, gigabytes = zip(*(_crowd(links) for _ in range(CROWDS)), strict=True)
        _print(f"Ten visitors at once, {name}", statistics.median(seconds), statistics.median(passes), 5, 3)
        _memory_row(max(gigabytes))


def _crowd(links: list[dict[str, str]]) -> tuple[float, float, float]:
    """Seconds, passes and GB on a new server, which finds no fit of an earlier one on disk."""
    with _empty_cache(), _server() as (address, server), ThreadPoolExecutor(len(links)) as pool:
        _until_idle(server)
        start = time.perf_counter()
        list(pool.map(lambda link: Client(address, **link).close(), links))
        seconds = time.perf_counter() - start
        return seconds, _in_passes(seconds), _gigabytes(server)


def _large() -> None:
    _row(
        "11,000 regions: `krimi-joint`",
        [time_index(surveys.municipalities, Options(), available_cores(), 1).seconds],
        10,
        5,
    )
    with tempfile.TemporaryDirectory() as folder:
        prices, regions, basket = surveys.write_survey(surveys.municipalities(), Path(folder))
        with (
            _server("--prices", prices, "--regions", regions, "--basket", basket) as (address, server),
            closing(Client(address)) as client,
        ):
            _row("11,000 regions: first visit", [client.last.seconds], 15, 8)
            _memory_row(_gigabytes(server))


def _points() -> None:
    ratio = points.against_gstat()
    figures = (
        ["", "gstat is not installed", ""]
        if ratio is None
        else ["", f"{ratio:.2f} × gstat", against("1", ratio <= 1)]
    )
    print_row(["Point kriging, 40 neighbours, variogram given", *figures, "0.5"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    print(machine(available_cores()))
    _passes.append(peers.pykrige_seconds(2))
    print_heading("Work", "Seconds", "Passes", "Must", "Aim")
    with _empty_cache():
        for part in parser.parse_args().parts:
            {
                "engine": _engine,
                "dashboard": _dashboard,
                "large": _large,
                "points": _points,
                "compile": _first_start,
            }[part]()


if __name__ == "__main__":
    main()
