"""What a worker process does: it reads tasks from its input and writes their values to its output."""

import os
import pickle
import sys
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO

from krimi_engine.parallel.workers import single_threaded_blas


def take_standard_input() -> BinaryIO:
    """Standard input under a descriptor of its own, with the null device in its place.

    On Windows, a thread that waits on descriptor 0 makes the import of Fortran libraries hang (NumPy issue
    24290).
    """
    pipe, null = os.fdopen(os.dup(0), "rb"), os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return pipe


def serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: SimpleQueue[Any] = SimpleQueue()
    pipe = take_standard_input()
    import_module(pickle.load(pipe))
    Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    answer = pickle.dumps("ready")
    with single_threaded_blas():
        while True:
            answers.write(answer)
            answers.flush()
            answer = _answer(*requests.get())


def _listen(pipe: BinaryIO, requests: "SimpleQueue[Any]") -> None:
    """Ends the process, also in the middle of a piece, once its parent has gone."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _answer(packed: bytes, piece: object) -> bytes:
    try:
        work, shared = pickle.loads(packed)
        return pickle.dumps((True, work(shared, piece)), pickle.HIGHEST_PROTOCOL)
    except Exception:
        return pickle.dumps((False, None))
