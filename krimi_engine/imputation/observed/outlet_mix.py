"""Brings each region's quotes to the product's usual mix of outlet types."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.outlets import outlet_terms
from krimi_engine.imputation.pooling import geometric_group_variance, shrunk
from krimi_engine.imputation.problem import DEFAULT_SPREAD, GROUP_PRIOR_DF
from krimi_engine.survey.cells import Cells


@dataclass(frozen=True, eq=False)
class MixAdjustment:
    """`factor` multiplies each quote. The rest is the relative error that its estimate gives a cell."""

    factor: Floats
    # (product, surveyed region): the whole of it, as a variance. A flat product is not adjusted.
    variance: Floats
    # (cell, independent standard normal error): the part that the products of a group share.
    shared: sparse.coo_array
    # Whether some group has types that never meet in a region, so that their effect is unknown.
    confounded: bool


def mix_adjustment(cells: Cells, groups: Integers, flat: Mask, options: Options) -> MixAdjustment | None:
    """Effects come from comparisons inside regions alone. None if no product has two types."""
    if (cells.outlet == cells.outlet[0]).all():
        return None
    plain = cells.unweighted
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
    factor = np.exp((usual[:, None] - effects) * ~flat[:, None])[cells.product, outlets.kind]

    # (product, surveyed region, type). The reference type's share is what the others leave.
    departure = outlets.shares - (target * outlets.used)[:, None]
    departure *= (spread[:, None] * (cells.counts > 0) * ~flat[:, None])[:, :, None]
    variance = np.einsum("jrk,jrk->jr", departure @ outlets.effect_covariance(noise), departure)
    roots = np.linalg.cholesky(outlets.group_covariance)[groups]
    loadings = departure @ (roots - roots[np.arange(cells.products), outlets.reference, None])
    variance += np.einsum("jrk,jrk->jr", loadings, loadings)
    entries = np.flatnonzero(loadings != 0)
    cell, kind = np.divmod(entries, len(target.T))
    product, place = np.divmod(cell, len(cells.surveyed))
    errors = (len(cells.surveyed), groups.max() + 1, len(target.T))
    error = np.ravel_multi_index((place, groups[product], kind), errors)
    shared = sparse.coo_array((loadings.take(entries), (cell, error)), (cells.counts.size, prod(errors)))
    compared = np.bincount(groups, np.trace(outlets.gram, axis1=1, axis2=2)) > 1e-9
    return MixAdjustment(factor, variance, shared, bool((outlets.used.any(axis=1) & ~compared[groups]).any()))
