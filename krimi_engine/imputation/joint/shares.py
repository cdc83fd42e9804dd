"""The structured shares ρ_j of all products together with their prior weights, in the notation of
`metropolis`."""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.joint.complete_data import UNIFORM_PROBABILITY
from krimi_engine.imputation.joint.covariance import SHARES, CovarianceParameters, draw_categories
from krimi_engine.imputation.joint.grid_prior import candidate_weights
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.state import State


def draw_structured_shares(
    model: JointModel,
    state: State,
    response: Floats,
    centred: Floats,
    sampling_variance: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The end of step 10: a Gibbs step for w_share and then each ρ_j, while the standardised x_j stay.

    Target: p(w_share | ·) ∝ Π_j Σ_ρ w_share(ρ) L_j(ρ), times the prior of the levels' grid points. It is the
    non-centred counterpart of step 1, which hardly moves where sampling error hides the fields. Arguments and
    result are those of `scale_product_effects`.
    """
    cells, old, levels = model.cells, state.product_covariance, state.level_covariance
    standardised = centred / cells.per_cell(np.sqrt(SHARES[old.share]))
    variance = cells.per_cell(old.variance)
    logs = np.array(
        [
            cells.log_likelihood(
                response - np.sqrt(share) * standardised, variance * (1 - share) + sampling_variance
            )
            for share in SHARES
        ]
    )
    likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -300))
    ranges, trends, _ = state.axis_weights
    candidates, structures = candidate_weights(len(SHARES)), np.outer(ranges, trends).ravel()
    learned = structures[levels.structure] * candidates[:, levels.share]
    of_levels = (1 - UNIFORM_PROBABILITY) * learned + UNIFORM_PROBABILITY / (len(structures) * len(SHARES))
    log_density = np.log(candidates @ likelihood).sum(axis=1) + np.log(of_levels).sum(axis=1)
    weights = candidates[draw_categories(np.exp(log_density - log_density.max())[None], rng)[0]]
    share = draw_categories(likelihood.T * weights, rng)
    state.axis_weights = [ranges, trends, weights]
    state.product_covariance = CovarianceParameters(old.structure, share, old.variance)
    return np.asarray(np.sqrt(SHARES[share] / SHARES[old.share]))
