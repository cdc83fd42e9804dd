"""Where the work runs. No result depends on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.options import OptionSet, option
from krimi_engine.parallel.workers import Cores, Workers, available_cores, start_workers


@dataclass(frozen=True)
class WorkOptions(OptionSet):
    heading = "Work"

    cores: int | None = option(
        None, Message("Cores"), "Use at most this many cores.", bounds=(1, inf), unset=Message("All")
    )
    scheduler: str | None = option(
        None, Message("Cluster"), "Work on the Dask cluster behind this scheduler.", metavar="tcp://HOST:PORT"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cores is not None and self.scheduler is not None:
            raise InputError(
                Message(
                    "{cores} is for this computer, and {scheduler} for a cluster. Give only one of them.",
                    cores=Setting("cores"),
                    scheduler=Setting("scheduler"),
                )
            )

    @property
    def _local_cores(self) -> int:
        return min(self.cores or available_cores(), available_cores())

    def warm_up(self, module: str) -> None:
        """Let one worker process start and import `module` while the files are read."""
        if self.scheduler is None:
            start_workers(min(self._local_cores - 1, 1), module)

    @contextmanager
    def workers(self) -> Iterator[Workers]:
        if self.scheduler is None:
            yield Cores(self._local_cores)
            return
        from krimi_engine.parallel.cluster import connect

        with connect(self.scheduler) as cluster:
            yield cluster
