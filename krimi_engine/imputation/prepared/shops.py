"""A shop's effect on all its products.

A quote's relative error is c_j (√ρ s + √(1 − ρ) e), for standard normal s of the shop and e of the quote. ρ
is the intraclass correlation. Where a shop supplies many products, its s does not average out of the index.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.survey.cells import Cells, group_medians, positions_in, spots_of
from krimi_engine.survey.model import Survey

_MAX_CORRELATION = 0.95
# The posterior mean of a variance is ν/(ν − 2) times its estimate, which has no bound for a small ν.
_MIN_DF = 4.0
_TOWNS_APART = 0.4


@dataclass(frozen=True)
class ShopEffect:
    """The overlaps are the correlation that two cells' means of s have in a usual survey of a region."""

    correlation: float
    # The degrees of freedom of that estimate: about the number of comparisons between shops.
    df: float
    overlap_in_group: float
    overlap_across_groups: float

    @property
    def expected_correlation(self) -> float:
        """The posterior mean, which intervals take, since they have no degrees of freedom for it."""
        return min(self.correlation * self.df / (self.df - 2), _MAX_CORRELATION)


def shop_shares(cells: Cells, times: Floats | float = 1.0) -> sparse.coo_array:
    """(cell, shop): each shop's share in the mean of each cell, `times` a factor for each quote."""
    shape = (cells.counts.size, cells.shop.max() + 1)
    return sparse.coo_array((cells.share * times, (cells.cell, cells.shop)), shape)


def shop_effect(cells: Cells, scores: Floats, groups: Integers) -> ShopEffect | None:
    """By moments, from the regions that have several shops. None if no two of them share two products.

    `scores` are the quotes' deviations from their cells' plain means, over c_j. With P_j the centring matrix
    of the shops in a cell, two products' deviations have the expected inner product ρ tr(P_j P_k).
    """
    counts = cells.counts.ravel()[cells.cell]
    useful = np.flatnonzero((counts > 1) & (cells.product_sums(scores**2) > 0)[cells.product])
    shop, cell, scores, counts = cells.shop[useful], cells.cell[useful], scores[useful], counts[useful]
    if not len(useful) or np.bincount(shop).max() < 2:
        return None
    members = sparse.csr_array((1 / np.sqrt(counts), (shop, cell)), (shop.max() + 1, cells.counts.size))
    if members.nnz < len(shop):
        return None
    # Σ_j P_j is the diagonal of each shop's quotes less this matrix.
    met, quotes = members @ members.T, np.bincount(shop)
    squares = float(met.data @ met.data + quotes @ (quotes - 2 * met.diagonal()))
    repeats = float((1 - 1 / counts).sum())
    if squares - repeats < 1:
        return None
    estimate = (np.square(np.bincount(shop, scores)).sum() - scores @ scores) / (squares - repeats)
    df = max(repeats**2 / squares, _MIN_DF)
    return ShopEffect(float(np.clip(estimate, 0, _MAX_CORRELATION)), df, *_overlaps(cells, groups))


def _overlaps(cells: Cells, groups: Integers) -> tuple[float, float]:
    lengths = np.sqrt(cells.sums(cells.share**2)).ravel()
    unit = cells.share / lengths[cells.cell]
    product, place = np.nonzero(cells.counts)

    def summed_over_pairs(classes: Integers) -> Floats:
        """The correlations and the number of all pairs of a region's cells in one class."""
        count = classes.max() + 1
        in_shops = np.bincount(cells.shop * count + classes[cells.product], unit)
        in_regions = np.bincount(place * count + classes[product])
        return np.array([in_shops @ in_shops, in_regions @ in_regions]) - len(product)

    inside = summed_over_pairs(groups)
    across = summed_over_pairs(np.zeros_like(groups)) - inside
    in_group, across_groups = (
        float(np.clip(total / max(pairs, 1), 0, 1)) for total, pairs in (inside, across)
    )
    return max(in_group, across_groups), across_groups


def are_towns_apart(survey: Survey) -> bool:
    """Whether a region's outlets typically lie apart by a good part of the way to the next region.

    What such markets differ by is geography, which neighbours share. A model that takes it for sampling error
    predicts the neighbours less well.
    """
    if "lon" not in survey.quotes or len(survey.regions) < 2:
        return False
    region = positions_in(survey.quotes["region"], survey.regions.keys)
    spot, spots = spots_of(survey.quotes)
    region, spot = np.divmod(pd.unique((region * len(spots) + spot)[spot >= 0]), max(len(spots), 1))
    several = np.bincount(region)[region] > 1
    if not several.any():
        return False
    region, spots = region[several], spots[spot[several]]
    positions = positions_km(np.column_stack([spots.real, spots.imag]))
    middles = np.column_stack([group_medians(axis, region, len(survey.regions)) for axis in positions.T])
    from_centre = np.linalg.norm(positions - middles[region], axis=1)
    centres = survey.regions.positions_km
    spacing = np.median(KDTree(centres).query(centres, k=2)[0][:, 1])
    return bool(2 * np.median(from_centre) > _TOWNS_APART * spacing)
