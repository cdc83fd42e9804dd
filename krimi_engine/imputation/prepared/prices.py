"""The first step of a run: the quotes as every model takes them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import THRESHOLDS, Options, Remember, Stage, afresh
from krimi_engine.imputation.prepared.observed import ObservedPrices, observed_prices
from krimi_engine.imputation.prepared.periods import PanelQuotes, panel_quotes, quotes_over, series_periods
from krimi_engine.imputation.prepared.review import QuoteReview, reviewed
from krimi_engine.io.tables.periods import period_name
from krimi_engine.survey.cells import Cells, positions_in
from krimi_engine.survey.coicop import is_national
from krimi_engine.survey.model import Survey, is_exact, products_where
from krimi_engine.survey.modelled import not_replaced
from krimi_engine.survey.products import product_listing
from krimi_engine.survey.screening import NO_RULES, THESIS, Thresholds, screen

# A larger late share of the basket is warned of.
_LATE_PERCENT = 10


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
        The quotes as they are. Here and below, a late product has each region's last ones, carried forward.
    found : ObservedPrices
        The quotes as models take them, and the prices of the surveyed regions.
    prices : ndarray of shape (product, region)
        In money, for the survey's own period. NaN is a gap.
    variance : ndarray of shape (product, region)
        The squared relative sampling error of each price.
    panel : PanelQuotes or None
        All periods that are in use, if they are several.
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
    panel: PanelQuotes | None
    series: tuple[str, ...] = ()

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
        return _span(self.survey, self.series)

    @cached_property
    def late(self) -> Mask:
        """The products that have no quote in the survey's own period."""
        return np.asarray(self.survey.late[self.kept])

    def without_carried(self) -> "PreparedPrices":
        """With gaps for the late products, for a model that learns from earlier periods itself."""
        return replace(self, prices=np.where((self.late & ~self.flat)[:, None], np.nan, self.prices))


def prepare_prices(survey: Survey, options: Options, remembered: Remember = afresh) -> PreparedPrices:
    """Apply the review, screen the basket, winsorise outliers, and bring regions to one mix of outlets.

    This is done once, over all the periods that are in use, and every model starts from it.
    """
    survey, review_notes = reviewed(survey, options)
    series = series_periods(survey, options.periods)
    count = min(max(options.history + 1, _span(survey, series)), len(survey.periods))
    over_these = replace(options, history=count - 1)
    prices = remembered(Stage.PREPARED, over_these, lambda: _prepared(survey, count, options))
    return replace(
        prices, survey=survey, options=options, series=series, notes=(*prices.notes, *review_notes)
    )


def _span(survey: Survey, series: tuple[str, ...]) -> int:
    return len(survey.periods) - survey.periods.index(series[0]) if series else 1


def _prepared(survey: Survey, count: int, options: Options) -> PreparedPrices:
    size, panel = len(survey.regions), None
    over_time = quotes_over(survey, count) if count > 1 else None
    screening, cells, notes = _screened(survey, over_time, options)
    status = screening["status"].to_numpy()
    kept = (status != "removed") & not_replaced(survey.basket, survey)
    if not kept.any():
        raise InputError(
            Message(
                "The added products replace every surveyed product that passed screening. Add them without "
                "replacing their group."
            )
        )
    basket, flat, late = products_where(survey.basket, kept), status[kept] == "flat", survey.late[kept]
    if over_time is None:
        quotes, cells = survey.quotes, cells.only(kept)
        quotes = quotes if len(quotes) == len(cells.price) else quotes[quotes["product"].isin(basket.index)]
        found = observed_prices(basket, cells, flat, options)
        # Households of one cluster often pay the same.
        notes += [] if survey.of_purchases else found.repeats.notes(quotes["row"])
    else:
        panel = panel_quotes(survey, over_time, basket, flat, options)
        quotes, cells, found = panel.latest(basket)
        notes += [
            *panel.found.repeats.notes(panel.quotes["row"]),
            *panel.national.notes,
            *_late_notes(basket, late, panel),
        ]
    prices, variance = (cells.on_map(table, size) for table in (found.prices, found.variance))
    notes += found.notes
    if options.elementary.startswith("kriged"):
        from krimi_engine.survey.kriged_prices import kriged_prices

        kriged, kriged_variance, kriging_notes = kriged_prices(
            survey, basket.index[~late], options.elementary
        )
        prices[~late] *= kriged / cells.on_map(found.raw, size)[~late]
        variance[~late] = variance[~late] if kriged_variance is None else kriged_variance
        notes += kriging_notes
    if panel is not None:
        variance += panel.carried_variance(count - 1) * ~flat[:, None]
    national = is_national(basket)
    prices[national] = np.nanmedian(prices[national], axis=1, keepdims=True) + 0 * prices[national]
    review = None if is_exact(basket).all() else QuoteReview(survey, quotes, basket, cells, found.check)
    return PreparedPrices(
        survey, options, screening, kept, flat, cells, found, prices, variance, tuple(notes), review, panel
    )


def _screened(
    survey: Survey, over_time: pd.DataFrame | None, options: Options
) -> tuple[pd.DataFrame, Cells, list[Note]]:
    """By each product's last quotes, which come back as cells."""
    if over_time is None:
        cells, may_be_flat = Cells.of(survey), None
    else:
        by_product = over_time.groupby("product")["period"]
        latest = over_time[over_time["period"] == by_product.transform("max")]
        cells = Cells.at(latest, survey.basket.index, positions_in(latest["region"], survey.regions.keys))
        may_be_flat = _may_be_flat(survey, over_time, cells)
    screening, notes = screen(survey.basket, cells, thresholds_of(options), may_be_flat)
    return screening, cells, notes


def _may_be_flat(survey: Survey, over_time: pd.DataFrame, latest: Cells) -> Mask:
    """A few regions that agree today do not undo the differences that many have shown before."""
    product = positions_in(over_time["product"], survey.basket.index)
    by_period = over_time["price"].groupby([product, over_time["period"].to_numpy()])
    varied = (by_period.max() > by_period.min()).groupby(level=0).any()
    regions = over_time["region"].groupby(product).nunique()
    varied, regions = (
        one.reindex(range(latest.products), fill_value=0).to_numpy() for one in (varied, regions)
    )
    return np.asarray((varied == 0) | (2 * latest.region_counts > regions))


def _late_notes(basket: pd.DataFrame, late: Mask, panel: PanelQuotes) -> list[Note]:
    if not late.any():
        return []
    percent = 100 * basket["weight"][late].sum() / (basket["weight"].sum() or 1)
    message = Message(
        "These products, {percent:.0f} % of the basket, have no quote in {period}: {names}. They keep their "
        "weight. Their regional differences come from earlier periods, and their national price moves with "
        "their group's.",
        percent=percent,
        period=period_name(panel.periods[-1]),
        names=product_listing(basket[late]),
    )
    return [Note("products-late", message, warning=percent > _LATE_PERCENT)]


def thresholds_of(options: Options) -> Thresholds:
    if options.screen is False and not options.by_thesis:
        return NO_RULES
    given = {name: value for name in THRESHOLDS if (value := getattr(options, name)) is not None}
    if options.drop_flat:
        given = {"min_variation_percent": THESIS.min_variation_percent, **given, "drop_flat": True}
    return replace(THESIS if options.by_thesis else NO_RULES, **given)
