"""Compiled linear algebra on the fields of a panel, in the eigenbases of their covariances."""

from math import exp, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.blas import TRANSPOSED, multiply
from krimi_engine.imputation.joint.compiling import compiled, switch
from krimi_engine.imputation.joint.covariance import SHARE_COUNT, SHARES
from krimi_engine.imputation.joint.drawing import NEGLIGIBLE, fill_with_normals
from krimi_engine.imputation.joint.panels import Panel
from krimi_engine.imputation.joint.state import State

TO_DIRECTIONS, TO_PLACES = switch()
SOLVE, SPLIT = switch()
_ROWS_AT_ONCE = 100


@compiled
def independent_variance(state: State, field: int) -> float:
    """v (1 − ρ): the variance of the part that is neither spatial nor trend."""
    return float(state.variance[field] * (1 - SHARES[state.share[field]]))


@compiled
def table_of(panel: Panel, flat: Floats) -> Floats:
    """A (field, place) view."""
    return flat[panel.start : panel.start + len(panel.fields) * panel.size].reshape((-1, panel.size))


@compiled
def copy_into(source: Floats, target: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@compiled
def change_basis(panel: Panel, structure: int, table: Floats, forth: bool, out: Floats) -> None:
    """From places to a structure's directions, or back. On a large map it errs by 1e-7, in half the time."""
    if len(panel.vectors):
        multiply(table, panel.vectors[structure], forth, out)
        return
    single = np.empty((2, len(table), panel.size), np.float32)
    for row in range(len(table)):
        for column in range(panel.size):
            single[0, row, column] = table[row, column]
    multiply(single[0], panel.single_vectors[structure], forth, single[1])
    for row in range(len(table)):
        for column in range(panel.size):
            out[row, column] = single[1, row, column]


@compiled
def transform(
    panel: Panel,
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

    Unless told to `rotate`, it takes z as given in directions already, and leaves Qz there.
    """
    rows, work = np.empty(len(table), np.int64), np.empty((2, len(table), panel.size))
    for structure in range(len(panel.spectra)):
        count = 0
        for row in range(len(table)):
            rows[count] = row
            count += state.structure[panel.fields[row]] == structure
        if not count:
            continue
        values, rotated = work[0, :count], work[1, :count]
        for at in range(count):
            copy_into(table[rows[at]], values[at])
        if rotate:
            change_basis(panel, structure, values, TO_DIRECTIONS, rotated)
        else:
            copy_into(values.reshape(-1), rotated.reshape(-1))
        if not solve:
            fill_with_normals(values.reshape(-1), rng)
        for at in range(count):
            field = panel.fields[rows[at]]
            spectrum, variance = panel.spectra[structure, state.share[field]], state.variance[field]
            if solve:
                for direction in range(panel.size):
                    rotated[at, direction] *= spectrum[direction] / variance
                continue
            white = independent_variance(state, field) + added[field]
            for direction in range(panel.size):
                kept = abs(1 - white * spectrum[direction] / (variance + added[field] * spectrum[direction]))
                rotated[at, direction] = (
                    kept * rotated[at, direction] + sqrt(kept * white) * values[at, direction]
                )
        if rotate or not solve:
            change_basis(panel, structure, rotated, TO_PLACES, values)
        else:
            copy_into(rotated.reshape(-1), values.reshape(-1))
        for at in range(count):
            copy_into(values[at], table[rows[at]])


@compiled
def quadratic_forms(panel: Panel, table: Floats, forms: Floats) -> None:
    """Writes v z'Qz of each row z, which a large map gives in directions, into its field's row of `forms`."""
    bases = panel.vectors.reshape((-1, panel.size))
    room = np.empty((_ROWS_AT_ONCE, len(bases)))
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rotated = table[first : first + _ROWS_AT_ONCE]
        if len(bases):
            multiply(rotated, bases, TRANSPOSED, room[: len(rotated)])
            rotated = room[: len(rotated)]
        for row in range(len(rotated)):
            for structure in range(len(panel.spectra)):
                # One sum for each of the `SHARES`, written out so that all stay in registers.
                a = b = c = d = e = f = 0.0
                values, spectra = rotated[row, structure * panel.size :], panel.spectra[structure]
                for at in range(panel.size):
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
                sums = forms[panel.fields[first + row], structure * SHARE_COUNT :]
                sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, c, d, e, f


@compiled
def marginal_likelihood(
    panel: Panel, table: Floats, shapes: Floats, scales: Floats, rates: Floats, likelihood: Floats
) -> None:
    """The likelihood m(k) of each grid point k for each field z, with v ~ IG(shape, shape × scale)
    summed out.

    With d contrasts, K = H Σ H' / v, q = z'H' K⁻¹ H z and the rate r = shape × scale + q/2:

        m(k) ∝ |K|^(−1/2) r^−(shape + d/2),    v | k, z ~ IG(shape + d/2, r)

    Writes r and m into the panel's rows of the (field, grid point) tables.
    """
    quadratic_forms(panel, table, rates)
    for field in panel.fields:
        for point in range(rates.shape[1]):
            rates[field, point] = shapes[field] * scales[field] + rates[field, point] / 2
    # Twice the exponent is an integer, so m is a power by repeated squaring, which needs no logarithm.
    points, power = len(panel.log_determinants), 0
    volumes, base = np.empty(points), np.empty(points)
    for field in panel.fields:
        if power != int(2 * shapes[field]) + panel.size - 1:
            power = int(2 * shapes[field]) + panel.size - 1
            for point in range(points):
                volumes[point] = exp(panel.log_determinants[point] / power)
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
