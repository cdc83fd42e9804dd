"""What all compiled steps stand on: Numba's settings, and BLAS and LAPACK.

Compiled functions use plain loops, since array expressions take many times as long to compile.

Fortran takes every argument by address, and sees each matrix transposed.
"""

import hashlib
import inspect
import os
import pickle
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.core import event

from krimi_engine.core.arrays import Floats
from krimi_engine.core.progress import announce_compilation, compiling
from krimi_engine.imputation.models import covariance_grid
from krimi_engine.spatial.linalg import routine_address

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they run in vector registers. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_NOT_COMPILED = ("chains", "model")
# For constants in loops of single precision, which one plain number would turn into double.
single = np.float32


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
        _adopt_installed_code(Path(inspect.getfile(function)), Path(dispatcher.stats.cache_path))
    event.register("numba:compile", _Announcer(dispatcher))  # type: ignore[no-untyped-call]
    return cast(Function, dispatcher)


def _adopt_installed_code(source: Path, cache: Path) -> None:
    """Numba looks only where it can write, and so misses what was compiled into a read-only install."""
    installed = source.with_name("__pycache__")
    if os.access(installed, os.W_OK):
        return
    for file in installed.glob(f"{source.stem}.*.nb[ci]"):
        copy = cache / file.name
        with suppress(OSError):
            if not copy.exists() or copy.stat().st_mtime < file.stat().st_mtime:
                shutil.copyfile(file, copy)


def load(function: Any, *arguments: object) -> None:
    """The first call of an entry point. A damaged cache is emptied, and the function compiled anew."""
    try:
        function(*arguments)
    except (EOFError, ValueError, pickle.UnpicklingError):
        function.recompile()
        function(*arguments)


def source_digest() -> int:
    """Numba's cache overlooks changes to the files that a function calls, but not to its closure."""
    paths = sorted(path for path in Path(__file__).parent.glob("*.py") if path.stem not in _NOT_COMPILED)
    paths.append(Path(str(covariance_grid.__file__)))
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:15], 16)


def _routine(library: str, name: str, arguments: int) -> Any:
    """Linked by name, because code that holds an address cannot be cached."""
    add_symbol(f"krimi_{name}", routine_address(library, name))
    return types.ExternalFunction(f"krimi_{name}", types.void(*[types.voidptr] * arguments))


_DGEMM, _SGEMM = _routine("blas", "dgemm", 13), _routine("blas", "sgemm", 13)
_DTRSM, _DSYRK, _DPOTRF = (
    _routine("blas", "dtrsm", 11),
    _routine("blas", "dsyrk", 10),
    _routine("lapack", "dpotrf", 5),
)
_N, _T, _LEFT, _UPPER = (np.array([ord(letter)], np.uint8) for letter in "NTLU")
TRANSPOSED, PLAIN = switch()
_ONE, _ZERO, _MINUS_ONE = np.ones(1), np.zeros(1), -np.ones(1)
_SINGLE_ONE = np.ones(1, np.float32)


@compiled
def _integers(first: int, second: int, third: int, fourth: int) -> np.ndarray:
    values = np.empty(4, np.int32)
    values[0], values[1], values[2], values[3] = first, second, third, fourth
    return values


@compiled
def multiply(left: Floats, right: Floats, transposed: bool, out: Floats) -> None:
    """out = left @ right, or left @ right.T. All three are single or all are double precision."""
    sizes = _integers(out.shape[1], out.shape[0], left.shape[1], right.shape[1])
    columns, rows, inner, stride = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes
    how, plain, zero = (_T if transposed else _N).ctypes, _N.ctypes, _ZERO.ctypes
    a, b, c = right.ctypes, left.ctypes, out.ctypes
    if out.itemsize == 4:
        _SGEMM(how, plain, columns, rows, inner, _SINGLE_ONE.ctypes, a, stride, b, inner, zero, c, columns)
    else:
        _DGEMM(how, plain, columns, rows, inner, _ONE.ctypes, a, stride, b, inner, zero, c, columns)


@compiled
def cholesky(matrix: Floats, size: int) -> None:
    """Overwrites the lower triangle with its factor L."""
    sizes = _integers(size, matrix.shape[1], 0, 0)
    _DPOTRF(_UPPER.ctypes, sizes.ctypes, matrix.ctypes, sizes[1:].ctypes, sizes[2:].ctypes)
    if sizes[2]:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")


@compiled
def solve_rows(root: Floats, size: int, transposed: bool, rows: Floats) -> None:
    """Overwrites each row x with L⁻¹ x, or L'⁻¹ x."""
    sizes = _integers(size, len(rows), root.shape[1], rows.shape[1])
    how = (_N if transposed else _T).ctypes
    form = (_LEFT.ctypes, _UPPER.ctypes, how, _N.ctypes, sizes.ctypes, sizes[1:].ctypes, _ONE.ctypes)
    _DTRSM(*form, root.ctypes, sizes[2:].ctypes, rows.ctypes, sizes[3:].ctypes)


@compiled
def subtract_inner_products(rows: Floats, size: int, out: Floats) -> None:
    """out −= rows @ rows.T, in the lower triangle."""
    sizes = _integers(len(rows), size, rows.shape[1], out.shape[1])
    form = (_UPPER.ctypes, _T.ctypes, sizes.ctypes, sizes[1:].ctypes, _MINUS_ONE.ctypes)
    _DSYRK(*form, rows.ctypes, sizes[2:].ctypes, _ONE.ctypes, out.ctypes, sizes[3:].ctypes)
