import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


class LoopbackCluster:
    """A scheduler and its workers, each in a process of its own."""

    def __init__(self, scratch):
        self.scratch = scratch
        self.processes = []
        self.scheduler = self._start()
        self.address = self.scheduler.stdout.readline().strip()
        assert self.address.startswith("tcp://127.0.0.1:")

    def add_workers(self, count):
        started = [self._start(self.address) for _ in range(count)]
        self.workers = {worker.stdout.readline().strip(): worker for worker in started}
        assert all(address.startswith("tcp://127.0.0.1:") for address in self.workers)

    def _start(self, *arguments):
        if sys.platform == "win32" and "WINEPREFIX" in os.environ:
            pytest.skip("Under Wine 8, Dask's scheduler never starts")
        process = subprocess.Popen(
            [sys.executable, HERE / "node.py", *arguments],
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.scratch)},
        )
        self.processes.append(process)
        return process

    def close(self):
        for process in self.processes:
            process.kill()
            process.communicate()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    cluster = LoopbackCluster(tmp_path_factory.mktemp("dask"))
    try:
        cluster.add_workers(2)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def bare_scheduler(tmp_path):
    cluster = LoopbackCluster(tmp_path)
    yield cluster
    cluster.close()
