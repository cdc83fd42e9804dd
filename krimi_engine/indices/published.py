"""Reads a published index of parent regions, to benchmark the districts to."""

from dataclasses import replace

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.indices.benchmarking import Benchmark, check_benchmark
from krimi_engine.io.files import Input
from krimi_engine.io.maps.keyed_figures import read_keyed_figures
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.sources import Source


def read_benchmark(
    given: Input,
    regions: Regions,
    parent: str = "parent",
    size: str | None = None,
    options: ReadOptions = AUTOMATIC,
) -> tuple[Benchmark, Source, list[Note]]:
    """From a table of `parent, index`. The sheet and the matches in `options` are the survey's own."""
    options = replace(options, sheet=None, matches=())
    read = read_keyed_figures(
        given, "benchmark", parent_regions(regions, parent), ("parent", "index"), options
    )
    try:
        benchmark = Benchmark(tuple(read.values.dropna().to_dict().items()), parent, size)
    except InputError as error:
        raise InputError(Message("{file}: {cause}", file=read.source.name, cause=error.message)) from None
    check_benchmark(benchmark, regions)
    return benchmark, read.source, list(read.notes)
