"""What an imputation run returns: the completed price tables, before any index is chosen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.caching import cached_property
from krimi_engine.core.notes import Note
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.observed.review import QuoteReview
from krimi_engine.imputation.observed.sampling import SharedErrors
from krimi_engine.imputation.options import Options
from krimi_engine.survey.model import Survey
from krimi_engine.survey.relatives import is_national


@dataclass(frozen=True, eq=False)
class Imputation:
    """The m completed tables of regional prices.

    `basket` holds the rows of the survey's basket that passed screening, then the national products
    without a quote, then the modelled ones. Arrays follow its order
    and that of the survey's regions. `screening` has a row for every quoted product, as
    `survey.screening.screen` describes. `options` are those asked for, with `m` and `smoothness` resolved.
    """

    survey: Survey
    options: Options
    basket: pd.DataFrame
    # (product, imputation, region)
    prices: Floats
    # (product, region): how many quotes stand behind a price.
    counts: Integers
    # (product, region): the squared relative sampling error of a price, and 0 where the imputations carry it.
    # None for a single imputation if no quote is repeated.
    sampling_variance: Floats | None
    screening: pd.DataFrame
    # The range in force, set or estimated; None for a method or a field that has none.
    range_km: float | None
    # Each group's trend, as a formula.
    trends: dict[str, str]
    notes: tuple[Note, ...]
    convergence: Convergence | None = None
    # Gives `prediction_error` for the quoted products, which few results need.
    compute_errors: Callable[[], Floats] | None = None
    # False if no quote is repeated, so that `sampling_variance` is an upper bound.
    sampling_estimated: bool = True
    shared_errors: SharedErrors | None = None
    # (product, region): the prices before the adjustment to the usual outlet mix, if there was one.
    raw_prices: Floats | None = None
    # (product, region): what wild quotes add to a price, if there are any.
    wild_excess: Floats | None = None
    # None where prices are given and not sampled, and for earlier periods.
    quote_review: QuoteReview | None = None
    # (product, region): each surveyed cell's log price less its product and region effects; NaN elsewhere.
    residuals: Floats | None = None
    # (product, region): the cells without a price. `prices` holds a placeholder there.
    empty: Mask | None = None
    # How many earlier periods the method has learned from, and the tables of `options.periods`.
    earlier_periods: int = 0
    series: "PriceSeries | None" = None

    @property
    def m(self) -> int:
        return int(self.prices.shape[1])

    @cached_property
    def prediction_error(self) -> Floats | None:
        """(product, region): the root mean squared prediction error of a single imputation, in
        price units."""
        if self.compute_errors is None:
            return None
        errors = self.compute_errors()
        return np.pad(errors, ((0, len(self.basket) - len(errors)), (0, 0)))

    @property
    def observed(self) -> Mask:
        return self.counts > 0

    @property
    def imputed(self) -> Mask:
        """A national price is neither observed in a region nor imputed."""
        return ~self.observed & ~is_national(self.basket)[:, None]

    def complete_regions(self, products: Mask) -> Mask:
        """Those with a price for each of these products."""
        return (
            np.ones(self.counts.shape[1], dtype=bool)
            if self.empty is None
            else np.asarray(~self.empty[products].any(axis=0))
        )

    def prices_at(
        self, products: Mask, imputation: int | Integers, regions: slice | Integers = slice(None)
    ) -> Floats:
        """(product, region) prices for a file, with NaN in the empty cells."""
        prices = self.prices[:, imputation, regions][products]
        return prices if self.empty is None else np.where(self.empty[:, regions][products], np.nan, prices)

    def shared_variance(self, amounts: Floats) -> Floats:
        """For each region, what shops add to the sampling variance of a sum of (product, region) amounts."""
        return (
            np.zeros(amounts.shape[1])
            if self.shared_errors is None
            else self.shared_errors.covariances(amounts)
        )


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """With `joint`, an imputation is one draw of all periods, each of which has learned from the others."""

    periods: tuple[str, ...]
    tables: tuple[Imputation, ...]
    # If so, the factor by which today's imputed prices carry a survey's sampling error.
    survey_errors: Floats | None
    # The position of the first period whose price level can be compared with the last.
    linked_from: int

    @property
    def joint(self) -> bool:
        return self.survey_errors is not None
