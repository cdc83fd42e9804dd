"""From quotes to the observed regional prices and their outlet sampling variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.pooling import group_mean
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey
from krimi_engine.survey.products import product_listing


@dataclass(frozen=True, eq=False)
class RegionalPrices:
    """Tables are (product, region). `sampling_variance` is relative, and None if no quote is repeated."""

    counts: Integers
    # NaN where there is no quote.
    prices: Floats
    sampling_variance: Floats | None
    notes: list[Note]


def regional_prices(
    survey: Survey, basket: pd.DataFrame, cells: Cells, flat: Mask, options: Options
) -> RegionalPrices:
    regions = len(survey.regions)
    counts = cells.on_map(cells.counts.astype(float), regions, fill=0).astype(np.int32)
    if options.geometric:
        logs = np.log(cells.price)
        means, deviations = np.exp(cells.means(logs)), cells.deviations(logs)
        # The mean of one quote is that quote, to the last digit.
        means = np.where(cells.counts == 1, cells.mean_prices, means)
    else:
        means = cells.mean_prices
        deviations = cells.price / means.ravel()[cells.cell] - 1
    prices = cells.on_map(means, regions)
    quote_variance, notes = _quote_variance(basket, cells, cells.product_sums(deviations**2), flat)
    variance = None
    if quote_variance is not None:
        variance = quote_variance[:, None] / np.where(counts > 0, counts, cells.usual_counts[:, None])
    if options.elementary.startswith("kriged"):
        from krimi_engine.survey.kriged_prices import kriged_prices

        prices, kriged_variance, kriging_notes = kriged_prices(survey, basket.index, options.elementary)
        notes += kriging_notes
        if variance is not None and kriged_variance is not None:
            variance = np.where(np.isnan(kriged_variance), variance, kriged_variance)
    return RegionalPrices(counts, prices, variance, notes)


def _quote_variance(
    basket: pd.DataFrame, cells: Cells, squares: Floats, flat: Mask
) -> tuple[Floats | None, list[Note]]:
    """c²: the pooled relative variance of the quotes inside a region."""
    repeats = cells.repeats
    if not repeats.any():
        message = Message(
            "No product has two quotes in one region, so the sampling variance of outlets cannot be "
            "estimated. The within variance and the missing information are empty, and intervals show the "
            "uncertainty of imputation alone."
        )
        return None, [Note("no-within-variance", message, warning=True)]
    groups = pd.factorize(basket["group"])[0]
    borrowed = group_mean(squares * ~flat, repeats * ~flat, groups, default=0.0)
    borrows = (repeats == 0) & ~flat
    variance = np.where(borrows, borrowed, squares / np.maximum(repeats, 1))
    if not borrows.any():
        return variance, []
    message = Message(
        "Products with no repeated quote borrow the sampling variance of their group, or failing that of "
        "the survey ({count:,}): {names}.",
        count=int(borrows.sum()),
        names=product_listing(basket[borrows]),
    )
    return variance, [Note("borrowed-within-variance", message)]
