"""The checks that every model of located prices puts itself to."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note

_CLEARLY_WORSE = 1.05
_NEARLY_EVERYTHING = 0.995
_MIN_LISTINGS = 5
# A region's estimate is doubted from this ratio to its own prices, if chance cannot explain it.
_FAR_RATIO, _FAR_ERRORS = 1.25, 4.0


def fit_notes(error: float, plain_error: float, spread: float) -> list[Note]:
    """From root mean squares on unseen prices: of the model, of a plain mean, and around the overall mean."""
    if error > _CLEARLY_WORSE * plain_error > 0:
        message = Message(
            "The model predicts hidden prices worse than a plain mean does. Do not use its "
            "figures before you have checked the attributes and the extreme prices."
        )
        return [Note("loses-to-mean", message, warning=True)]
    if error**2 < (1 - _NEARLY_EVERYTHING) * spread**2:
        message = Message(
            "The model explains nearly everything, which real prices never allow. An attribute "
            "is probably computed from the price, and then hides the differences between "
            "regions. Leave it out."
        )
        return [Note("explains-everything", message, warning=True)]
    return []


def against_own_prices(
    table: pd.DataFrame, adjusted: Floats, region: Integers
) -> tuple[pd.Series, list[Note]]:
    """Each region's mean of the listings' prices brought to the reference's quality, and a warning if far."""
    own = pd.Series(adjusted).groupby(region).agg(["mean", "sem", "size"]).reindex(range(len(table)))
    estimate = table["estimate"].to_numpy()
    far = (own["size"] >= _MIN_LISTINGS) & ((own["mean"] - estimate).abs() > _FAR_ERRORS * own["sem"])
    far &= (estimate > _FAR_RATIO * own["mean"]) | (own["mean"] > _FAR_RATIO * estimate)
    cases = [
        Message(
            "{name} ({estimate:,.5g} against {own:,.5g})",
            name=table["name"].iloc[at],
            estimate=estimate[at],
            own=own["mean"][at],
        )
        for at in np.flatnonzero(far)
    ]
    message = Message(
        "These estimates lie far from the region's own prices at like quality: {cases}. Check "
        "the model's terms, and whether the listings stand for the region.",
        cases=listing(cases),
    )
    return own["mean"], [Note("far-from-own-prices", message, warning=True)] if cases else []


def outside_notes(names: pd.Series) -> list[Note]:
    message = Plural(
        "{count:,} region lies far from all listings. Its price leans on the general level, with "
        "a wide interval: {names}.",
        "{count:,} regions lie far from all listings. Their prices lean on the general level, "
        "with wide intervals: {names}.",
        count=len(names),
        names=listing(names),
    )
    return [Note("regions-outside", message, warning=True)] if len(names) else []
