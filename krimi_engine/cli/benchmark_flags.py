"""The flags that tie the index to a published index of the parent regions."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.io.options import AUTOMATIC, ReadOptions

if TYPE_CHECKING:
    from krimi_engine.indices.benchmarking import Benchmark
    from krimi_engine.io.maps.regions import Regions
    from krimi_engine.io.sources import Source


@dataclass(frozen=True)
class BenchmarkFlags:
    benchmark: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A published index that the districts must meet: parent, index."),
    ] = None
    benchmark_parent: Annotated[
        str, typer.Option(metavar="COLUMN", help="The column of the regions that names the parent.")
    ] = "parent"
    benchmark_size: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="What weights districts inside a parent. Default: population."),
    ] = None

    def load(
        self, regions: "Regions", options: ReadOptions = AUTOMATIC
    ) -> tuple["Benchmark | None", list["Source"], list[Note]]:
        from krimi_engine.indices.published import read_benchmark

        if self.benchmark is None:
            if self != BenchmarkFlags():
                raise InputError(Message("The published index is missing. Name its file with --benchmark."))
            return None, [], []
        benchmark, source, notes = read_benchmark(
            self.benchmark, regions, self.benchmark_parent, self.benchmark_size, options
        )
        return benchmark, [source], notes
