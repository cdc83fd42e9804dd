"""Work for spare processes, which have to be able to import it."""

import os
import time

import psutil

from krimi_engine.io.correlations import check_range
from krimi_engine.parallel.workers import Cores, interpreter_bound

PATIENCE_SECONDS = 60


@interpreter_bound
def where(shared, piece):
    """The process that ran the piece. Away from `home` it may do something else first."""
    home, away, folder = shared
    if os.getpid() != home:
        if away == "die":
            os._exit(1)
        if away == "hang":
            (folder / str(os.getpid())).touch()
            time.sleep(10 * PATIENCE_SECONDS)
    if away == "fail":
        raise LookupError(os.getpid())
    time.sleep(0.02)
    return piece, os.getpid()


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def wait_for_a_spare():
    def joined():
        return {pid for _, pid in Cores(2).map(where, (os.getpid(), None, None), range(2))} != {os.getpid()}

    assert until(joined)


def ends(process):
    """Whether it ends soon. An orphan may stay a zombie where nothing collects it."""

    def gone():
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return until(gone)


def refuse_negative(_, range_km):
    check_range(range_km)
