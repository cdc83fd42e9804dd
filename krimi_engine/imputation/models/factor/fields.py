"""Compiled linear algebra on the fields of a block, in the eigenbases of their covariances."""

from math import exp, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.covariance_grid import SHARE_COUNT, SHARES
from krimi_engine.imputation.models.factor.blas import TRANSPOSED, multiply
from krimi_engine.imputation.models.factor.compiling import compiled, switch
from krimi_engine.imputation.models.factor.drawing import NEGLIGIBLE, fill_with_normals
from krimi_engine.imputation.models.factor.setup import FieldBlock
from krimi_engine.imputation.models.factor.state import State

TO_EIGENBASIS, TO_PLACES = switch()
SOLVE, SPLIT = switch()
_ROWS_AT_ONCE = 100


@compiled
def independent_variance(state: State, field: int) -> float:
    """v (1 − ρ): the variance of the part that is neither spatial nor trend."""
    return float(state.variance[field] * (1 - SHARES[state.share[field]]))


@compiled
def table_of(block: FieldBlock, flat: Floats) -> Floats:
    """A (field, place) view."""
    return flat[block.start : block.start + len(block.fields) * block.size].reshape((-1, block.size))


@compiled
def copy_into(source: Floats, target: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@compiled
def change_basis(block: FieldBlock, structure: int, table: Floats, forth: bool, out: Floats) -> None:
    """From places to a structure's eigenbasis, or back. On a large map it errs by 1e-7, in half the time."""
    if len(block.vectors):
        multiply(table, block.vectors[structure], forth, out)
        return
    single = np.empty((2, len(table), block.size), np.float32)
    for row in range(len(table)):
        for column in range(block.size):
            single[0, row, column] = table[row, column]
    multiply(single[0], block.single_vectors[structure], forth, single[1])
    for row in range(len(table)):
        for column in range(block.size):
            out[row, column] = single[1, row, column]


@compiled
def transform(
    block: FieldBlock,
    state: State,
    table: Floats,
    added: Floats,
    solve: bool,
    rotate: bool,
    rng: np.random.Generator,
) -> None:
    """Overwrites each row z with Qz if `solve`, and otherwise with a draw of its structured part.

    That splits z = s + e. The white noise e has the prior variance τ = v (1 − ρ) + `added`. Along a direction
    with eigenvalue λ, e | z ~ N(g z, (1 − g) τ) with g = τ / (v ρ λ + τ). The mean of e keeps its prior,
    because s holds the flat constant.

    Unless told to `rotate`, it takes z as given in the eigenbasis already, and leaves Qz there.
    """
    rows, work = np.empty(len(table), np.int64), np.empty((2, len(table), block.size))
    for structure in range(len(block.spectra)):
        count = 0
        for row in range(len(table)):
            rows[count] = row
            count += state.structure[block.fields[row]] == structure
        if not count:
            continue
        values, rotated = work[0, :count], work[1, :count]
        for at in range(count):
            copy_into(table[rows[at]], values[at])
        if rotate:
            change_basis(block, structure, values, TO_EIGENBASIS, rotated)
        else:
            copy_into(values.reshape(-1), rotated.reshape(-1))
        if not solve:
            fill_with_normals(values.reshape(-1), rng)
        for at in range(count):
            field = block.fields[rows[at]]
            spectrum, variance = block.spectra[structure, state.share[field]], state.variance[field]
            if solve:
                for direction in range(block.size):
                    rotated[at, direction] *= spectrum[direction] / variance
                continue
            white = independent_variance(state, field) + added[field]
            for direction in range(block.size):
                kept = abs(1 - white * spectrum[direction] / (variance + added[field] * spectrum[direction]))
                rotated[at, direction] = (
                    kept * rotated[at, direction] + sqrt(kept * white) * values[at, direction]
                )
        if rotate or not solve:
            change_basis(block, structure, rotated, TO_PLACES, values)
        else:
            copy_into(rotated.reshape(-1), values.reshape(-1))
        for at in range(count):
            copy_into(values[at], table[rows[at]])


assert SHARE_COUNT == 6, "`quadratic_forms` writes out one sum for each share."


@compiled
def quadratic_forms(block: FieldBlock, table: Floats, forms: Floats) -> None:
    """Writes v z'Qz of each row z into its field's row of `forms`. A large map gives z in the eigenbasis."""
    bases = block.vectors.reshape((-1, block.size))
    room = np.empty((_ROWS_AT_ONCE, len(bases)))
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rotated = table[first : first + _ROWS_AT_ONCE]
        if len(bases):
            multiply(rotated, bases, TRANSPOSED, room[: len(rotated)])
            rotated = room[: len(rotated)]
        for row in range(len(rotated)):
            for structure in range(len(block.spectra)):
                # One sum for each of the `SHARES`, written out so that all stay in registers.
                a = b = c = d = e = f = 0.0
                values, spectra = rotated[row, structure * block.size :], block.spectra[structure]
                for at in range(block.size):
                    square = values[at] * values[at]
                    a, b, c = (
                        a + square * spectra[0, at],
                        b + square * spectra[1, at],
                        c + square * spectra[2, at],
                    )
                    d, e, f = (
                        d + square * spectra[3, at],
                        e + square * spectra[4, at],
                        f + square * spectra[5, at],
                    )
                sums = forms[block.fields[first + row], structure * SHARE_COUNT :]
                sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, c, d, e, f


@compiled
def marginal_likelihood(
    block: FieldBlock, table: Floats, shapes: Floats, scales: Floats, rates: Floats, likelihood: Floats
) -> None:
    """The likelihood m(k) of each grid point k for each field z, with v ~ IG(shape, shape × scale)
    summed out.

    With d contrasts, K = H Σ H' / v, q = z'H' K⁻¹ H z and the rate r = shape × scale + q/2:

        m(k) ∝ |K|^(−1/2) r^−(shape + d/2),    v | k, z ~ IG(shape + d/2, r)

    Writes r and m into the block's rows of the (field, grid point) tables.
    """
    quadratic_forms(block, table, rates)
    for field in block.fields:
        for point in range(rates.shape[1]):
            rates[field, point] = shapes[field] * scales[field] + rates[field, point] / 2
    # Twice the exponent is an integer, so m is a power by repeated squaring, which needs no logarithm.
    points, power = len(block.log_determinants), 0
    volumes, base = np.empty(points), np.empty(points)
    for field in block.fields:
        if power != int(2 * shapes[field]) + block.size - 1:
            power = int(2 * shapes[field]) + block.size - 1
            for point in range(points):
                volumes[point] = exp(block.log_determinants[point] / power)
        smallest, floor, values = np.inf, NEGLIGIBLE ** (2 / power), likelihood[field]
        for point in range(points):
            base[point] = rates[field, point] * volumes[point]
            smallest = min(smallest, base[point])
        for point in range(points):
            base[point] = max(smallest / base[point], floor)
            values[point] = sqrt(base[point]) if power % 2 else 1.0
        remaining = power // 2
        while remaining:
            for point in range(points):
                values[point] *= base[point] if remaining % 2 else 1.0
                base[point] *= base[point]
            remaining //= 2
