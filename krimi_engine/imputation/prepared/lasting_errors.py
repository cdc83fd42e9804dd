"""The part of a price's sampling error that lasts, because the same shops are visited again.

It cancels in a change. It also stays in a price that is imputed from the cell's own past, which no model of
the quotes can see.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.prepared.pooling import DEFAULT_SPREAD, GROUP_PRIOR_DF
from krimi_engine.imputation.prepared.sampling import QuoteVariance
from krimi_engine.imputation.prepared.visits import Visits
from krimi_engine.survey.cells import Cells, combined

# So many pairs of visits to one shop tell how much of its deviation lasts.
_FEWEST_PAIRS = 30
_WORTH_A_NOTE = 0.2


@dataclass(frozen=True, eq=False)
class LastingErrors:
    """Relative errors, as loadings on independent standard normal errors that all periods have in common."""

    # (cell, error)
    loadings: sparse.csr_array
    # The share that lasts of the error that a shop has in all its products.
    of_shops: float
    # What is left of a lasting error after each period beyond the first.
    retention: float
    # (product,): the share of the sampling variance that passes, and the mean squared change of a cell's log
    # deviation from one visit to the next.
    passing: Floats
    step_variance: Floats
    notes: tuple[Note, ...]


def lasting_errors(units: Cells, visits: Visits, quotes: QuoteVariance, variance: Floats) -> LastingErrors:
    """`units` hold one quote for each shop and cell, and `variance` is the cells' sampling variance.

    Named shops show it directly. Otherwise a sampling error can pass only as far as the series jitter.
    """
    step_variance, jitter = _steps(units, visits)
    usual = variance.sum(axis=1) / units.region_counts
    unnamed = 1 - np.minimum(jitter / np.maximum(usual, 1e-300), 1)
    period, region = np.divmod(units.surveyed[units.place], visits.regions)
    shop, is_named = combined(region, units.shop_name + 1), units.shop_name >= 0
    series = combined(shop, units.product)
    named = _of_named_shops(units, shop, series, period, np.sqrt(quotes.variance))
    correlation = quotes.shops.expected_correlation if quotes.shops else 0.0
    of_shops = named.shared if named else 0.0
    # The lasting shares of a quote's variance: that of its shop, and its own.
    shared = correlation * of_shops * is_named
    own = unnamed[units.product]
    if named:
        own = np.where(is_named, np.clip(named.whole - shared, 0, 1 - correlation), own)
    # A cell's unnamed quotes have one error between them.
    squares = units.share**2 * (variance / np.maximum(units.sums(units.share**2), 1e-300)).ravel()[units.cell]
    shape = (units.counts.size, series.max() + 1)
    parts = [
        sparse.csr_array((squares * own, (units.cell, series)), shape).sqrt(),
        sparse.csr_array((squares * shared, (units.cell, shop)), (shape[0], shop.max() + 1)).sqrt(),
    ]
    loadings = sparse.hstack(parts, format="csr")
    loadings.eliminate_zeros()
    lasting = units.product_sums(squares * (own + shared)) / np.maximum(variance.sum(axis=1), 1e-300)
    message = Message(
        "About {percent:.0f} % of a price's sampling variance lasts from visit to visit, as it does where "
        "the same shops are asked. That part cancels in a change, and stays in the interval of a region "
        "that stops reporting.",
        percent=100 * lasting.mean(),
    )
    notes = (Note("lasting-errors", message),) if lasting.mean() > _WORTH_A_NOTE else ()
    return LastingErrors(
        loadings, of_shops, named.retention if named else 1.0, 1 - lasting, step_variance, notes
    )


def _steps(units: Cells, visits: Visits) -> tuple[Floats, Floats]:
    """For each product: the mean squared step between visits, and the nugget of its own part's variogram."""
    logs = np.log(units.mean_prices.ravel()[visits.cell])
    place = visits.cell % len(units.surveyed)

    def mean_squares(steps: Floats) -> Floats:
        known = np.isfinite(steps)
        sums, counts = (
            np.bincount(visits.product[known], values, units.products) for values in (steps[known] ** 2, None)
        )
        usual = np.median(sums[counts > 0] / counts[counts > 0]) if known.any() else DEFAULT_SPREAD**2
        return np.asarray((sums + GROUP_PRIOR_DF * usual) / (counts + GROUP_PRIOR_DF))

    def own_part(steps: Floats) -> Floats:
        """Less what all products of the region have in common."""
        counts = np.bincount(place, np.isfinite(steps))[place]
        shared = np.bincount(place, np.nan_to_num(steps))[place] / np.maximum(counts, 1)
        return np.where(counts > 1, (steps - shared) * np.sqrt(counts / np.maximum(counts - 1, 1)), steps)

    one, two = (logs - visits.shifted(logs, lag) for lag in (1, 2))
    near = mean_squares(own_part(one))
    far = mean_squares(own_part(two)) if np.isfinite(two).sum() >= _FEWEST_PAIRS else near
    # A straight line through the first two lags, back to lag 0.
    nugget_share = np.clip(2 - np.median(far / np.maximum(near, 1e-300)), 0.5, 1)
    return mean_squares(one), nugget_share * near / 2


class _Persistence(NamedTuple):
    """Correlations between two visits in a row: of a quote's whole error, and of its shop's part."""

    whole: float
    shared: float
    retention: float


def _of_named_shops(
    units: Cells, shop: Integers, series: Integers, period: Integers, spread: Floats
) -> _Persistence | None:
    """From each quote's deviation inside its cell. None if too few shops were seen twice beside another."""
    counts = units.counts.ravel()[units.cell]
    useful = np.flatnonzero((units.shop_name >= 0) & (counts > 1) & (spread[units.product] > 0))
    useful = useful[np.lexsort((period[useful], series[useful]))]
    scores = units.unweighted.deviations(np.log(units.price)) / np.maximum(spread, 1e-300)[units.product]
    again = np.diff(series[useful]) == 0
    before, after = useful[:-1][again], useful[1:][again]
    if len(before) < _FEWEST_PAIRS:
        return None

    def correlation(first: Integers, second: Integers) -> float:
        size = float(np.linalg.norm(scores[first]) * np.linalg.norm(scores[second]))
        return float(np.clip(scores[first] @ scores[second] / max(size, 1e-300), 0, 1))

    pair = combined(shop[before], period[before], period[after])

    def across_products(first: Integers, second: Integers) -> float:
        sums = np.bincount(pair, scores[first]) @ np.bincount(pair, scores[second])
        return float(sums - scores[first] @ scores[second])

    at_once = (across_products(before, before) + across_products(after, after)) / 2
    shared = float(np.clip(across_products(before, after) / at_once, 0, 1)) if at_once > 0 else 0.0
    first, last = useful[np.append(True, ~again)], useful[np.append(~again, True)]
    first, last, whole = first[first != last], last[first != last], correlation(before, after)
    further = np.mean(period[last] - period[first]) - np.mean(period[after] - period[before])
    retention = (
        min(correlation(first, last) / max(whole, 1e-9), 1.0) ** (1 / further) if further >= 1 else 1.0
    )
    return _Persistence(whole, shared, retention)
