"""What a worker process does: it reads tasks from its input and writes their values to its output."""

import os
import pickle
import sys
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import Any

from krimi_engine.parallel.workers import single_threaded_blas


def serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: SimpleQueue[Any] = SimpleQueue()
    import_module(pickle.load(sys.stdin.buffer))
    Thread(target=_listen, args=(requests,), daemon=True).start()
    answer = pickle.dumps("ready")
    with single_threaded_blas():
        while True:
            answers.write(answer)
            answers.flush()
            answer = _answer(*requests.get())


def _listen(requests: "SimpleQueue[Any]") -> None:
    """Ends the process, also in the middle of a piece, once its parent has gone."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(packed: bytes, piece: object) -> bytes:
    try:
        work, shared = pickle.loads(packed)
        return pickle.dumps((True, work(shared, piece)), pickle.HIGHEST_PROTOCOL)
    except Exception:
        return pickle.dumps((False, None))
