"""Timing and peak memory, shared by the benchmarks."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import psutil

Value = TypeVar("Value")


def median_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    return median(_seconds(work) for _ in range(repeats))


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several runs, which is the one least disturbed by other programs."""
    return min(_seconds(work) for _ in range(repeats))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_fresh_process(work: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    """A module-level function's value in a process of its own, and the peak memory in GB with its spares."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    value = work(*arguments)
    if sys.platform == "linux":
        # On Linux `ru_maxrss` starts from the parent's peak; this figure does not.
        spares = [child.pid for child in psutil.Process().children(recursive=True)]
        return value, sum(map(_peak_gb, [os.getpid(), *spares]))
    unit = 1 if sys.platform == "darwin" else 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _peak_gb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e9


def external_data() -> Path | None:
    """The folder of third-party data, if the environment names one."""
    folder = os.environ.get("KRIMI_EXTERNAL_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None
