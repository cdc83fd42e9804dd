"""Numba compiles the sampler once for each machine and version, and keeps the machine code on disk.

Compiled functions use plain loops, since array expressions take many times as long to compile.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from krimi_engine.core import normals
from krimi_engine.core.progress import announce_compilation, compiling
from krimi_engine.imputation.models import covariance_grid

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they run in vector registers. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_NOT_COMPILED = ("chains", "model")


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls. An entrance from Python would double its compilation."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def switch() -> tuple[bool, bool]:
    """True and False as arguments. For Python's own, Numba would compile the function once each."""
    return cast(bool, np.True_), cast(bool, np.False_)


class _Announcer(event.Listener):
    def __init__(self, dispatcher: object) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            announce_compilation()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._dispatcher:
            compiling.clear()


def entry_point(function: Function) -> Function:
    """For a function that Python calls. It releases the interpreter, and is cached if a folder takes it."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher.enable_caching()
    event.register("numba:compile", _Announcer(dispatcher))  # type: ignore[no-untyped-call]
    return cast(Function, dispatcher)


def source_digest() -> int:
    """Numba's cache overlooks changes to the files that a function calls, but not to its closure."""
    paths = sorted(path for path in Path(__file__).parent.glob("*.py") if path.stem not in _NOT_COMPILED)
    paths += [Path(str(module.__file__)) for module in (normals, covariance_grid)]
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:15], 16)
