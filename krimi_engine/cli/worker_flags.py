"""The flags that say where the work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import typer

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.parallel.process_pool import start_spares
from krimi_engine.parallel.workers import Cores, Workers, available_cores


@dataclass(frozen=True)
class WorkerFlags:
    cores: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Use at most this many cores.  [default: all]")
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Work on the Dask cluster behind this scheduler, tcp://HOST:PORT."
        ),
    ] = None

    @property
    def _local_cores(self) -> int:
        return min(self.cores or available_cores(), available_cores())

    def warm_up(self) -> None:
        """Let the process for the second Markov chain start while the files are read."""
        if self.scheduler is None:
            start_spares(min(self._local_cores - 1, 1), "krimi_engine.imputation.registry")

    @contextmanager
    def workers(self) -> Iterator[Workers]:
        if self.scheduler is None:
            yield Cores(self._local_cores)
            return
        if self.cores is not None:
            raise InputError(
                Message("--cores is for this computer, and --scheduler for a cluster. Give only one of them.")
            )
        from krimi_engine.parallel.cluster import connect

        with connect(self.scheduler) as cluster:
            yield cluster
