"""The data and the fixed parts of the factor model: its shops, and the cells that the sampler imputes.

In region r the cells' errors gain Λ_r z_r with z_r ~ N(0, θI). Λ_r holds the leading principal components of
the covariance that the shops give its cells, and the remainder joins each cell's independent error. θ is
the shops' variance over its estimate from inside regions. Its prior is that of U ν / χ²_ν, on a grid. The
uniform U allows that markets of one region differ by geography, which the fields carry already.

Offices survey most products in a few cities, and rents in many more districts. Imputing every field in every
surveyed region would be slow, and the imputed cells would outweigh the observed ones. So products and groups
that stay inside a core of regions form a block of their own. The model is the same either way.

The sampler numbers the surveyed regions with the core first, and calls them places. It numbers the fields as
each u_j, then f, then each h_g, and keeps their values in one flat array, block by block. `Cells` has
another order, for the steps that take all products at once.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtri

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.models.covariance_grid import (
    SHARE_COUNT,
    Eigendecompositions,
    covariance_grid,
    is_large,
)
from krimi_engine.imputation.models.per_product.setup import RangeEstimate
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.imputation.options import Remember, afresh
from krimi_engine.imputation.prepared.pooling import GROUP_PRIOR_DF
from krimi_engine.imputation.prepared.sampling import ShopEffect
from krimi_engine.parallel.workers import ONE_CORE, Workers

COMPONENTS = 6
_GRID = (np.arange(24) + 0.5) / 24


class Shops(NamedTuple):
    """Λ as (component, cell), and the equally likely values of θ. Both are empty without shops."""

    loadings: Floats
    scales: Floats


NO_SHOPS = Shops(np.empty((COMPONENTS, 0), np.float32), np.empty(0))


def shops_of(effects: sparse.csr_array, place: Integers, df: float) -> tuple[Shops, Floats]:
    """From the (cell, shop) effects, place by place. Also returns each cell's remainder, as a variance."""
    cell = np.repeat(np.arange(len(place)), np.diff(effects.indptr))
    loadings = np.zeros((COMPONENTS, len(place)))
    for first, last in pairwise([0, *np.bincount(place).cumsum()]):
        entries = slice(effects.indptr[first], effects.indptr[last])
        shops, shop = np.unique(effects.indices[entries], return_inverse=True)
        table = np.zeros((last - first, len(shops)))
        table[cell[entries] - first, shop] = effects.data[entries]
        components = _components(table)
        loadings[: components.shape[1], first:last] = components.T
    remainder = np.maximum(effects.power(2).sum(axis=1) - np.square(loadings).sum(axis=0), 0)
    return Shops(loadings, np.quantile(np.outer(_GRID, df / chdtri(df, _GRID)), _GRID)), remainder


def _components(table: Floats) -> Floats:
    """(cell, component), from one region's (cell, shop) effects."""
    if table.shape[1] > len(table):
        values, vectors = np.linalg.eigh(table @ table.T)
        components = (vectors * np.sqrt(np.maximum(values, 0)))[:, : -COMPONENTS - 1 : -1]
    else:
        components = table @ np.linalg.eigh(table.T @ table)[1][:, : -COMPONENTS - 1 : -1]
    # The sign of an eigenvector is the library's whim.
    signs = np.sign(components[np.abs(components).argmax(axis=0), np.arange(components.shape[1])])
    return np.asarray(components * signs)


def usual_shop_errors(
    effect: ShopEffect, groups: Integers, shape: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    """(group, *shape): the shared part of a usual survey's mean shop effect, per unit of its variance."""
    own = np.sqrt(effect.overlap_in_group - effect.overlap_across_groups)
    common = np.sqrt(effect.overlap_across_groups) * rng.standard_normal(shape)
    return np.asarray(common + own * rng.standard_normal((groups.max() + 1, *shape)), np.float32)


# A second block must save this many cells to be worth its fixed cost.
MIN_SAVING = 2000


class FieldBlock(NamedTuple):
    """Some fields in the first `size` places, and the eigenbases of their covariances.

    Attributes
    ----------
    fields : ndarray of int
        The rows of its table, which begins at `start` in the flat array.
    vectors : ndarray of shape (structure, eigenvector, place)
        The last eigenvector is the constant. They have single precision, like the spectra: rotations then
        err by 1e-7, and take half the time.
    spectra : ndarray of shape (structure, share, eigenvector)
        v times the precision along each eigenvector, which is 0 along the constant.
    log_determinants : ndarray of shape (grid point,)
        Of the contrasts' covariance over v.
    precisions : ndarray of shape (grid point, place, place)
        v Q. Empty on a large map.
    """

    fields: Integers
    start: int
    size: int
    vectors: Floats
    spectra: Floats
    log_determinants: Floats
    precisions: Floats


class Layout(NamedTuple):
    """Where each field begins in the flat array, its number of places, and its block: 0 or 1."""

    start: Integers
    size: Integers
    block: Integers


def core_first(seen: Mask) -> tuple[Integers, int]:
    """The surveyed regions in the order of the places, and how many of them form the core."""
    places = seen.shape[1]
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    # A product fits into a core of the best-surveyed regions if it has this many.
    core_needed = np.where(seen[:, order], np.arange(1, places + 1), 0).max(axis=1)
    savings = np.bincount(core_needed, minlength=places + 1).cumsum() * np.arange(places, -1, -1)
    core = int(savings.argmax())
    if is_large(order) or savings[core] < MIN_SAVING:
        return np.arange(places), places
    return order, core


def lay_out(
    seen: Mask, groups: Integers, decompositions: tuple[Eigendecompositions, Eigendecompositions]
) -> tuple[tuple[FieldBlock, FieldBlock], Layout]:
    core, whole = decompositions
    outside = seen[:, whole.places[len(core.places) :]].any(axis=1)
    block = np.concatenate([outside, [core is not whole], np.bincount(groups, outside) > 0]).astype(np.int64)
    size = np.array([len(core.places), len(whole.places)])[block]
    order = np.argsort(block, kind="stable")
    start = np.empty_like(size)
    start[order] = size[order].cumsum() - size[order]
    first = _block(core, np.flatnonzero(block == 0), 0)
    if core is whole:
        return (first, first._replace(fields=first.fields[:0])), Layout(start, size, block)
    second = _block(whole, np.flatnonzero(block), len(first.fields) * first.size)
    return (first, second), Layout(start, size, block)


def _block(decompositions: Eigendecompositions, fields: Integers, start: int) -> FieldBlock:
    structures, size = decompositions.vectors.shape[:2]
    vectors = np.concatenate([decompositions.vectors.mT, np.full((structures, 1, size), size**-0.5)], axis=1)
    spectra = np.concatenate([1 / decompositions.spectra, np.zeros((structures, SHARE_COUNT, 1))], axis=2)
    precisions = np.empty((0, 0, 0))
    if not is_large(decompositions.surveyed):
        precisions = ((vectors.mT[:, None] * spectra[:, :, None]) @ vectors[:, None]).reshape(-1, size, size)
    vectors = np.ascontiguousarray(vectors, np.float32)
    log_determinants = np.log(decompositions.spectra).sum(axis=2).ravel()
    return FieldBlock(fields, start, size, vectors, spectra.astype(np.float32), log_determinants, precisions)


# A floor on a product's spread over the median product's, which bounds its prior loading at 2.
_MIN_RELATIVE_SPREAD = 0.25
_MIN_SHOP_CORRELATION = 1e-3
# Products that copy each other would otherwise drive their variances to nothing.
_NUGGET = 1e-9


class Cells(NamedTuple):
    """Every product in every place of its block, with or without quotes, place by place.

    A place has a column for each of its products, so that loops over them run in vector registers. The
    products that reach beyond the core come first, and those of a group stand together. Unsigned positions
    spare compiled code a test. Values in cells and columns have single precision, which doubles the lanes.
    """

    # (product,): its group, and its number of cells with quotes.
    groups: Integers
    region_counts: Integers
    # (column,)
    products: Integers
    # A place's cells run from its bound to the next one; likewise the columns of one group and block.
    bounds: NDArray[np.uint64]
    runs: NDArray[np.uint64]
    # The mean of y, as if all quotes came from the outlets that prices are imputed for.
    value: Floats
    # 0 without quotes.
    inverse_count: Floats
    # What shops add to the variance of a cell, beyond the errors that cells share; at least `_NUGGET`.
    added_variance: Floats

    def located(self) -> tuple[Integers, Integers]:
        """The product and the place of each cell."""
        bounds = self.bounds.astype(int)
        place = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        return self.products[np.arange(len(place)) - bounds[place]], place


def _empty_cells(problem: Problem, layout: Layout) -> Cells:
    sizes, groups = layout.size[: len(problem)], problem.groups.astype(np.int64)
    products = np.lexsort((groups, -sizes))
    widths = np.bincount(sizes, minlength=len(problem.surveyed) + 1)[::-1].cumsum()[-2::-1]
    ends = np.flatnonzero(np.diff(groups[products]) | np.diff(sizes[products])) + 1
    bounds, runs = np.r_[0, widths.cumsum()], np.r_[0, ends, len(products)]
    counts, tables = problem.region_counts.astype(np.int64), np.zeros((3, bounds[-1]), np.float32)
    return Cells(groups, counts, products, bounds.astype(np.uint64), runs.astype(np.uint64), *tables)


class Data(NamedTuple):
    """What a sweep reads. Arrays without a comment are (product,)."""

    blocks: tuple[FieldBlock, FieldBlock]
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
class FactorSetup:
    problem: Problem
    # Of each block.
    decompositions: tuple[Eigendecompositions, Eigendecompositions]
    data: Data
    # On a large map without a given range: the estimate that all fields share.
    range_estimate: RangeEstimate | None
    # (product, term of `Outlets`)
    outlet_effects: Floats
    # (product,): the standard deviation of a shop's effect, in units of y.
    shop_deviation: Floats | None


def factor_setup(problem: Problem, workers: Workers = ONE_CORE, remembered: Remember = afresh) -> FactorSetup:
    """Set up what no sweep changes: the covariance grid, the blocks and the observed cells.

    The outlet effects are estimated here, from comparisons inside regions, and taken out of y.

    Parameters
    ----------
    problem : Problem
    workers : Workers
    remembered : Remember
        May have the range and the fields from a run of another method.

    Returns
    -------
    FactorSetup
    """
    places, core = core_first(problem.seen)
    whole, estimate = covariance_grid(problem, workers, remembered, places)
    decompositions = whole.restricted_to(places[:core]), whole
    outlets = problem.outlets
    effects = outlets.expected if problem.noise is None else outlets.effects(problem.noise)
    target = outlets.mix[:, None] if problem.options.outlet == "mix" else 0
    values = problem.values - np.matvec(outlets.shares - target, effects)

    blocks, layout = lay_out(problem.seen, problem.groups, decompositions)
    cells = _empty_cells(problem, layout)
    product, place = cells.located()
    quoted = problem.seen[product, whole.places[place]]
    product, place, region = product[quoted], place[quoted], whole.places[place[quoted]]
    noise = np.zeros(len(problem)) if problem.noise is None else problem.noise
    shops, deviation = NO_SHOPS, None
    remainder: Floats = np.zeros(len(place))
    if problem.shops and problem.noise is not None and problem.shops.correlation > _MIN_SHOP_CORRELATION:
        assert problem.shop_shares is not None
        deviation, noise = np.sqrt(problem.shops.correlation * noise), (1 - problem.shops.correlation) * noise
        shares = problem.shop_shares.tocsr()[product * len(problem.surveyed) + region]
        of_quoted, remainder = shops_of(
            sparse.csr_array(shares * deviation[product, None]), place, problem.shops.df
        )
        shops = Shops(np.zeros((COMPONENTS, len(quoted)), np.float32), of_quoted.scales)
        shops.loadings[:, quoted] = of_quoted.loadings
    cells.value[quoted] = values[product, region]
    cells.inverse_count[quoted] = 1 / problem.counts[product, region]
    cells.added_variance[:] = _NUGGET
    cells.added_variance[quoted] = np.maximum(remainder, _NUGGET)
    relative = problem.relative_spread / np.median(problem.relative_spread)
    data = Data(
        blocks,
        layout,
        cells,
        shops,
        grid=np.array(whole.grid),
        prior_loadings=np.maximum(relative, _MIN_RELATIVE_SPREAD) ** -0.5,
        noise=np.array(noise),
        noise_df=np.asarray(problem.repeats + GROUP_PRIOR_DF, dtype=float),
        min_inverse_count=1 / problem.counts.max(axis=1),
    )
    return FactorSetup(problem, decompositions, data, estimate, effects, deviation)
