"""Householder's reduction of a symmetric matrix, which takes a third of the time of its
eigendecomposition."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from krimi_engine.core.arrays import Floats
from krimi_engine.spatial.lapack_calls import call_lapack

_BLOCK = 64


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
        call_lapack("dsytrd", b"L", size, matrix, size, diagonal, subdiagonal, scales, work=_BLOCK * size)
        # Rounding can leave an eigenvalue just below zero, which a large λ would blow up.
        return cls(diagonal + 1e-13 * diagonal.max(), subdiagonal, matrix, scales)

    def rotate(self, rows: Floats, *, back: bool = False) -> Floats:
        """Q'x for each row x, or Qx."""
        rows = np.array(rows, dtype=float, order="C")
        count, size = rows.shape
        form = (b"L", b"L", b"N" if back else b"T", size, count, self.reflectors, size, self.scales)
        call_lapack("dormtr", *form, rows, size, work=_BLOCK * (count + _BLOCK + 1))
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
