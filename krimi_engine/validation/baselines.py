"""Rules of thumb that a method has to beat, and what readers call them beside the methods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.periods import panel_quotes, quotes_over
from krimi_engine.survey.model import Survey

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


CARRY_FORWARD = "carry-forward"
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
    # A price that was never observed takes the plain mean.
    CARRY_FORWARD: Baseline(
        Message("Carry forward"),
        Message("A region's last price, moved on as the national price has moved since."),
        np.ones_like,
    ),
}


def carried_forward(survey: Survey, basket: pd.DataFrame, options: Options) -> Floats:
    """(product, region), NaN for a cell that was never observed."""
    quotes = quotes_over(survey, len(survey.periods))
    panel = panel_quotes(survey, quotes, basket, np.zeros(len(basket), dtype=bool), options)
    relative = panel.cube(panel.found.prices, np.nan)
    latest = relative.shape[2] - 1 - np.isfinite(relative)[:, :, ::-1].argmax(axis=2, keepdims=True)
    return np.asarray(
        np.take_along_axis(relative, latest, axis=2)[:, :, 0] * np.exp(panel.national.logs[:, -1:])
    )


OBSERVED, TRUTH = "observed", "truth"
_OTHER_TITLES = {
    OBSERVED: Message("As surveyed"),
    TRUTH: Message("Simulated truth"),
}


def title_of(name: str) -> Message:
    """The readable name of a value in a table's column `method`."""
    return _OTHER_TITLES.get(name) or (BASELINES.get(name) or METHODS[name]).title
