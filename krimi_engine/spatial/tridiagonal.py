"""Householder's reduction of symmetric matrices, one by one or many small ones at once.

LAPACK spends more time starting on a small matrix than solving it. Here each NumPy call does one step for all
of them, which is why the matrices' numbers are the arrays' later axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from krimi_engine.core.arrays import Floats
from krimi_engine.spatial.linalg import call_lapack

_BLOCK = 64
# So few rows do not repay forming blocks of reflectors, which LAPACK leaves out if it has no room for them.
_FEW_ROWS = 20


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
        work = count if count <= _FEW_ROWS else _BLOCK * (count + _BLOCK + 1)
        call_lapack("dormtr", *form, rows, size, work=work)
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


# A column with a smaller sum of squares counts as zero, and is not reflected.
_TINY = 1e-200
# A logarithm costs far more than a product, and so few pivots cannot overflow.
_FACTORS = 8


@dataclass(frozen=True, eq=False)
class TridiagonalStack:
    """K = Q T Q' for each positive semi-definite K. Any I + λT is then factorised in linear time."""

    # (matrix, row), as in `Tridiagonal`.
    diagonal: Floats
    subdiagonal: Floats
    # (matrix, row, column): Q'.
    rotations: Floats

    @classmethod
    def of(cls, matrices: Floats) -> "TridiagonalStack":
        """From (matrix, row, column)."""
        stack = matrices.T.copy()
        size, count = stack.shape[1:]
        subdiagonal, reflectors = np.zeros((size, count)), []
        for step in range(size - 1):
            column, block = stack[step, step + 1 :], stack[step + 1 :, step + 1 :]
            length = np.copysign(np.sqrt(np.einsum("im,im->m", column, column)), column[0])
            subdiagonal[step] = -length
            # The reflection is I − vv', and the block loses vw' + wv'. `pair` is v, w and v again.
            pair = np.empty((3, *column.shape))
            column[0] += length
            half_square = length * column[0]
            np.multiply(
                column, (half_square > _TINY) / np.sqrt(np.maximum(half_square, _TINY)), out=pair[::2]
            )
            v, w = pair[0], np.einsum("kim,km->im", block, pair[0], out=pair[1])
            w -= v * (np.einsum("im,im->m", w, v) / 2)
            block -= np.einsum("aim,akm->ikm", pair[:2], pair[1:])
            reflectors.append(v)
        diagonal = np.einsum("iim->im", stack)
        # Rounding can leave an eigenvalue just below zero, which a large λ would blow up.
        diagonal = diagonal + 1e-13 * diagonal.max(axis=0)
        return cls(diagonal.T.copy(), subdiagonal.T.copy(), _product_of(reflectors, stack).T.copy())

    def __getitem__(self, matrices: slice) -> "TridiagonalStack":
        return TridiagonalStack(self.diagonal[matrices], self.subdiagonal[matrices], self.rotations[matrices])

    def evaluate(self, vectors: Floats, ratios: Floats) -> tuple[Floats, Floats]:
        """log|I + λK| and x'(I + λK)⁻¹x, for x as (matrix, row) and λ as (matrix, point)."""
        ratios, rotated = ratios.T.copy(), np.matvec(self.rotations, vectors)
        log_determinant, squares, carried, taken = np.zeros((4, *ratios.shape))
        determinant = np.ones(ratios.shape)
        rows = zip(self.diagonal.T.copy(), self.subdiagonal.T.copy(), rotated.T.copy(), strict=True)
        for row, (diagonal, subdiagonal, value) in enumerate(rows, 1):
            # A step of the factorisation LDL', and of the solution with L.
            pivot, coupling, right = 1 + ratios * diagonal - taken, ratios * subdiagonal, value - carried
            inverse = 1 / pivot
            scaled = right * inverse
            squares += right * scaled
            carried, taken = coupling * scaled, coupling * coupling * inverse
            determinant *= pivot
            if row % _FACTORS == 0:
                log_determinant += np.log(determinant)
                determinant[:] = 1
        return (log_determinant + np.log(determinant)).T, squares.T

    def solve(self, columns: Floats, ratios: Floats) -> Floats:
        """(I + λK)⁻¹x for x as (matrix, row, column) and λ as (matrix, column)."""
        pivots, multipliers = (
            part.T.copy()[:, :, None] * ratios for part in (self.diagonal, self.subdiagonal)
        )
        pivots += 1
        solved = np.empty(pivots.shape)
        np.matmul(self.rotations, columns, out=solved.swapaxes(0, 1))
        for row in range(len(solved) - 1):
            multiplier = multipliers[row] / pivots[row]
            pivots[row + 1] -= multiplier * multipliers[row]
            solved[row + 1] -= multiplier * solved[row]
            multipliers[row] = multiplier
        solved /= pivots
        for row in reversed(range(len(solved) - 1)):
            solved[row] -= multipliers[row] * solved[row + 1]
        return np.asarray(self.rotations.mT @ solved.swapaxes(0, 1))


def _product_of(reflectors: list[Floats], room: Floats) -> Floats:
    """Q as (row, column, matrix). It overwrites `room`."""
    room[:] = np.eye(len(room))[:, :, None]
    for v in reversed(reflectors):
        block = room[-len(v) :, -len(v) :]
        block -= np.einsum("im,km->ikm", v, np.einsum("ikm,im->km", block, v))
    return room
