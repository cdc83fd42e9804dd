"""Kriged arithmetic and geometric means of prices, also as a survey's regional prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural
from krimi_engine.core.notes import Note
from krimi_engine.spatial.covariance import CovarianceModel
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging, fit_correlation
from krimi_engine.survey.model import Survey

PRICES = Message("the prices")
LOG_PRICES = Message("the log prices")


@dataclass(frozen=True, eq=False)
class Means:
    """A price for each cell. Its relative variance is `unit_variance` times its group's `variation`."""

    prices: Floats
    unit_variance: Floats
    variation: Floats
    notes: tuple[Note, ...] = ()


def relative_to_cell(cells: LocatedCells, prices: Floats, geometric: bool) -> Floats:
    """Prices on the scale on which the cells of a product have one variance."""
    return np.log(prices) if geometric else prices / cells.means(prices)[cells.cell]


def kriged_means(kriging: MeanKriging, prices: Floats, geometric: bool) -> Means:
    variation = kriging.point_variances(relative_to_cell(kriging.cells, prices, geometric))
    if geometric:
        return Means(np.exp(kriging.means(np.log(prices))), kriging.unit_variance, variation)
    means = kriging.means(prices)
    impossible = means <= 0
    if not impossible.any():
        return Means(means, kriging.unit_variance, variation)
    cells = kriging.cells
    plain_variance = kriging.unit_variance_of(1 / cells.sizes[cells.cell])
    message = Plural(
        "Negative weights made {count:,} kriged mean zero or less, so the plain mean stands there. "
        "The kriged geometric mean is always positive.",
        "Negative weights made {count:,} kriged means zero or less, so the plain means stand there. "
        "The kriged geometric mean is always positive.",
        count=int(impossible.sum()),
    )
    return Means(
        np.where(impossible, cells.means(prices), means),
        np.where(impossible, plain_variance, kriging.unit_variance),
        variation,
        (Note("kriged-mean-not-positive", message, warning=True),),
    )


def correlation_note(model: CovarianceModel | None, of: Message) -> Note:
    if model is None:
        message = Message(
            "Within regions, {of} show no clear spatial correlation. Their kriging weights are equal, so "
            "each kriged figure equals the unweighted one.",
            of=of,
        )
        return Note("no-spatial-correlation", message)
    message = Message(
        "Within regions, {of} are spatially correlated: {percent:.0f} % of their variance is shared with "
        "neighbours, up to {range_km:,.1f} km. Outlets in a cluster therefore count less each.",
        of=of,
        percent=100 * (1 - model.price_nugget),
        range_km=model.structures[0].correlation.range_km,
    )
    return Note("kriged-means", message)


def negative_weight_notes(weights: Floats, rows: Integers, of: Message) -> list[Note]:
    """`rows` numbers the weighted prices as their file does."""
    if weights.min() >= 0:
        return []
    message = Message(
        "Among {of}, {count:,} of {total:,} have a negative kriging weight, because neighbours screen them; "
        "the lowest is {lowest:.2g}, in row {row}. They are used as they are.",
        count=int((weights < 0).sum()),
        of=of,
        total=len(weights),
        lowest=float(weights.min()),
        row=int(rows[weights.argmin()]),
    )
    return [Note("negative-weights", message)]


def kriged_prices(
    survey: Survey, products: pd.Index, elementary: str
) -> tuple[Floats, Floats | None, list[Note]]:
    """Prices and their relative variances as (product, region), with NaN where there is no quote.

    The variances are None if no product has two quotes in one region.
    """
    quotes = survey.quotes[survey.quotes["product"].isin(products)]
    shape = (len(products), len(survey.regions))
    region = pd.Index(survey.regions.keys).get_indexer(quotes["region"])
    observed, cell = np.unique(
        products.get_indexer(quotes["product"]) * shape[1] + region, return_inverse=True
    )
    lonlat = quotes.reindex(columns=["lon", "lat"]).to_numpy(dtype=float)
    cells = LocatedCells(positions_km(lonlat), cell, observed // shape[1])
    notes = _coordinate_notes(cells, elementary)

    geometric, quoted = elementary == "kriged-geometric", quotes["price"].to_numpy(dtype=float)
    # The exponential function serves whatever the imputation uses: this correlation is within regions.
    kriging = MeanKriging(cells, fit_correlation(cells, relative_to_cell(cells, quoted, geometric)))
    means = kriged_means(kriging, quoted, geometric)
    notes += [correlation_note(kriging.model, PRICES), *means.notes]
    notes += negative_weight_notes(kriging.weights, quotes["row"].to_numpy(), PRICES)

    prices, variance = np.full(shape, np.nan), np.full(shape, np.nan)
    prices.flat[observed] = means.prices
    variation = pd.Series(means.variation).reindex(range(len(products)))
    if variation.isna().all():
        return prices, None, notes
    by_group = variation.groupby(survey.basket.loc[products, "group"].to_numpy()).transform("median")
    variation = variation.fillna(by_group).fillna(variation.median())
    variance.flat[observed] = variation.to_numpy()[cells.group] * means.unit_variance
    return prices, variance, notes


def _coordinate_notes(cells: LocatedCells, elementary: str) -> list[Note]:
    if not cells.located.any():
        message = Message(
            "The elementary price '{elementary}' needs to know where each quote was taken. Add the "
            "columns lon and lat to the prices, or choose mean or geometric.",
            elementary=elementary,
        )
        raise InputError(message)
    if cells.located.all():
        return []
    message = Plural(
        "{count:,} quote has no coordinates, and counts as uncorrelated with all others.",
        "{count:,} quotes have no coordinates, and count as uncorrelated with all others.",
        count=int((~cells.located).sum()),
    )
    return [Note("quotes-without-coordinates", message)]
