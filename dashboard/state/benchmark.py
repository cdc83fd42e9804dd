"""The published index that a visitor's results are tied to. It stands in the link, like other choices."""

import json
from dataclasses import asdict

from krimi_engine.indices.benchmarking import Benchmark, check_benchmark

from . import url
from .survey import current_survey


def current_benchmark() -> Benchmark | None:
    text = url.read("benchmark")
    if text is None:
        return None
    try:
        benchmark = Benchmark(**json.loads(text))
        check_benchmark(benchmark, current_survey().regions)
    except (ValueError, TypeError, OverflowError, RecursionError):
        url.reject("benchmark")
        return None
    return benchmark


def set_benchmark(benchmark: Benchmark | None) -> None:
    fields = benchmark and {**asdict(benchmark), "values": dict(benchmark.values)}
    url.write("benchmark", json.dumps(fields, separators=(",", ":"), ensure_ascii=False) if fields else None)
