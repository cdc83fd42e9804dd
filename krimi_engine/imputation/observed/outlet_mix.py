"""Brings each region's quotes to the product's usual mix of outlet types."""

from dataclasses import dataclass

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

    target = outlets.mix * (options.outlet != "mode")
    usual = (
        np.vecdot(target, effects) if options.geometric else np.log1p(np.vecdot(target, np.expm1(effects)))
    )
    of_terms = np.column_stack([usual, usual[:, None] - effects]) * ~flat[:, None]
    factor = np.exp(of_terms).take(cells.product * of_terms.shape[1] + outlets.term)

    # (product, surveyed region, term). The reference type's share is what the others leave.
    adjusted = (cells.counts > 0) & (outlets.used[:, :1] & ~flat[:, None])
    departure = (outlets.shares - target[:, None]) * (spread[:, None] * adjusted)[:, :, None]
    roots = outlets.contrasts @ np.linalg.cholesky(outlets.group_covariance)[groups]
    covariance = outlets.effect_covariance(noise) + roots @ roots.mT
    variance = np.einsum("jrk,jrk->jr", departure @ covariance, departure)
    shared = _shared_errors(departure @ roots, groups)
    compared = np.bincount(groups, np.trace(outlets.gram, axis1=1, axis2=2)) > 1e-9
    return MixAdjustment(factor, variance, shared, bool((outlets.used.any(axis=1) & ~compared[groups]).any()))


def _shared_errors(loadings: Floats, groups: Integers) -> sparse.coo_array:
    """From (product, surveyed region, type) loadings. Each region has its own errors for each group."""
    products, places, types = loadings.shape
    entries = np.flatnonzero(loadings != 0)
    cell, count = entries // types, groups.max() + 1
    first_error = (np.arange(places) * count + groups[:, None]) * types
    error = first_error.take(cell) + entries - cell * types
    return sparse.coo_array(
        (loadings.take(entries), (cell, error)), (products * places, places * count * types)
    )
