"""Compiled algebra on the fields of a block, in the eigenbases of their covariances, and the grid's prior.

A product's grid point has the prior π(k) = w_range w_trend w_share. Each of the three weight vectors has a
uniform hyperprior over 57 discretised normal curves. The prior of a level's grid point is a mixture: uniform
with `UNIFORM_PROBABILITY`, and otherwise π.
"""

from math import exp, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.covariance_grid import SHARE_COUNT, SHARES
from krimi_engine.imputation.models.factor.compiling import (
    NEGLIGIBLE,
    TRANSPOSED,
    compiled,
    draw_from_logs,
    fill_with_normals,
    multiply,
    sum_of_logs,
    switch,
)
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


UNIFORM_PROBABILITY = 0.5
# The curves' means and standard deviations, on an axis that is scaled to run from 0 to 1.
_CENTRES = np.linspace(-0.25, 1.25, 19)
_WIDTHS = (0.2, 0.35, 0.7)


def _candidates(size: int) -> Floats:
    distance = np.linspace(0, 1, size) - _CENTRES[:, None]
    curves = np.concatenate([np.exp(-0.5 * (distance / width) ** 2) for width in _WIDTHS]) + 1e-4
    return np.pad(curves / curves.sum(axis=1, keepdims=True), ((0, 0), (0, SHARE_COUNT - size)))


# (size of the axis − 1, candidate, point)
CANDIDATES = np.array([_candidates(size + 1) for size in range(SHARE_COUNT)])


@compiled
def grid_prior(axis_weights: Floats, grid: Integers) -> Floats:
    """π, of shape (grid point,)."""
    prior = np.empty(grid[0] * grid[1] * SHARE_COUNT)
    for ranged in range(grid[0]):
        for trend in range(grid[1]):
            weight, first = (
                axis_weights[0, ranged] * axis_weights[1, trend],
                (ranged * grid[1] + trend) * SHARE_COUNT,
            )
            for share in range(SHARE_COUNT):
                prior[first + share] = weight * axis_weights[2, share]
    return prior


@compiled
def level_prior(learned: float, points: int) -> float:
    return (1 - UNIFORM_PROBABILITY) * learned + UNIFORM_PROBABILITY / points


@compiled
def draw_axis_weights(
    likelihood: Floats, axis_weights: Floats, grid: Integers, rng: np.random.Generator
) -> None:
    """A collapsed Gibbs step for each axis in turn, given the (field, grid point) `likelihood` m_i(k).

    Target: p(w | fields, other axes) ∝ Π_i Σ_k π(k) m_i(k), over the fields i.

    The fields' grid points are summed out, and must be drawn next (van Dyk and Park 2008). Given the grid
    points of hundreds of products, the conditional of w would be too narrow for the chain to move.
    """
    marginal = np.empty((len(likelihood), SHARE_COUNT))
    for axis in range(3):
        if grid[axis] > 1:
            others = np.zeros((SHARE_COUNT, likelihood.shape[1]))
            for point in range(grid[axis]):
                for at in range(SHARE_COUNT):
                    axis_weights[axis, at] = at == point
                copy_into(grid_prior(axis_weights, grid), others[point])
            multiply(likelihood, others, TRANSPOSED, marginal)
            draw_candidate(marginal, grid[axis], axis_weights[axis], rng)


@compiled
def draw_candidate(marginal: Floats, size: int, weights: Floats, rng: np.random.Generator) -> None:
    """Draws `weights` w from p(w) ∝ Π_i Σ_k w(k) marginal_i(k). Each row is scaled to sum to 1."""
    for row in range(len(marginal)):
        total = 0.0
        for point in range(SHARE_COUNT):
            total += marginal[row, point]
        for point in range(SHARE_COUNT):
            marginal[row, point] /= total
    candidates = CANDIDATES[size - 1]
    likelihood, log_density = np.empty((len(candidates), len(marginal))), np.zeros(len(candidates))
    multiply(candidates.copy(), marginal, TRANSPOSED, likelihood)
    for candidate in range(len(candidates)):
        log_density[candidate] = sum_of_logs(likelihood[candidate])
    chosen = draw_from_logs(log_density, rng)
    for point in range(SHARE_COUNT):
        weights[point] = candidates[chosen, point]
