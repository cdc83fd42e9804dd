"""The part of the sampling error that the products of a region share, because they share shops.

In region r the cells' errors gain Λ_r z_r with z_r ~ N(0, θI). Λ_r holds the leading principal components of
the covariance that the shops give its cells, and the remainder joins each cell's independent error. θ is
the shops' variance over its estimate from inside regions. Its prior is that of U ν / χ²_ν, on a grid. The
uniform U allows that markets of one region differ by geography, which the fields carry already.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.imputation.prepared.shops import ShopEffect

COMPONENTS = 6
_GRID = (np.arange(24) + 0.5) / 24


class Shops(NamedTuple):
    """Λ as (observed cell, component), and the equally likely values of θ. Both are empty without shops."""

    loadings: Floats
    scales: Floats


NO_SHOPS = Shops(np.empty((0, COMPONENTS)), np.empty(0))


def shops_of(effects: sparse.csr_array, place: Integers, df: float) -> tuple[Shops, Floats]:
    """From the (cell, shop) effects. Also returns each cell's remainder, as a variance."""
    order = np.argsort(place, kind="stable")
    by_place, ends = effects[order], np.bincount(place).cumsum()
    cell = np.repeat(np.arange(len(order)), np.diff(by_place.indptr))
    loadings = np.zeros((len(place), COMPONENTS))
    for first, last in pairwise([0, *ends]):
        entries = slice(by_place.indptr[first], by_place.indptr[last])
        shops, shop = np.unique(by_place.indices[entries], return_inverse=True)
        table = np.zeros((last - first, len(shops)))
        table[cell[entries] - first, shop] = by_place.data[entries]
        components = _components(table)
        loadings[order[first:last], : components.shape[1]] = components
    remainder = np.maximum(effects.power(2).sum(axis=1) - np.square(loadings).sum(axis=1), 0)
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
