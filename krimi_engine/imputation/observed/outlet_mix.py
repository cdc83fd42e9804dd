"""Brings each region's quotes to the product's usual mix of outlet types."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.outlets import outlet_terms
from krimi_engine.imputation.pooling import geometric_group_variance, shrunk
from krimi_engine.imputation.problem import DEFAULT_SPREAD, GROUP_PRIOR_DF
from krimi_engine.survey.cells import Cells


@dataclass(frozen=True, eq=False)
class MixAdjustment:
    """`factor` multiplies each quote. The rest is the relative error that its estimate gives a cell."""

    factor: Floats
    # (product, surveyed region): the part that is the product's own.
    variance: Floats
    # (cell, independent standard normal error): the part that the products of a group share.
    shared: sparse.csr_array
    # Whether some group has types that never meet in a region, so that their effect is unknown.
    confounded: bool


def mix_adjustment(cells: Cells, groups: Integers, options: Options) -> MixAdjustment | None:
    """Effects come from comparisons inside regions alone. None if no product has two types."""
    if len(np.unique(cells.outlet)) < 2:
        return None
    plain = replace(cells, weight=None)
    deviations = plain.deviations(np.log(cells.price))
    squares = cells.product_sums(deviations**2)
    prior = geometric_group_variance(squares, cells.repeats, groups, DEFAULT_SPREAD**2)
    spread = np.sqrt(shrunk(squares, cells.repeats, prior, GROUP_PRIOR_DF))
    outlets, _ = outlet_terms(plain, deviations / spread[cells.product], groups)
    if not outlets.used.any():
        return None
    noise = np.ones(cells.products)
    left = squares / spread**2 - outlets.explained(outlets.effects(noise))
    noise = np.clip(shrunk(left, cells.repeats, noise, GROUP_PRIOR_DF), 0.01, 1)
    effects = spread[:, None] * outlets.effects(noise)

    reference = np.eye(effects.shape[1])[outlets.reference]
    target = outlets.mix + reference * (1 - outlets.mix.sum(axis=1, keepdims=True))
    if options.outlet == "mode":
        target = reference
    usual = np.vecdot(target, effects) if options.geometric else np.log(np.vecdot(target, np.exp(effects)))
    factor = np.exp(usual[cells.product] - effects[cells.product, outlets.kind])

    product, place = np.nonzero(cells.counts)
    shares = np.column_stack(
        [cells.means(outlets.kind == kind)[product, place] for kind in range(len(target.T))]
    )
    departure = spread[product, None] * (shares - target[product])
    own, variance = departure * outlets.used[product], np.zeros(cells.counts.shape)
    variance[product, place] = np.vecdot(own, np.matvec(outlets.effect_covariance(noise)[product], own))
    loadings = np.vecmat(departure, np.linalg.cholesky(outlets.group_covariance)[groups[product]])
    columns = (place * (groups.max() + 1) + groups[product])[:, None] * len(target.T) + np.arange(
        len(target.T)
    )
    rows = (product * len(cells.surveyed) + place).repeat(len(target.T))
    shared = sparse.csr_array(
        (loadings.ravel(), (rows, columns.ravel())), (cells.counts.size, columns.max() + 1)
    )
    shared.eliminate_zeros()
    compared = np.bincount(groups, np.trace(outlets.gram, axis1=1, axis2=2)) > 1e-9
    return MixAdjustment(factor, variance, shared, bool((outlets.used.any(axis=1) & ~compared[groups]).any()))
