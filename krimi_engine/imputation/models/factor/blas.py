"""SciPy's BLAS and LAPACK for compiled code, on the leading rows and columns of C-ordered matrices.

Fortran takes every argument by address, and sees each matrix transposed.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.factor.compiling import compiled, switch
from krimi_engine.spatial.lapack_calls import routine_address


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
