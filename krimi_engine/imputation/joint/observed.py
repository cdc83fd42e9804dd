"""Steps that fix only the smooth parts of the products' fields, so that the observed cells alone speak.

They free what filled-in cells would pin, such as the level of a district that was surveyed for rents only.
Taking both views in turn is the interweaving of Yu and Meng (2011).
"""

from dataclasses import replace

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.joint.kernels import LARGEST_VARIANCE, SHARES, CovarianceParameters
from krimi_engine.imputation.joint.levels import group_levels
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.state import (
    GROUP_SHAPE,
    LOADING_VARIANCE,
    PRODUCT_SHAPE,
    State,
)
from krimi_engine.imputation.problem import GROUP_PRIOR_DF


def draw_given_observed(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Two passes. The second draws the whole block of levels, which costs as much as all the rest.

    Between them the fields also carry the sampling error that all cells of a product have in common.
    Without it, smooth parts that are weak beside that error would hardly move.
    """
    clear = np.zeros(len(model.problem))
    smooth = _draw_parameters(model, state, clear, False, rng)
    blur = state.noise * model.cells.least_inverse_count
    state.own = _filled_in(model, state, smooth, blur, rng)
    smooth = _draw_parameters(model, state, blur, True, rng)
    state.own = _filled_in(model, state, smooth, clear, rng)


def _draw_parameters(
    model: JointModel, state: State, blur: Floats, whole_levels: bool, rng: np.random.Generator
) -> Floats:
    """With the independent parts of the products' fields integrated out. Returns their smooth parts."""
    cells, smooth = model.cells, state.own.copy()
    for panel in model.panels:
        rows, table = panel.products, panel.table(smooth)
        table -= panel.kernels.draw_independent_parts(table, state.own_shapes[rows], blur[rows], rng)
    at_cells = smooth.take(cells.position)
    target = cells.value - at_cells
    cell = cells.each(state.own_shapes.independent_variance)
    _draw_noise(model, state, target - cells.loaded(state.loadings, state.group_levels), cell, rng)
    error = cells.sampling_variance(state.noise)
    weights = 1 / (cell + error)
    about = cells.about_levels(state.loadings, target, weights)
    _draw_levels(model, state, *about, whole_levels, rng)
    _stretch_levels(state, *about, rng)
    intercepts = _draw_loadings(model, state, target, weights, rng)

    centre = cells.product_sums(at_cells) / model.problem.region_counts
    at_cells -= cells.each(centre)
    target -= cells.loaded(state.loadings, state.group_levels) + cells.each(intercepts) - at_cells
    stretch = _stretch_products(model, state, target, at_cells, error, rng)
    product = model.panels.product
    return np.asarray(stretch[product] * smooth + (intercepts + centre * (1 - stretch))[product])


def _filled_in(
    model: JointModel, state: State, smooth: Floats, blur: Floats, rng: np.random.Generator
) -> Floats:
    """The smooth parts plus independent parts, which take in the variance `blur` of the sampling error."""
    cells, own = model.cells, state.own_shapes.independent_variance
    drawn = rng.standard_normal(smooth.shape) * np.sqrt(own + blur)[model.panels.product]
    gain = cells.each(own + blur) / (cells.each(own) + cells.sampling_variance(state.noise))
    misfit = cells.value - cells.loaded(state.loadings, state.group_levels) - smooth.take(cells.position)
    drawn[cells.position] = gain * misfit + np.sqrt(np.abs(1 - gain)) * drawn.take(cells.position)
    return np.asarray(smooth + drawn)


def _accepted(log_ratio: Floats, rng: np.random.Generator) -> Mask:
    return np.asarray(-rng.standard_exponential(len(log_ratio)) < log_ratio)


def _draw_noise(
    model: JointModel, state: State, rest: Floats, cell: Floats, rng: np.random.Generator
) -> None:
    """σ²: proposed from the quotes inside regions, and accepted by the fit between them."""
    problem, cells = model.problem, model.cells
    if problem.noise is not None:
        df = problem.repeats + GROUP_PRIOR_DF
        proposed = problem.noise * df / rng.chisquare(df)
        new = cells.log_likelihood(rest, cell + cells.sampling_variance(proposed))
        old = cells.log_likelihood(rest, cell + cells.sampling_variance(state.noise))
        state.noise = np.where(_accepted(new - old, rng), proposed, state.noise)


def _draw_levels(
    model: JointModel,
    state: State,
    precision: Floats,
    score: Floats,
    whole: bool,
    rng: np.random.Generator,
) -> None:
    """The levels, or only their independent parts, and then a_g."""
    block = state.level_block(model, rng)
    if whole:
        kept, draw = state.levels.mean(axis=1, keepdims=True), block.given_cells
    else:
        clear = np.zeros(len(state.levels))
        independent = model.kernels.draw_independent_parts(state.levels, state.level_shapes, clear, rng)
        kept, draw = state.levels - independent, block.independent_parts_given_cells
    state.levels = kept + draw(precision, score - precision * group_levels(kept, state.follows))
    shared = state.levels[0]
    state.draw_follows(precision @ shared**2, (score - precision * state.levels[1:]) @ shared, rng)


def _stretch_levels(state: State, precision: Floats, score: Floats, rng: np.random.Generator) -> None:
    """A Metropolis step for each h that scales it together with its variance."""
    shapes, own = state.level_shapes, state.levels[1:]
    centred = own - own.mean(axis=1, keepdims=True)
    slope, bend = np.vecdot(score - precision * state.group_levels, centred), np.vecdot(precision, centred**2)
    step = rng.standard_normal(len(own)) / np.sqrt(bend / 16 + 1)
    growth, variance = np.expm1(step / 2), shapes.variance[1:]
    prior = -GROUP_SHAPE * (step + state.typical_level / variance * np.expm1(-step))
    allowed = variance * np.exp(step) <= LARGEST_VARIANCE
    taken = _accepted(growth * slope - growth**2 * bend / 2 + prior, rng) & allowed
    state.levels = np.vstack([state.levels[0], own + (growth * taken)[:, None] * centred])
    state.level_shapes = replace(shapes, variance=shapes.variance * np.exp(np.append(0, step * taken)))


def _draw_loadings(
    model: JointModel, state: State, target: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Regress each product on its group's level. Sets the loadings and returns the intercepts."""
    cells, usual, count = model.cells, model.usual_loadings, len(model.problem)
    levels = state.group_levels.take(cells.group_position)
    total = cells.product_sums(weights)
    mean_level, mean_target = (cells.product_sums(weights * values) / total for values in (levels, target))
    levels -= cells.each(mean_level)
    variance = 1 / (1 / state.loading_variance + usual**2 * cells.product_sums(weights * levels * levels))
    mean = variance * (1 / state.loading_variance + usual * cells.product_sums(weights * levels * target))
    multiples = mean + np.sqrt(variance) * rng.standard_normal(count)
    state.loadings = usual * multiples
    rate = 2 * LOADING_VARIANCE + np.square(multiples - 1).sum() / 2
    state.loading_variance = rate / rng.standard_gamma(2 + count / 2)
    return np.asarray(mean_target - state.loadings * mean_level + rng.standard_normal(count) / np.sqrt(total))


def _stretch_products(
    model: JointModel, state: State, target: Floats, smooth: Floats, error: Floats, rng: np.random.Generator
) -> Floats:
    """Metropolis steps on each product's variance and share, then on all variances of a group together.

    The standardised smooth part stays as it is. Returns the factor by which the smooth part grows.
    """
    cells, old, count = model.cells, state.own_shapes, len(model.problem)
    regions, groups = model.problem.region_counts, model.problem.groups

    def stretch(variance: Floats, share: Integers) -> Floats:
        return np.asarray(np.sqrt(variance * SHARES[share] / (old.variance * SHARES[old.share])))

    def fit(variance: Floats, share: Integers) -> Floats:
        rest = target - cells.each(stretch(variance, share)) * smooth
        return cells.log_likelihood(rest, cells.each(variance * (1 - SHARES[share])) + error)

    step = rng.standard_normal(count) * 2.5 / np.sqrt(regions + 4)
    mass = state.habits[2].cumsum()
    usual_share = mass.searchsorted(rng.random(count) * mass[-1])
    share = np.where(rng.random(count) < 0.5, usual_share, old.share)
    before, after = fit(old.variance, old.share), fit(old.variance * np.exp(step), share)
    prior = -PRODUCT_SHAPE * (step + state.typical[groups] / old.variance * np.expm1(-step))
    taken = _accepted(after - before + prior, rng)
    variance, share = old.variance * np.exp(step * taken), np.where(taken, share, old.share)

    # Where sampling error hides the fields, far longer steps are accepted.
    reach = 4 * 5 ** rng.random(len(state.typical)) / np.sqrt(np.bincount(groups, regions) + 100)
    step = reach * rng.standard_normal(len(reach))
    gain = fit(variance * np.exp(step)[groups], share) - np.where(taken, after, before)
    prior = 2 * (step - state.typical / state.overall * np.expm1(step))
    factor = np.exp(step * _accepted(np.bincount(groups, gain) + prior, rng))
    state.typical = state.typical * factor
    state.own_shapes = CovarianceParameters(old.structure, share, variance * factor[groups])
    return stretch(state.own_shapes.variance, share)
