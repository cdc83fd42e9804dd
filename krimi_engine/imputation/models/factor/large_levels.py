"""The draws of `levels` on a large map, in the eigenbasis of its one structure."""

from math import exp, log, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.covariance_grid import MAX_VARIANCE, SHARE_COUNT
from krimi_engine.imputation.models.factor.compiling import compiled
from krimi_engine.imputation.models.factor.drawing import draw_from_logs, sum_of_logs
from krimi_engine.imputation.models.factor.fields import TO_EIGENBASIS, TO_PLACES, change_basis
from krimi_engine.imputation.models.factor.grid_prior import level_prior
from krimi_engine.imputation.models.factor.levels import CONSTANT_PRECISION, group_levels, solve_diagonal
from krimi_engine.imputation.models.factor.setup import FieldBlock
from krimi_engine.imputation.models.factor.state import LEVEL_VARIANCE, SHARED_SHAPE, State

# Conjugate gradients stop at this residual, in standard deviations of the data.
_TOLERANCE = 0.02
_LATTICE_POINTS = 32


@compiled
def prior_spectra(block: FieldBlock, state: State) -> Floats:
    """(1 + group, eigenvector): the diagonal of each level's Q."""
    prior = np.empty((len(state.group_loadings) + 1, block.size))
    for row in range(len(prior)):
        field = len(state.loadings) + row
        for direction in range(block.size):
            prior[row, direction] = block.spectra[0, state.share[field], direction] / state.variance[field]
        prior[row, -1] = CONSTANT_PRECISION
    return prior


@compiled
def rotated(block: FieldBlock, table: Floats, forth: bool) -> Floats:
    out = np.empty(table.shape)
    change_basis(block, len(block.spectra) - 1, table, forth, out)
    return out


@compiled
def draw_shared_covariance(
    block: FieldBlock, state: State, precision: Floats, score: Floats, rng: np.random.Generator
) -> None:
    """ρ and v of f with all levels integrated out, given each D_g and c_g in the eigenbasis.

    The target is that of `levels._draw_shared_covariance`. v is drawn on a lattice with a random offset, wide
    enough to hold what each ρ needs.
    """
    field, size, prior = len(state.loadings), block.size - 1, prior_spectra(block, state)
    of_data, of_scores, ratios = np.zeros(size), np.zeros(size), np.empty(size)
    for group in range(len(score)):
        loading = state.group_loadings[group]
        for at in range(size):
            shrinkage = prior[1 + group, at] / (prior[1 + group, at] + precision[group, at])
            of_data[at] += loading**2 * shrinkage * precision[group, at]
            of_scores[at] += loading * shrinkage * score[group, at]
    offset, spacing = int(rng.random() * _LATTICE_POINTS), 0.02 + 0.08 * rng.random()
    log_density = np.empty(_LATTICE_POINTS * SHARE_COUNT)
    for point in range(len(log_density)):
        step, share = divmod(point, SHARE_COUNT)
        variance, squares = state.variance[field] * exp((step - offset) * spacing), 0.0
        for at in range(size):
            own = block.spectra[0, share, at] / variance
            ratios[at] = max(own / (own + of_data[at]), 1e-9)
            squares += of_scores[at] ** 2 / (own + of_data[at])
        log_density[point] = (squares + sum_of_logs(ratios)) / 2 if variance <= MAX_VARIANCE else -np.inf
        log_density[point] += log(level_prior(state.axis_weights[2, share], SHARE_COUNT))
        log_density[point] -= SHARED_SHAPE * (log(variance) + LEVEL_VARIANCE / variance)
    step, state.share[field] = divmod(draw_from_logs(log_density, rng), SHARE_COUNT)
    state.variance[field] *= exp((step - offset) * spacing)


@compiled
def draw_iteratively(
    block: FieldBlock, state: State, precision: Floats, score: Floats, rng: np.random.Generator
) -> Floats:
    """The posterior mode under a perturbed prior mean and perturbed data, which is a posterior draw.

    `precision` is the diagonal of each D_g in places. The mode is found by conjugate gradients,
    preconditioned with the exact solution for each D_g at its mean.
    """
    prior, loadings, size = prior_spectra(block, state), state.group_loadings, block.size
    mean_precision, residual = np.empty(score.shape), np.empty(prior.shape)
    of_groups: Floats = np.empty(score.shape)
    for group in range(len(score)):
        total = 0.0
        for place in range(size):
            total += precision[group, place]
            of_groups[group, place] = (
                score[group, place] + sqrt(precision[group, place]) * rng.standard_normal()
            )
        for place in range(size):
            mean_precision[group, place] = total / size
    for row in range(len(prior)):
        for at in range(size):
            residual[row, at] = sqrt(prior[row, at]) * rng.standard_normal()
    _add_scores(block, loadings, of_groups, residual)
    levels, earlier = np.zeros(prior.shape), 1.0
    direction: Floats = np.zeros(prior.shape)
    for _ in range(residual.size):
        corrected = solve_diagonal(prior, loadings, mean_precision, residual)
        length = _inner(residual, corrected)
        if length <= _TOLERANCE**2 * residual.size:
            break
        _add(corrected, length / earlier, direction)
        direction, earlier, product = corrected, length, np.empty(prior.shape)
        of_groups = rotated(block, group_levels(direction, loadings), TO_PLACES)
        for row in range(len(prior)):
            for at in range(size):
                product[row, at] = prior[row, at] * direction[row, at]
        for group in range(len(score)):
            for place in range(size):
                of_groups[group, place] *= precision[group, place]
        _add_scores(block, loadings, of_groups, product)
        step = length / _inner(direction, product)
        _add(levels, step, direction)
        _add(residual, -step, product)
    return rotated(block, levels, TO_PLACES)


@compiled
def _add_scores(block: FieldBlock, loadings: Floats, of_groups: Floats, out: Floats) -> None:
    """From scores of ℓ in places to those of f and h in the eigenbasis."""
    scores = rotated(block, of_groups, TO_EIGENBASIS)
    for group in range(len(scores)):
        for at in range(block.size):
            out[0, at] += loadings[group] * scores[group, at]
            out[1 + group, at] += scores[group, at]


@compiled
def _inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for row in range(len(left)):
        for column in range(left.shape[1]):
            total += left[row, column] * right[row, column]
    return total


@compiled
def _add(table: Floats, factor: float, other: Floats) -> None:
    for row in range(len(table)):
        for column in range(table.shape[1]):
            table[row, column] += factor * other[row, column]
