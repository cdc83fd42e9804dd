"""The sampling error of regional prices: each price's own, and what shops make several of them share.

A quote's relative error is c_j (√ρ s + √(1 − ρ) e), for standard normal s of the shop and e of the quote. ρ
is the intraclass correlation. Where a shop supplies many products, its s does not average out of the index.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.prepared.pooling import DEFAULT_SPREAD, GROUP_PRIOR_DF, group_mean, shrunk
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.survey.cells import Cells, group_medians, positions_in, spots_of
from krimi_engine.survey.model import Survey, is_exact
from krimi_engine.survey.products import product_listing

_MAX_CORRELATION = 0.95
# The posterior mean of a variance is ν/(ν − 2) times its estimate, which has no bound for a small ν.
_MIN_DF = 4.0
_TOWNS_APART = 0.4
# With fewer repeated quotes than this, and than this share of the cells, the sampling error is unknown.
_FEWEST_REPEATS, _REPEATED_SHARE = 10, 0.1
# In mean absolute residuals, of which a normal standard deviation has 1.25.
_LARGEST_ERROR = 4.0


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


_UNKNOWN = Note(
    "no-within-variance",
    Message(
        "Hardly any product has two quotes in one region, so the sampling error cannot be estimated. "
        "Intervals take all of a product's scatter around its region's level for sampling error, and no "
        "difference is called certain. They do not cover a shop or market that is expensive in everything."
    ),
    warning=True,
)
_INDEPENDENT = Note(
    "shops-unknown",
    Message(
        "The quotes do not show which of them come from one shop, so each counts as coming from another. If "
        "a shop supplies many products, the intervals of surveyed regions are too narrow. A column 'outlet' "
        "that names the shops, with several in some regions, mends that."
    ),
)


@dataclass(frozen=True, eq=False)
class QuoteVariance:
    """c², the relative variance of a quote around its region's price, for each product."""

    variance: Floats
    # False if hardly any quote is repeated; `variance` is then an upper bound.
    estimated: bool
    shops: ShopEffect | None
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """Relative errors that prices of one region share, as loadings on independent standard normal errors."""

    product: Integers
    region: Integers
    error: Integers
    loading: Floats

    @classmethod
    def of(cls, cells: Cells, parts: list[sparse.coo_array]) -> "SharedErrors":
        """From (cell, error) loadings."""
        tables, places = [part.tocoo() for part in parts] or [sparse.coo_array((1, 1))], len(cells.surveyed)
        firsts = np.cumsum([0, *(table.shape[1] for table in tables)])
        cell = np.concatenate([table.row for table in tables], dtype=np.intp)
        error = np.concatenate([table.col + first for table, first in zip(tables, firsts, strict=False)])
        product, loading = cell // places, np.concatenate([table.data for table in tables])
        return cls(product, cells.surveyed[cell - product * places], error, loading)

    def joined(self, other: "SharedErrors") -> "SharedErrors":
        """With further errors, which are independent of these."""
        other = replace(other, error=other.error + self.error.max(initial=-1) + 1)
        return SharedErrors(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def variances(self, shape: tuple[int, ...]) -> Floats:
        """Of each (product, region) price."""
        cell = self.product * shape[1] + self.region
        return np.asarray(np.bincount(cell, self.loading**2, shape[0] * shape[1]), float).reshape(shape)

    def with_other_period(self, amounts: Floats, other: "SharedErrors", other_amounts: Floats) -> Floats:
        """For each region, the covariance of two periods' sums of (product, region) amounts."""
        size = max(self.error.max(initial=0), other.error.max(initial=0)) + 1
        there = np.bincount(other.error, other_amounts[other.product, other.region] * other.loading, size)
        terms = amounts[self.product, self.region] * self.loading * there[self.error]
        return np.asarray(np.bincount(self.region, terms, amounts.shape[1]), dtype=float)

    def covariances(self, amounts: Floats) -> Floats:
        """For each region, what shared errors add to the variance of a sum of (product, region) amounts."""
        terms = amounts[self.product, self.region] * self.loading
        with_others = terms * (np.bincount(self.error, terms)[self.error] - terms)
        return np.asarray(np.bincount(self.region, with_others, amounts.shape[1]), dtype=float)


def shop_errors_in_gaps(cells: Cells, quotes: QuoteVariance) -> sparse.csr_array:
    """(cell, shop) loadings of the cells without quotes, as if the region's usual shops had supplied them.

    A model that takes the difference between markets for geography imputes what those markets would charge.
    """
    assert quotes.shops is not None
    weights = cells.share / (cells.counts > 0).sum(axis=0)[cells.place]
    usual = sparse.csr_array((weights, (cells.place, cells.shop)))
    product, place = np.nonzero(cells.counts == 0)
    deviation = np.sqrt(quotes.shops.expected_correlation * quotes.variance)[product]
    gaps = (deviation, (product * len(cells.surveyed) + place, place))
    return sparse.csr_array(gaps, (cells.counts.size, len(cells.surveyed))) @ usual


def quote_variance(
    basket: pd.DataFrame,
    cells: Cells,
    groups: Integers,
    flat: Mask,
    *,
    geometric: bool,
    over_time: bool = False,
) -> QuoteVariance:
    """Pooled over the regions. `cells` hold one quote for each shop."""
    repeats, exact = cells.repeats, is_exact(basket)
    if exact.all():
        return QuoteVariance(np.zeros(len(basket)), True, None, [])
    # A published average has no sampling error, and says nothing of the others'.
    flat = flat | exact
    if (repeats * ~flat).sum() < min(_FEWEST_REPEATS, _REPEATED_SHARE * cells.region_counts[~flat].sum()):
        return QuoteVariance(_scatter(cells, groups, flat, over_time), False, None, [_UNKNOWN])
    plain = cells.unweighted
    if geometric:
        deviations = plain.deviations(np.log(cells.price))
    else:
        deviations = cells.price / plain.mean_prices.ravel()[cells.cell] - 1
    squares = cells.product_sums(deviations**2)
    sums, df = squares * ~flat, repeats * ~flat
    borrowed = _topped_up(np.bincount(groups, sums), np.bincount(groups, df), sums.sum() / max(df.sum(), 1))
    borrows = (repeats == 0) & ~flat
    variance = np.where(flat, squares / np.maximum(repeats, 1), _topped_up(sums, df, borrowed[groups]))
    variance *= ~exact
    scores = deviations * ~flat[cells.product] / np.sqrt(np.maximum(variance, 1e-18))[cells.product]
    shops, notes = shop_effect(cells, scores, groups), []
    if borrows.any():
        message = Message(
            "Products with no repeated quote borrow the sampling variance of their group, or failing that of "
            "the survey ({count:,}): {names}.",
            count=int(borrows.sum()),
            names=product_listing(basket[borrows]),
        )
        notes.append(Note("borrowed-within-variance", message))
    if shops is not None:
        message = Message(
            "{percent:.0f} % of the variance of quotes inside a region comes from shops that are expensive "
            "or cheap in all their products. The intervals allow for that.",
            percent=100 * shops.correlation,
        )
        notes.append(Note("shop-effects", message))
    elif len(basket) > 1:
        notes.append(_INDEPENDENT)
    return QuoteVariance(variance, True, shops, notes)


def _topped_up(squares: Floats | Integers, df: Floats | Integers, others: Floats | float) -> Floats:
    """One or two pairs can agree by chance, so `others` supplies the degrees of freedom that they lack."""
    lacking = np.maximum(GROUP_PRIOR_DF - df, 0)
    return np.asarray((squares + lacking * others) / (df + lacking))


def _scatter(cells: Cells, groups: Integers, flat: Mask, over_time: bool) -> Floats:
    """The residual variance of log prices around product and region effects.

    Over time an extreme price that lasts is not winsorised as an outlier, yet it is no sampling error.
    """
    seen = (cells.counts > 0) & ~flat[:, None]
    logs, products = cells.means(np.log(cells.price)) * seen, np.maximum(seen.sum(axis=0), 1)
    residuals = logs
    for _ in range(10):
        residuals = (residuals - (residuals.sum(axis=1) / cells.region_counts)[:, None]) * seen
        residuals = (residuals - residuals.sum(axis=0) / products * (products > 1)) * seen
    if over_time:
        limit = _LARGEST_ERROR * (np.abs(residuals).sum(axis=1) / cells.region_counts)[:, None]
        residuals = residuals.clip(-limit, limit)
    left = np.where(products > 1, 1 - 1 / products, 1.0)
    squares, df = (residuals**2 / left).sum(axis=1), (cells.region_counts - 1) * ~flat
    return shrunk(squares, df, group_mean(squares, df, groups, DEFAULT_SPREAD**2), GROUP_PRIOR_DF) * ~flat
