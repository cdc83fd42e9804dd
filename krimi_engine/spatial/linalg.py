"""Stable factorisations of nearly singular matrices, kriging systems, conditioning, and LAPACK in place."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module

import numpy as np
from scipy import LowLevelCallable

from krimi_engine.core.arrays import Floats

_JITTERS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4)
# A pivot this small is rounding error, and would make draws depend on the last digit of a coordinate.
_MIN_PIVOT = 5e-11


def stable_cholesky(covariance: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor, and the share of the variance added to the diagonal to get it."""
    scale = float(np.mean(np.diagonal(covariance))) or 1.0
    for jitter in _JITTERS:
        try:
            factor = np.linalg.cholesky(covariance + jitter * scale * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            continue
        if np.diagonal(factor).min() ** 2 > _MIN_PIVOT * scale:
            return factor, jitter
    raise np.linalg.LinAlgError("The covariance matrix is not positive semi-definite.")


def kriging_weights(covariance: Floats, cross_covariance: Floats) -> Floats:
    """The simple kriging weights C⁻¹c of many targets, each given its own conditioning set.

    Parameters
    ----------
    covariance : ndarray of shape (target, neighbour, neighbour)
    cross_covariance : ndarray of shape (target, neighbour)

    Returns
    -------
    ndarray of shape (target, neighbour)
    """
    return np.linalg.solve(covariance, cross_covariance[:, :, None])[:, :, 0]


def aggregation_matrix(parents: Sequence[str], parent_of: Sequence[str], sizes: Floats) -> Floats:
    """C as (parent, district): each row averages one parent's districts, weighted by their sizes."""
    weights = (np.asarray(parents, dtype=str)[:, None] == np.asarray(parent_of, dtype=str)) * sizes
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def gain_matrix(cross_covariance: Floats, aggregation: Floats) -> Floats:
    """G = ΩC'(CΩC')⁻¹ as (district, parent), from ΩC'. It shares out each parent's gap, and CG = I."""
    return np.linalg.solve(aggregation @ cross_covariance, cross_covariance.T).T


def condition(values: Floats, gain: Floats, aggregation: Floats, targets: Floats) -> Floats:
    """Move values (..., district) so that they aggregate to the targets.

    A normal mean becomes the conditional mean, and a normal draw becomes a conditional draw.
    """
    return np.asarray(values + (targets - values @ aggregation.T) @ gain.T)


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
