"""The first step of a run: the quotes as every model takes them."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import THRESHOLDS, Options, Remember, Stage, afresh
from krimi_engine.imputation.prepared.observed import ObservedPrices, observed_prices
from krimi_engine.imputation.prepared.periods import PanelQuotes, panel_quotes, series_periods
from krimi_engine.imputation.prepared.review import QuoteReview, reviewed
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.coicop import is_national
from krimi_engine.survey.model import Survey, products_where
from krimi_engine.survey.modelled import not_replaced
from krimi_engine.survey.screening import NO_RULES, THESIS, Thresholds, screen


@dataclass(frozen=True, eq=False)
class PreparedPrices:
    """What the quotes say of the products that passed screening, after the review's decisions.

    Attributes
    ----------
    survey : Survey
        Without the quotes that a reviewer has left out.
    options : Options
    screening : pandas.DataFrame
        A row for each quoted product, as `survey.screening.screen` describes.
    kept : ndarray of bool, shape (quoted product,)
        The rows of the survey's basket that stay. They are the axis "product" of all that follows.
    flat : ndarray of bool, shape (product,)
        Whether a product has one price everywhere, and so needs no model.
    quoted : Cells
        The quotes as they are.
    found : ObservedPrices
        The quotes as models take them, and the prices of the surveyed regions.
    prices : ndarray of shape (product, region)
        In money, for the survey's own period. NaN is a gap.
    variance : ndarray of shape (product, region)
        The squared relative sampling error of each price.
    series : tuple of str
        The periods whose tables were asked for. Empty for the survey's own period alone.
    """

    survey: Survey
    options: Options
    screening: pd.DataFrame
    kept: Mask
    flat: Mask
    quoted: Cells
    found: ObservedPrices
    prices: Floats
    variance: Floats
    notes: tuple[Note, ...]
    quote_review: QuoteReview | None
    series: tuple[str, ...] = ()
    _panels: dict[int, PanelQuotes] = field(default_factory=dict, init=False)

    @cached_property
    def basket(self) -> pd.DataFrame:
        return products_where(self.survey.basket, self.kept)

    @property
    def gaps(self) -> Mask:
        return np.isnan(self.prices)

    @property
    def needs_a_model(self) -> bool:
        """Whether a product that varies has a gap in the survey's own period."""
        return bool(self.gaps[~self.flat].any())

    @property
    def span(self) -> int:
        """The number of periods that get a table: from the first of `series` to the survey's own."""
        return len(self.survey.periods) - self.survey.periods.index(self.series[0]) if self.series else 1

    def over_periods(self, count: int) -> PanelQuotes:
        """The quotes of the last `count` periods. They are prepared once, and only if they are needed."""
        if count not in self._panels:
            self._panels[count] = panel_quotes(self.survey, self.basket, count, self.options)
        return self._panels[count]


def prepare_prices(survey: Survey, options: Options, remembered: Remember = afresh) -> PreparedPrices:
    """Apply the review, screen the basket, winsorise outliers, and bring regions to one mix of outlets."""
    survey, review_notes = reviewed(survey, options)
    prices = remembered(Stage.PREPARED, options, lambda: _latest_period(survey, options))
    series, notes = series_periods(survey, options.periods), (*prices.notes, *review_notes)
    return replace(prices, survey=survey, options=options, series=series, notes=notes)


def _latest_period(survey: Survey, options: Options) -> PreparedPrices:
    cells, size = Cells.of(survey), len(survey.regions)
    screening, notes = screen(survey.basket, cells, thresholds_of(options))
    status = screening["status"].to_numpy()
    kept = (status != "removed") & not_replaced(survey.basket, survey)
    if not kept.any():
        raise InputError(
            Message(
                "The added products replace every surveyed product that passed screening. Add them without "
                "replacing their group."
            )
        )
    basket, cells, flat = products_where(survey.basket, kept), cells.only(kept), status[kept] == "flat"
    found = observed_prices(basket, cells, flat, options)
    prices, variance = (cells.on_map(table, size) for table in (found.prices, found.variance))
    notes += found.notes
    if options.elementary.startswith("kriged"):
        from krimi_engine.survey.kriged_prices import kriged_prices

        kriged, kriged_variance, kriging_notes = kriged_prices(survey, basket.index, options.elementary)
        prices = kriged * (prices / cells.on_map(found.raw, size))
        variance = variance if kriged_variance is None else kriged_variance
        notes += kriging_notes
    national = is_national(basket)
    prices[national] = np.nanmedian(prices[national], axis=1, keepdims=True) + 0 * prices[national]
    review = None if "exact" in basket else QuoteReview(survey, basket, cells, found.check)
    return PreparedPrices(
        survey, options, screening, kept, flat, cells, found, prices, variance, tuple(notes), review
    )


def thresholds_of(options: Options) -> Thresholds:
    if options.screen is False and not options.by_thesis:
        return NO_RULES
    given = {name: value for name in THRESHOLDS if (value := getattr(options, name)) is not None}
    if options.drop_flat:
        given = {"min_variation_percent": THESIS.min_variation_percent, **given, "drop_flat": True}
    return replace(THESIS if options.by_thesis else NO_RULES, **given)
