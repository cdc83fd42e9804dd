"""Two rules of thumb that a method has to beat to be worth its assumptions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message

# Regions with one centroid would otherwise get an infinite weight.
_NEAREST_KM = 1.0


@dataclass(frozen=True)
class Baseline:
    """A weighted geometric mean of a product's known prices. `weights` is a function of distance in km."""

    title: Message
    description: Message
    weights: Callable[[Floats], Floats]

    def predict(self, known: Floats, distances_km: Floats) -> Floats:
        """(product, target) from prices as (product, region), NaN if unknown, and (region, target)."""
        weights = self.weights(distances_km)
        return np.asarray(np.exp(np.nan_to_num(np.log(known)) @ weights / (np.isfinite(known) @ weights)))


BASELINES = {
    "mean": Baseline(
        Message("Plain mean"),
        Message("Every region gets the product's average price."),
        np.ones_like,
    ),
    "inverse-distance": Baseline(
        Message("Inverse distance"),
        Message("An average of the known prices in which near regions count more."),
        lambda distances_km: np.maximum(distances_km, _NEAREST_KM) ** -2.0,
    ),
}
