"""Timing and peak memory, shared by the benchmarks."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several runs, which is the one least disturbed by other programs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_fresh_process(work: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    """What a module-level function returns in a process of its own, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    value = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux `ru_maxrss` starts from the parent's peak; this figure does not.
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return value, int(line.split()[1]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def external_data() -> Path | None:
    """The folder of third-party data, if the environment names one."""
    folder = os.environ.get("KRIMI_EXTERNAL_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None
