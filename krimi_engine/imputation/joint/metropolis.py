"""The Metropolis-Hastings steps of the observed-data augmentation, in the notation of `observed_data`.

L_j = Π_r N(y_jr; x_jr + b_j ℓ_gr, ω_jr) is the likelihood of product j. A prime marks a proposal, which is
accepted with probability min(1, A).

A scale move changes a variance while the standardised field stays: the non-centred counterpart of step 1
(Yu and Meng 2011). The field's prior cancels against the Jacobian of the scaling (Liu and Sabatti 2000).
"""

from dataclasses import replace

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.joint.covariance import MAX_NOISE, MAX_VARIANCE, SHARES, CovarianceParameters
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.state import GROUP_SHAPE, PRODUCT_SHAPE, State
from krimi_engine.imputation.problem import GROUP_PRIOR_DF


def draw_noise(
    model: JointModel, state: State, residuals: Floats, independent_variance: Floats, rng: np.random.Generator
) -> None:
    """Step 6: an independence sampler for each σ_j² (Tierney 1994). Without repeated quotes σ_j² stays 0.

    Target: p₀(σ_j²) L_j. The posterior p₀ from the quotes inside regions is that of ν S_j² / χ²_ν,
    where S_j²
    is `problem.noise` and ν the product's repeats plus 3, cut off at `MAX_NOISE`.

    Proposal: p₀. Acceptance: A = L_j' / L_j.

    Parameters
    ----------
    residuals : ndarray of shape (cell,)
        y − x − b ℓ.
    independent_variance : ndarray of shape (cell,)
        v (1 − ρ).
    """
    problem, cells = model.problem, model.cells
    if problem.noise is not None:
        df = problem.repeats + GROUP_PRIOR_DF
        proposed = problem.noise * df / rng.chisquare(df)
        new = cells.log_likelihood(residuals, independent_variance + cells.sampling_variance(proposed))
        old = cells.log_likelihood(residuals, independent_variance + cells.sampling_variance(state.noise))
        state.noise = np.where(_accepted(new - old, rng) & (proposed <= MAX_NOISE), proposed, state.noise)


def scale_group_levels(state: State, precision: Floats, score: Floats, rng: np.random.Generator) -> None:
    """Step 8: a scale move for each h_g and its variance v.

    Target: IG(v; 2, 2 s_h) Π_r exp(c_gr ℓ_gr − d_gr ℓ_gr² / 2), for v up to `MAX_VARIANCE`.

    Proposal: v' = v exp(η) and h' = h + γ h̃, where h̃ is h less its mean and γ = exp(η/2) − 1. The log
    likelihood is quadratic in γ, with gradient B = Σ_r (c_gr − d_gr ℓ_gr) h̃_r and curvature
    C = Σ_r d_gr h̃_r². The step is η ~ N(0, 1 / (1 + C/16)).

    Acceptance: log A = γ B − γ² C / 2 − 2 [η + (s_h / v) (exp(−η) − 1)] + log q(−η | C') − log q(η | C),
    where q is the density of the step, and the reverse move has C' = C exp(η).

    Parameters
    ----------
    precision, score : ndarray of shape (group, surveyed region)
        d and c.
    """
    covariance, effects = state.level_covariance, state.levels[1:]
    centred = effects - effects.mean(axis=1, keepdims=True)
    gradient = np.vecdot(score - precision * state.group_levels, centred)
    curvature = np.vecdot(precision, centred**2)
    step = rng.standard_normal(len(effects)) / np.sqrt(curvature / 16 + 1)
    growth, variance = np.expm1(step / 2), covariance.variance[1:]
    log_prior_ratio = -GROUP_SHAPE * (step + state.level_scale / variance * np.expm1(-step))
    allowed = variance * np.exp(step) <= MAX_VARIANCE
    forth, back = curvature / 16 + 1, curvature * np.exp(step) / 16 + 1
    log_proposal_ratio = (np.log(back / forth) - step**2 * (back - forth)) / 2
    log_likelihood_ratio = growth * gradient - growth**2 * curvature / 2
    accepted = _accepted(log_likelihood_ratio + log_prior_ratio + log_proposal_ratio, rng) & allowed
    state.levels = np.vstack([state.levels[0], effects + (growth * accepted)[:, None] * centred])
    factors = np.exp(np.append(0, step * accepted))
    state.level_covariance = replace(covariance, variance=covariance.variance * factors)


def scale_product_effects(
    model: JointModel,
    state: State,
    response: Floats,
    centred: Floats,
    sampling_variance: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Step 10: a scale move for each product, and then one for all products of each group together.

    Both multiply the centred x_j by √(v_j' ρ_j' / (v_j ρ_j)), and change ω_jr to match.

    For a product with quotes in N_j regions:

    - Target: IG(v_j; 3, 3 s_g) w_share(ρ_j) L_j.
    - Proposal: v_j' = v_j exp(η) with η ~ N(0, 2.5² / (N_j + 4)). With probability ½, ρ_j' is drawn from its
      prior w_share, which cancels; otherwise it stays.
    - Acceptance: log A = log(L_j' / L_j) − 3 [η + (s_g / v_j) (exp(−η) − 1)].

    For a group:

    - Target: Gamma(s_g; 2, 2/s_0) Π_j L_j, given the ratios v_j / s_g, whose prior is free of s_g.
    - Proposal: s_g and all its v_j times exp(η), with η ~ N(0, (4 · 5^U)² / (Σ_j N_j + 100)) and U uniform.
    - Acceptance: log A = Σ_j log(L_j' / L_j) + 2 [η − (s_g / s_0) (exp(η) − 1)].

    Parameters
    ----------
    response : ndarray of shape (cell,)
        y less b ℓ and the mean of x_j.
    centred : ndarray of shape (cell,)
        x_j less its mean over the product's cells.
    sampling_variance : ndarray of shape (cell,)
        σ² / n.

    Returns
    -------
    ndarray of shape (product,)
        The factor by which the caller must multiply the centred x_j.
    """
    cells, old, count = model.cells, state.product_covariance, len(model.problem)
    regions, groups = model.problem.region_counts, model.problem.groups

    def scale_factor(variance: Floats, share: Integers) -> Floats:
        return np.asarray(np.sqrt(variance * SHARES[share] / (old.variance * SHARES[old.share])))

    def log_likelihood(variance: Floats, share: Integers) -> Floats:
        residuals = response - cells.per_cell(scale_factor(variance, share)) * centred
        independent_variance = cells.per_cell(variance * (1 - SHARES[share]))
        return cells.log_likelihood(residuals, independent_variance + sampling_variance)

    step = rng.standard_normal(count) * 2.5 / np.sqrt(regions + 4)
    cumulative = state.axis_weights[2].cumsum()
    from_prior = cumulative.searchsorted(rng.random(count) * cumulative[-1])
    share = np.where(rng.random(count) < 0.5, from_prior, old.share)
    current = log_likelihood(old.variance, old.share)
    proposed = log_likelihood(old.variance * np.exp(step), share)
    log_prior_ratio = -PRODUCT_SHAPE * (step + state.product_scales[groups] / old.variance * np.expm1(-step))
    accepted = _accepted(proposed - current + log_prior_ratio, rng)
    variance, share = old.variance * np.exp(step * accepted), np.where(accepted, share, old.share)

    # The step size is random, because far longer steps are accepted where sampling error hides the fields.
    step_size = 4 * 5 ** rng.random(len(state.product_scales)) / np.sqrt(np.bincount(groups, regions) + 100)
    step = step_size * rng.standard_normal(len(step_size))
    current = np.where(accepted, proposed, current)
    proposed = log_likelihood(variance * np.exp(step)[groups], share)
    log_prior_ratio = 2 * (step - state.product_scales / state.mean_product_scale * np.expm1(step))
    factors = np.exp(step * _accepted(np.bincount(groups, proposed - current) + log_prior_ratio, rng))
    state.product_scales = state.product_scales * factors
    state.product_covariance = CovarianceParameters(old.structure, share, variance * factors[groups])
    return scale_factor(state.product_covariance.variance, share)


def _accepted(log_ratio: Floats, rng: np.random.Generator) -> Mask:
    """True with probability min(1, A): minus a standard exponential is the log of a uniform."""
    return np.asarray(-rng.standard_exponential(len(log_ratio)) < log_ratio)
