"""The data and the fixed parts of the joint model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.fields import spatial_field
from krimi_engine.imputation.joint.kernels import Kernels, is_large
from krimi_engine.imputation.joint.panels import Layout, Panel, core_first, lay_out
from krimi_engine.imputation.joint.shops import NO_SHOPS, Shops, shops_of
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.per_product.priors import slope_prior
from krimi_engine.imputation.per_product.ranges import RangeEstimate, estimate_range
from krimi_engine.imputation.problem import GROUP_PRIOR_DF, Problem
from krimi_engine.imputation.stages import Remember, Stage, afresh
from krimi_engine.parallel.workers import ONE_CORE, Workers
from krimi_engine.spatial.geometry import extent_km

RANGES = 4
TREND_SHARES = (0.02, 0.3, 0.8)
_SHARED_TREND = 0.3
# A floor on a product's spread over the median product's, which bounds its prior loading at 2.
_MIN_RELATIVE_SPREAD = 0.25
_MIN_SHOP_CORRELATION = 1e-3
# Products that copy each other would otherwise drive their variances to nothing.
_NUGGET = 1e-9


class Cells(NamedTuple):
    """The cells that have quotes, product by product. Unsigned indices spare compiled code a test."""

    # (product,)
    groups: Integers
    # A product's cells run from its bound to the next one.
    bounds: NDArray[np.uint32]
    place: NDArray[np.uint32]
    # The mean of y, as if all quotes came from the outlets that prices are imputed for.
    value: Floats
    inverse_count: Floats
    # What shops add to the variance of a cell, beyond the errors that cells share; at least `_NUGGET`.
    added_variance: Floats


class Data(NamedTuple):
    """What a sweep reads. Arrays without a comment are (product,)."""

    panels: tuple[Panel, Panel]
    layout: Layout
    cells: Cells
    shops: Shops
    # The numbers of ranges, trend shares and structured shares.
    grid: Integers
    # b⁰, the prior mean of the loadings in units of y. In log prices it grows with the root of the spread.
    prior_loadings: Floats
    # The variance of quotes inside regions that shops leave, or 0 without repeats; and its degrees
    # of freedom.
    noise: Floats
    noise_df: Floats
    min_inverse_count: Floats


@dataclass(frozen=True, eq=False)
class JointModel:
    problem: Problem
    # Of each panel.
    kernels: tuple[Kernels, Kernels]
    data: Data
    # On a large map without a given range: the estimate that all fields share.
    range_estimate: RangeEstimate | None
    # (product, term of `Outlets`)
    outlet_effects: Floats
    # (product,): the standard deviation of a shop's effect, in units of y.
    shop_deviation: Floats | None


def joint_model(problem: Problem, workers: Workers = ONE_CORE, remembered: Remember = afresh) -> JointModel:
    """Set up what no sweep changes: the covariance grid, the panels and the observed cells.

    The outlet effects are estimated here, from comparisons inside regions, and taken out of y.

    Parameters
    ----------
    problem : Problem
    workers : Workers
    remembered : Remember
        May have the range and the fields from a run of another method.

    Returns
    -------
    JointModel
    """
    places, core = core_first(problem.seen)
    whole, estimate = covariance_grid(problem, workers, remembered, places)
    kernels = whole.restricted_to(places[:core]), whole
    outlets = problem.outlets
    effects = outlets.expected if problem.noise is None else outlets.effects(problem.noise)
    target = outlets.mix[:, None] if problem.options.outlet == "mix" else 0
    values = problem.values - np.matvec(outlets.shares - target, effects)

    product, place = np.nonzero(problem.seen[:, kernels[1].places])
    region = kernels[1].places[place]
    noise = np.zeros(len(problem)) if problem.noise is None else problem.noise
    shops, deviation = NO_SHOPS, None
    remainder: Floats = np.zeros(len(place))
    if problem.shops and problem.noise is not None and problem.shops.correlation > _MIN_SHOP_CORRELATION:
        assert problem.shop_shares is not None
        deviation, noise = np.sqrt(problem.shops.correlation * noise), (1 - problem.shops.correlation) * noise
        shares = problem.shop_shares.tocsr()[product * len(problem.surveyed) + region]
        shops, remainder = shops_of(
            sparse.csr_array(shares * deviation[product, None]), place, problem.shops.df
        )
    cells = Cells(
        groups=problem.groups.astype(np.int64),
        bounds=np.append(0, problem.region_counts.cumsum()).astype(np.uint32),
        place=place.astype(np.uint32),
        value=values[product, region],
        inverse_count=1 / problem.counts[product, region],
        added_variance=np.maximum(remainder, _NUGGET),
    )
    relative = problem.relative_spread / np.median(problem.relative_spread)
    data = Data(
        *lay_out(problem.seen, problem.groups, kernels),
        cells,
        shops,
        grid=np.array(whole.grid),
        prior_loadings=np.maximum(relative, _MIN_RELATIVE_SPREAD) ** -0.5,
        noise=np.array(noise),
        noise_df=np.asarray(problem.repeats + GROUP_PRIOR_DF, dtype=float),
        min_inverse_count=1 / problem.counts.max(axis=1),
    )
    return JointModel(problem, kernels, data, estimate, effects, deviation)


def covariance_grid(
    problem: Problem,
    workers: Workers = ONE_CORE,
    remembered: Remember = afresh,
    places: Integers | None = None,
) -> tuple[Kernels, RangeEstimate | None]:
    large = is_large(problem.surveyed)
    ranges_km, estimate = _ranges_km(problem, large, workers, remembered)
    fields = [spatial_field(problem, range_km, remembered) for range_km in ranges_km or (None,)]
    design = problem.trend.design[:, problem.trend.used.any(axis=0)]
    trend_shares = (0.0,) if not design.shape[1] else (_SHARED_TREND,) if large else TREND_SHARES
    kernels = Kernels.of(
        problem.surveyed, fields, design / np.sqrt(max(design.shape[1], 1)), np.array(trend_shares), places
    )
    return replace(kernels, ranges_km=ranges_km), estimate


def _ranges_km(
    problem: Problem, large: bool, workers: Workers, remembered: Remember
) -> tuple[tuple[float, ...], RangeEstimate | None]:
    options = problem.options
    if options.correlation == NEIGHBOURS:
        return (), None
    if options.range_km is not None:
        return (options.range_km,), None
    if large:
        estimate = remembered(
            Stage.RANGE, options, lambda: estimate_range(problem, slope_prior(problem), workers)
        )
        return (estimate.range_km,), estimate
    positions = problem.regions.positions_km
    extent = extent_km(positions) or 1.0
    spacing = np.median(KDTree(positions).query(positions, k=2)[0][:, 1])
    shortest = np.clip(2 * spacing, extent / 20, extent / 4)
    return tuple(float(f"{km:.2g}") for km in np.geomspace(shortest, 2 * extent, RANGES)), None
