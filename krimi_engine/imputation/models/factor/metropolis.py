"""The Metropolis-Hastings steps of the observed-data augmentation, in the notation of `observed_data`.

L_j = Π_r N(y_jr; x_jr + b_j ℓ_gr, ω_jr) is the likelihood of product j. A prime marks a proposal, which is
accepted with probability min(1, A).

A scale move changes a variance while the standardised field stays: the non-centred counterpart of step 1
(Yu and Meng 2011). The field's prior cancels against the Jacobian of the scaling (Liu and Sabatti 2000).
"""

from math import exp, expm1, log, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.models.covariance_grid import MAX_NOISE, MAX_VARIANCE, SHARE_COUNT
from krimi_engine.imputation.models.factor.cells import in_columns, variance_parts
from krimi_engine.imputation.models.factor.compiling import compiled, single
from krimi_engine.imputation.models.factor.fields import UNIFORM_PROBABILITY, draw_candidate
from krimi_engine.imputation.models.factor.random_draws import (
    FACTORS,
    NEGLIGIBLE,
    accepted,
    draw_rows,
    normals,
)
from krimi_engine.imputation.models.factor.setup import Cells
from krimi_engine.imputation.models.factor.state import (
    GROUP_SHAPE,
    LEVEL_SCALE,
    MEAN_PRODUCT_SCALE,
    PRODUCT_SHAPE,
    State,
)

_OVERRELAXATION = 0.5


@compiled
def scale_group_levels(
    state: State, sizes: Integers, levels: Floats, precision: Floats, score: Floats, rng: np.random.Generator
) -> None:
    """Step 7: a scale move for each h_g and its variance v, given the (group, place) tables d and c.

    Target: IG(v; 2, 2 s_h) Π_r exp(c_gr ℓ_gr − d_gr ℓ_gr² / 2), for v up to `MAX_VARIANCE`.

    Proposal: v' = v exp(η) and h' = h + γ h̃, where h̃ is h less its mean and γ = exp(η/2) − 1. The log
    likelihood is quadratic in γ, with gradient B = Σ_r (c_gr − d_gr ℓ_gr) h̃_r and curvature
    C = Σ_r d_gr h̃_r². The step is η ~ N(0, 1 / (1 + C/16)).

    Acceptance: log A = γ B − γ² C / 2 − 2 [η + (s_h / v) (exp(−η) − 1)] + log q(−η | C') − log q(η | C),
    where q is the density of the step, and the reverse move has C' = C exp(η).
    """
    for group in range(len(score)):
        field = len(state.loadings) + 1 + group
        effects, mean, gradient, curvature = levels[1 + group, : sizes[field]], 0.0, 0.0, 0.0
        for effect in effects:
            mean += effect / len(effects)
        for place in range(len(effects)):
            level = state.group_loadings[group] * levels[0, place] + effects[place]
            gradient += (score[group, place] - precision[group, place] * level) * (effects[place] - mean)
            curvature += precision[group, place] * (effects[place] - mean) ** 2
        forth, variance = curvature / 16 + 1, state.variance[field]
        step = rng.standard_normal() / sqrt(forth)
        growth, back = expm1(step / 2), curvature * exp(step) / 16 + 1
        log_ratio = growth * gradient - growth**2 * curvature / 2
        log_ratio -= GROUP_SHAPE * (step + state.scalars[LEVEL_SCALE] / variance * expm1(-step))
        log_ratio += (log(back / forth) - step**2 * (back - forth)) / 2
        if accepted(log_ratio, rng) and variance * exp(step) <= MAX_VARIANCE:
            state.variance[field] *= exp(step)
            for place in range(len(effects)):
                effects[place] += growth * (effects[place] - mean)


@compiled
def log_likelihoods(
    cells: Cells, response: Floats, standardised: Floats, variances: Floats, shares: Integers, noise: Floats
) -> Floats:
    """(product,): log L_j, up to a constant. The cells are those of `draw_product_variances`."""
    (scale, independent), noise = variance_parts(cells, variances, shares), in_columns(cells, noise)
    squares, determinant, deviance = np.zeros(len(scale), single), np.ones(len(scale)), np.zeros(len(scale))
    for place in range(len(cells.bounds) - 1):
        first = cells.bounds[place]
        for column in range(cells.bounds[place + 1] - first):
            cell = first + column
            inverse_count, residual = (
                cells.inverse_count[cell],
                response[cell] - scale[column] * standardised[cell],
            )
            total = independent[column] + noise[column] * inverse_count + cells.added_variance[cell]
            square = residual * residual / total
            squares[column] += square if inverse_count > single(0) else single(0)
            determinant[column] *= total if inverse_count > single(0) else single(1)
        if (place + 1) % FACTORS == 0 or place == len(cells.bounds) - 2:
            _carry(cells.bounds, place - place % FACTORS, squares, determinant, deviance)
    logs = np.empty(len(scale))
    for column in range(len(logs)):
        logs[cells.products[column]] = -deviance[column] / 2
    return logs


@compiled
def _carry(bounds: Integers, first: int, squares: Floats, determinant: Floats, deviance: Floats) -> None:
    """Moves the terms since the `first` place into the deviances, before they lose digits or overflow."""
    for column in range(bounds[first + 1] - bounds[first]):
        deviance[column] += squares[column] + log(determinant[column])
        squares[column], determinant[column] = 0, 1


@compiled
def draw_product_variances(
    cells: Cells,
    noise: Floats,
    noise_df: Floats,
    state: State,
    response: Floats,
    standardised: Floats,
    rng: np.random.Generator,
) -> None:
    """Step 9: σ_j², and then a scale move for each product.

    σ_j² has an independence sampler (Tierney 1994), and stays 0 without repeated quotes:

    - Target: p₀(σ_j²) L_j. The posterior p₀ from the quotes inside regions is that of ν S_j² / χ²_ν, for S_j²
      in `noise` and ν in `noise_df`, cut off at `MAX_NOISE`.
    - Proposal: p₀. Acceptance: A = L_j' / L_j.

    The scale move of a product with quotes in N_j regions:

    - Target: IG(v_j; 3, 3 s_g) L_j.
    - Proposal: v_j' = v_j exp(η) with η ~ N(0, 4² / (N_j + 4)).
    - Acceptance: log A = log(L_j' / L_j) − 3 [η + (s_g / v_j) (exp(−η) − 1)].

    Parameters
    ----------
    response : ndarray of shape (cell,)
        y less b ℓ and the mean of x_j over the product's quotes.
    standardised : ndarray of shape (cell,)
        x_j less that mean, over √(v_j ρ_j).
    """
    count, proposal = len(noise), np.empty(len(noise))
    current = log_likelihoods(cells, response, standardised, state.variance, state.share, state.noise)
    for product in range(count):
        proposal[product] = noise[product] * noise_df[product] / 2
        if noise[product]:
            proposal[product] /= rng.standard_gamma(noise_df[product] / 2)
    proposed = log_likelihoods(cells, response, standardised, state.variance, state.share, proposal)
    steps = normals(count, rng)
    for product in range(count):
        if accepted(proposed[product] - current[product], rng) and proposal[product] <= MAX_NOISE:
            current[product], state.noise[product] = proposed[product], proposal[product]
        steps[product] *= 4 / sqrt(cells.region_counts[product] + 4.0)
        proposal[product] = state.variance[product] * exp(np.float64(steps[product]))
    proposed = log_likelihoods(cells, response, standardised, proposal, state.share, state.noise)
    for product in range(count):
        scale, variance = state.product_scales[cells.groups[product]], state.variance[product]
        prior = PRODUCT_SHAPE * (steps[product] + scale / proposal[product] - scale / variance)
        if accepted(proposed[product] - current[product] - prior, rng):
            state.variance[product] = proposal[product]


@compiled
def scale_groups(
    cells: Cells, state: State, response: Floats, standardised: Floats, rng: np.random.Generator
) -> None:
    """A scale move for s_g and all the v_j of a group together, which multiplies them by exp(η).

    Target: Gamma(s_g; 2, 2/s_0) Π_j L_j, given the ratios v_j / s_g, whose prior is free of s_g.

    Proposal: a step of Fisher scoring (Gamerman 1997), overrelaxed (Adler 1981). With the target's gradient B
    and information C in η, it is N((1 + r) B / C, (1 − r²) / C), for r = ½.
    """
    steps, factors = np.zeros(len(state.product_scales)), np.ones(len(state.product_scales))
    here, spread = _expansion(cells, state, response, standardised, steps), 1 - _OVERRELAXATION**2
    for group in range(len(steps)):
        gradient, information = here[group, 1], here[group, 2]
        steps[group] = (1 + _OVERRELAXATION) * gradient / information + sqrt(
            spread / information
        ) * rng.standard_normal()
    there = _expansion(cells, state, response, standardised, steps)
    for group in range(len(steps)):
        log_ratio = 0.0
        for sign, terms in ((1.0, there), (-1.0, here)):
            density, gradient, information = terms[group, 0], terms[group, 1], terms[group, 2]
            surprise = (
                (sign * steps[group] + (1 + _OVERRELAXATION) * gradient / information) ** 2
                * information
                / spread
            )
            log_ratio += sign * (density + (log(information) - surprise) / 2)
        if accepted(log_ratio, rng):
            factors[group] = exp(steps[group])
            state.product_scales[group] *= factors[group]
    for product in range(len(state.noise)):
        state.variance[product] *= factors[cells.groups[product]]


@compiled
def _expansion(cells: Cells, state: State, response: Floats, standardised: Floats, steps: Floats) -> Floats:
    """For each group the log target of `scale_groups` at its step, the gradient, and the information."""
    terms, factors = np.empty((len(steps), 3)), np.empty(len(steps))
    for group in range(len(steps)):
        factors[group] = exp(steps[group])
        relative = 2 * factors[group] * state.product_scales[group] / state.scalars[MEAN_PRODUCT_SCALE]
        # The added information keeps steps short where the fields are too weak to show.
        terms[group, 0], terms[group, 1], terms[group, 2] = (
            2 * steps[group] - relative,
            2 - relative,
            relative + 1,
        )
    variances, noise = np.empty(len(state.noise)), in_columns(cells, state.noise)
    for product in range(len(noise)):
        variances[product] = state.variance[product] * factors[cells.groups[product]]
    scale, independent = variance_parts(cells, variances, state.share)
    squares, determinant, deviance = np.zeros(len(noise), single), np.ones(len(noise)), np.zeros(len(noise))
    gradient, information = np.zeros(len(noise), single), np.zeros(len(noise), single)
    weights = np.empty(len(noise), single)
    for place in range(len(cells.bounds) - 1):
        first, width = cells.bounds[place], cells.bounds[place + 1] - cells.bounds[place]
        for column in range(width):
            inverse_count, added = cells.inverse_count[first + column], cells.added_variance[first + column]
            total = independent[column] + noise[column] * inverse_count + added
            weights[column] = (single(1) if inverse_count > single(0) else single(0)) / total
            determinant[column] *= total if inverse_count > single(0) else single(1)
        for column in range(width):
            weight, structured = weights[column], scale[column] * standardised[first + column]
            residual, white = response[first + column] - structured, independent[column] * weight
            square = residual * residual * weight
            squares[column] += square
            gradient[column] += weight * residual * structured + white * (square - single(1))
            information[column] += weight * structured * structured + single(2) * white * white
        if (place + 1) % FACTORS == 0 or place == len(cells.bounds) - 2:
            _carry(cells.bounds, place - place % FACTORS, squares, determinant, deviance)
    for column in range(len(noise)):
        group = cells.groups[cells.products[column]]
        terms[group, 0] -= deviance[column] / 2
        terms[group, 1] += gradient[column] / 2
        terms[group, 2] += information[column] / 4
    return terms


@compiled
def draw_structured_shares(
    cells: Cells,
    grid: Integers,
    state: State,
    response: Floats,
    standardised: Floats,
    rng: np.random.Generator,
) -> None:
    """The end of step 9: a Gibbs step for w_share and then each ρ_j, while the standardised x_j stay.

    Target: p(w_share | ·) ∝ Π_j Σ_ρ w_share(ρ) L_j(ρ), times the prior of the levels' grid points. It is the
    non-centred counterpart of step 1, which hardly moves where sampling error hides the fields.
    """
    products, weights = len(state.noise), state.axis_weights
    likelihood, logs = np.empty((SHARE_COUNT, len(state.variance)), single), []
    shares, largest = np.empty(products, np.int64), np.empty(products)
    for share in range(SHARE_COUNT):
        shares.fill(share)
        logs.append(log_likelihoods(cells, response, standardised, state.variance, shares, state.noise))
        for product in range(products):
            largest[product] = max(largest[product], logs[share][product]) if share else logs[0][product]
    for share, of_share in enumerate(logs):
        for product in range(products):
            likelihood[share, product] = exp(of_share[product] - largest[product]) + NEGLIGIBLE
    for field in range(products, len(state.variance)):
        ranged, trend = divmod(state.structure[field], grid[1])
        for share in range(SHARE_COUNT):
            likelihood[share, field] = UNIFORM_PROBABILITY / (grid[0] * grid[1] * SHARE_COUNT)
        likelihood[state.share[field], field] += (
            (1 - UNIFORM_PROBABILITY) * weights[0, ranged] * weights[1, trend]
        )
    draw_candidate(likelihood, grid[2], weights[2], rng)
    drawn = draw_rows(likelihood, weights[2], rng)
    for product in range(products):
        state.share[product] = drawn[product]
