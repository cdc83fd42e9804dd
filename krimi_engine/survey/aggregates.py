"""Kriged arithmetic and geometric means of prices, and what the reader must know of their weights."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message, Plural
from krimi_engine.core.notes import Note
from krimi_engine.spatial.covariance import CovarianceModel
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging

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
