"""A survey's regional prices as kriged means of its quotes."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural
from krimi_engine.core.notes import Note
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging, fit_correlation
from krimi_engine.survey.aggregates import (
    PRICES,
    correlation_note,
    kriged_means,
    negative_weight_notes,
    relative_to_cell,
)
from krimi_engine.survey.model import Survey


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
        raise InputError(
            Message(
                "The elementary price '{elementary}' needs to know where each quote was taken. Add the "
                "columns lon and lat to the prices, or choose mean or geometric.",
                elementary=elementary,
            )
        )
    if cells.located.all():
        return []
    message = Plural(
        "{count:,} quote has no coordinates, and counts as uncorrelated with all others.",
        "{count:,} quotes have no coordinates, and count as uncorrelated with all others.",
        count=int((~cells.located).sum()),
    )
    return [Note("quotes-without-coordinates", message)]
