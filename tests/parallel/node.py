"""A real Dask scheduler, or with its address a worker, that keeps to loopback. Prints its address."""

import asyncio
import sys

from distributed import Scheduler, Worker
from distributed.comm import inproc

LOOPBACK = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def keep_to_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != "127.0.0.1":
        raise RuntimeError(f"{event} to {arguments[1]}")


async def serve(scheduler=None):
    node = Worker(scheduler, nthreads=1, memory_limit=0, **LOOPBACK) if scheduler else Scheduler(**LOOPBACK)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    # Dask would otherwise find its own address by asking for the route to a public one.
    inproc.global_manager._ip = "127.0.0.1"
    sys.addaudithook(keep_to_loopback)
    asyncio.run(serve(*sys.argv[1:]))
