"""LAPACK routines that work in place, beside other threads."""

import ctypes
from collections.abc import Callable
from functools import cache
from importlib import import_module

import numpy as np
from scipy import LowLevelCallable

from krimi_engine.core.arrays import Floats


def routine_address(library: str, name: str) -> int:
    """Of a routine of SciPy's "blas" or "lapack". Python calls it by ctypes, compiled code by name."""
    pointer = LowLevelCallable.from_cython(import_module(f"scipy.linalg.cython_{library}"), name)
    unpack = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return int(unpack(pointer.function, pointer.signature.encode()))


@cache
def _routine(name: str) -> Callable[..., None]:
    """SciPy's own wrapper of a routine keeps the interpreter's lock, and so all other threads waiting."""
    return ctypes.CFUNCTYPE(None)(routine_address("lapack", name))


def call_lapack(name: str, *arguments: bytes | int | Floats, work: int = 0) -> None:
    """Fortran takes everything by address. A workspace of `work` numbers and the status are added."""
    status = ctypes.c_int()
    _routine(name)(
        *(
            value.ctypes
            if isinstance(value, np.ndarray)
            else ctypes.byref(ctypes.c_int(value))
            if isinstance(value, int)
            else value
            for value in (*arguments, *((np.empty(work), work) if work else ()))
        ),
        ctypes.byref(status),
    )
    if status.value:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with status {status.value}.")


def cholesky_in_place(matrix: Floats) -> None:
    """Overwrites the lower triangle of a C-ordered matrix with its factor. NumPy makes two copies."""
    assert matrix.flags.c_contiguous and matrix.dtype == float
    call_lapack("dpotrf", b"U", len(matrix), matrix, len(matrix))
