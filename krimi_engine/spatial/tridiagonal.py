"""Householder's reduction of a symmetric matrix, which takes a third of the time of its
eigendecomposition."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack, lapack

from krimi_engine.core.arrays import Floats

_BLOCK = 64


@cache
def _routine(name: str) -> Callable[..., None]:
    """SciPy's own wrapper of this routine keeps the interpreter's lock, and so all other threads waiting."""
    pointer = LowLevelCallable.from_cython(cython_lapack, name)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(address(pointer.function, pointer.signature.encode()))


def _call(name: str, *arguments: bytes | int | Floats, work: int) -> None:
    """Fortran takes everything by address. The routines here end in a workspace, its size and a status."""
    status = ctypes.c_int()
    _routine(name)(
        *(
            value.ctypes
            if isinstance(value, np.ndarray)
            else ctypes.byref(ctypes.c_int(value))
            if isinstance(value, int)
            else value
            for value in (*arguments, np.empty(work), work)
        ),
        ctypes.byref(status),
    )
    if status.value:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with status {status.value}.")


@dataclass(frozen=True, eq=False)
class Tridiagonal:
    """K = Q T Q' for a positive semi-definite K. Any I + λT is then factorised in linear time."""

    diagonal: Floats
    # Ends in a zero, so that copies of T can stand in a row as one matrix.
    subdiagonal: Floats
    # Q, as LAPACK keeps it.
    reflectors: Floats
    scales: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Tridiagonal":
        """Overwrites `matrix`."""
        size, matrix = len(matrix), np.ascontiguousarray(matrix, dtype=float)
        diagonal, subdiagonal, scales = np.zeros((3, size))
        _call("dsytrd", b"L", size, matrix, size, diagonal, subdiagonal, scales, work=_BLOCK * size)
        # Rounding can leave an eigenvalue just below zero, which a large λ would blow up.
        return cls(diagonal + 1e-13 * diagonal.max(), subdiagonal, matrix, scales)

    def rotate(self, rows: Floats, *, back: bool = False) -> Floats:
        """Q'x for each row x, or Qx."""
        rows = np.array(rows, dtype=float, order="C")
        count, size = rows.shape
        form = (b"L", b"L", b"N" if back else b"T", size, count, self.reflectors, size, self.scales)
        _call("dormtr", *form, rows, size, work=_BLOCK * (count + _BLOCK + 1))
        return rows

    def solve(self, rows: Floats, ratios: Floats) -> tuple[Floats, Floats]:
        """(I + λT)⁻¹x and log|I + λT| for each λ, with one row x for each or for all."""
        diagonal = 1 + np.outer(ratios, self.diagonal)
        right = np.broadcast_to(rows, diagonal.shape).reshape(-1, 1)
        pivots, _, solved, status = lapack.dptsv(
            diagonal.ravel(), np.outer(ratios, self.subdiagonal).ravel()[:-1], right
        )
        if status:
            raise np.linalg.LinAlgError("The covariance matrix is not positive semi-definite.")
        return solved.reshape(diagonal.shape), np.log(pivots).reshape(diagonal.shape).sum(axis=1)
