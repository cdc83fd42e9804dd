"""Gibbs steps under the observed-data augmentation: only the structured part of each u_j is known.

Write α_j + u_j = x_j + e_j, with the constant, trend and spatial part in x_j and the independent part in e_j.
With e_j integrated out, the cells without quotes drop out of the likelihood and the others are independent:

    y_jr ~ N(x_jr + b_j ℓ_gr, ω_jr),    ω_jr = v_j (1 − ρ_j) + σ_j² / n_jr

Under the complete data, the level of a district that was surveyed for rents alone would be conditioned on the
imputed cells of all other products, and hardly move. `chains` has the notation.
"""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.covariance import draw_categories
from krimi_engine.imputation.joint.levels import group_levels
from krimi_engine.imputation.joint.metropolis import draw_noise, scale_group_levels, scale_product_effects
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.shares import draw_structured_shares
from krimi_engine.imputation.joint.state import LOADING_VARIANCE, State

_LATTICE_POINTS = 12


def observed_data_steps(model: JointModel, state: State, rng: np.random.Generator) -> None:
    """Steps 5 to 11 of a sweep, twice over, which update `state`.

    Only the second pass draws the whole block of levels, which costs as much as all the rest. Between the
    passes, e_j also holds sampling error of variance δ_j = σ_j² / max_r n_jr, the part that all cells of the
    product have in common. Without it, an x_j that is weak beside that error would hardly move.
    """
    zero = np.zeros(len(model.problem))
    structured = _draw_structured_parts(model, state, zero, rng)
    structured = _draw_parameters(model, state, structured, rng, whole_levels=False)
    common_error = state.noise * model.cells.min_inverse_count
    _draw_product_effects(model, state, structured, common_error, rng)

    structured = _draw_structured_parts(model, state, common_error, rng)
    structured = _draw_parameters(model, state, structured, rng, whole_levels=True)
    _draw_product_effects(model, state, structured, zero, rng)


def _draw_structured_parts(
    model: JointModel, state: State, added_variance: Floats, rng: np.random.Generator
) -> Floats:
    """Step 5: x_j given x_j + e_j, as the panels' flat array. `added_variance` is δ_j, or zero.

    `Kernels.draw_independent_parts` has the target.
    """
    structured = state.product_effects.copy()
    for panel in model.panels:
        rows, table = panel.products, panel.table(structured)
        covariance = state.product_covariance[rows]
        table -= panel.kernels.draw_independent_parts(table, covariance, added_variance[rows], rng)
    return structured


def _draw_parameters(
    model: JointModel, state: State, structured: Floats, rng: np.random.Generator, *, whole_levels: bool
) -> Floats:
    """Steps 6 to 10, with e integrated out. Returns x, which steps 9 and 10 shift and scale."""
    cells = model.cells
    at_cells = structured.take(cells.position)
    response = cells.value - state.shop_errors - at_cells
    independent_variance = cells.per_cell(state.product_covariance.independent_variance)
    residuals = response - cells.level_terms(state.loadings, state.group_levels)
    draw_noise(model, state, residuals, independent_variance, rng)

    sampling_variance = cells.sampling_variance(state.noise)
    weights = 1 / (independent_variance + sampling_variance)
    precision, score = _draw_levels(model, state, cells.value - at_cells, weights, rng, whole=whole_levels)
    response = cells.value - state.shop_errors - at_cells
    scale_group_levels(state, precision, score, rng)
    shifts = _draw_loadings(model, state, response, weights, rng)

    # x_j is scaled about its mean over the observed cells, so the response gets the centred x_j back.
    means = cells.product_sums(at_cells) / model.problem.region_counts
    at_cells -= cells.per_cell(means)
    response -= cells.level_terms(state.loadings, state.group_levels) + cells.per_cell(shifts) - at_cells
    factors = scale_product_effects(model, state, response, at_cells, sampling_variance, rng)
    if whole_levels:
        at_cells *= cells.per_cell(factors)
        factors *= draw_structured_shares(model, state, response, at_cells, sampling_variance, rng)
    product = model.panels.product
    return np.asarray(factors[product] * structured + (shifts + means * (1 - factors))[product])


def _draw_levels(
    model: JointModel,
    state: State,
    response: Floats,
    weights: Floats,
    rng: np.random.Generator,
    *,
    whole: bool,
) -> tuple[Floats, Floats]:
    """Step 7: f and all h_g as one block, and then each a_g given h_g (the non-centred parametrisation).

    `response` is y − x. Returns the (group, surveyed region) tables d and c of the target

        p(f, h | ·) ∝ p(f) Π_g p(h_g) Π_gr exp(c_gr ℓ_gr − d_gr ℓ_gr² / 2)
        a_g | · ~ N(V (Σ_r (c_gr − d_gr h_gr) f_r + 4), V),    1/V = Σ_r d_gr f_r² + 4

    If `whole`, the contrasts of the levels are drawn and their means stay. Otherwise the levels are split as
    in step 5, and only their independent parts are drawn, in one block with the shop errors.
    """
    block = state.level_block(model, rng)
    if whole:
        fixed, draw = state.levels.mean(axis=1, keepdims=True), block.given_cells
    else:
        zero = np.zeros(len(state.levels))
        independent = model.kernels.draw_independent_parts(state.levels, state.level_covariance, zero, rng)
        fixed, draw = state.levels - independent, block.independent_parts_given_cells
    cells, known = model.cells, group_levels(fixed, state.group_loadings)
    if model.shops and not whole:
        residuals = response - cells.level_terms(state.loadings, known)
        tables = cells.precision_and_score(state.loadings, residuals, weights)
        state.shop_scale, state.shop_errors = model.shops.draw(
            block, cells.per_cell(state.loadings), weights, residuals, *tables
        )
    precision, score = cells.precision_and_score(state.loadings, response - state.shop_errors, weights)
    state.levels = fixed + draw(precision, score - precision * known)
    shared = state.levels[0]
    state.draw_group_loadings(precision @ shared**2, (score - precision * state.levels[1:]) @ shared, rng)
    return precision, score


def _draw_loadings(
    model: JointModel, state: State, response: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Step 9: a Bayesian regression of each product's `response` y − x on ℓ_g, with `weights` 1/ω.

    The loading is b_j = b⁰_j m_j, with the priors m_j ~ N(1, κ) and κ ~ IG(2, 0.4). With the flat intercept
    integrated out, ℓ is centred at its weighted mean over the product's cells, and after κ:

        m_j | · ~ N(V (1/κ + b⁰_j Σ_r ℓ_gr (y_jr − x_jr) / ω_jr), V),    1/V = 1/κ + b⁰_j² Σ_r ℓ_gr² / ω_jr

    Returns the shifts of the intercepts α_j: normal around the weighted mean of y − x − b_j ℓ_g, with
    precision Σ_r 1/ω_jr.
    """
    cells, prior, count = model.cells, model.prior_loadings, len(model.problem)
    levels = state.group_levels.take(cells.group_position)
    total = cells.product_sums(weights)
    mean_level = cells.product_sums(weights * levels) / total
    mean_response = cells.product_sums(weights * response) / total
    levels -= cells.per_cell(mean_level)
    precision = prior**2 * cells.product_sums(weights * levels * levels)
    score = prior * cells.product_sums(weights * levels * response)
    state.loading_variance = _draw_loading_variance(state.loading_variance, precision, score, rng)
    variance = 1 / (1 / state.loading_variance + precision)
    mean = variance * (1 / state.loading_variance + score)
    state.loadings = prior * (mean + np.sqrt(variance) * rng.standard_normal(count))
    mean_shift = mean_response - state.loadings * mean_level
    return np.asarray(mean_shift + rng.standard_normal(count) / np.sqrt(total))


def _draw_loading_variance(
    current: float, precision: Floats, score: Floats, rng: np.random.Generator
) -> float:
    """κ with all m_j integrated out, since hundreds of them would pin it (van Dyk and Park 2008).

    Target: IG(κ; 2, 0.4) Π_j (1 + κ P_j)^(−1/2) exp(κ (c_j − P_j)² / (2 + 2 κ P_j)), for the `precision` P
    and `score` c of each m_j. It is drawn on a lattice in log κ with a random offset.
    """
    steps = np.arange(_LATTICE_POINTS) - rng.integers(_LATTICE_POINTS)
    values = current * np.exp(steps * rng.uniform(0.05, 0.3))
    inflation = 1 + values[:, None] * precision
    log_density = (values[:, None] * (score - precision) ** 2 / inflation - np.log(inflation)).sum(axis=1) / 2
    log_density -= 2 * np.log(values) + 2 * LOADING_VARIANCE / values
    return float(values[draw_categories(np.exp(log_density - log_density.max())[None], rng)[0]])


def _draw_product_effects(
    model: JointModel, state: State, structured: Floats, added_variance: Floats, rng: np.random.Generator
) -> None:
    """Step 11: e given x and the data, which completes x + e in all cells of the panels.

    With τ_j = v_j (1 − ρ_j) + `added_variance`, a cell without quotes has its prior N(0, τ_j), and any other

        e_jr | · ~ N(g (y_jr − x_jr − b_j ℓ_gr), (1 − g) τ_j),    g = τ_j / ω_jr

    Steps 6 to 10 leave e out, so it is drawn before any step conditions on it (van Dyk and Park 2008).
    """
    cells, independent_variance = model.cells, state.product_covariance.independent_variance
    variance = independent_variance + added_variance
    drawn = rng.standard_normal(structured.shape) * np.sqrt(variance)[model.panels.product]
    cell_variance = cells.per_cell(independent_variance) + cells.sampling_variance(state.noise)
    gain = cells.per_cell(variance) / cell_variance
    level_terms = cells.level_terms(state.loadings, state.group_levels)
    residuals = cells.value - state.shop_errors - level_terms - structured.take(cells.position)
    drawn[cells.position] = gain * residuals + np.sqrt(np.abs(1 - gain)) * drawn.take(cells.position)
    state.product_effects = structured + drawn
