"""A result on simulated prices against the true prices behind them."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.indices.choice import reference_position, region_weights
from krimi_engine.indices.lowe import lowe_index, relative_to
from krimi_engine.indices.result import IndexResult
from krimi_engine.validation.scores import inside, root_mean_square


def has_truth(result: IndexResult) -> bool:
    """A modelled product has no true price."""
    return result.survey.true_prices is not None and not result.survey.modelled


def true_index(result: IndexResult) -> Floats:
    """What the result estimates: the index of the true prices, with its products, weights and reference."""
    regions, choice = result.survey.regions, result.choice
    prices = pd.DataFrame(result.survey.true_prices).loc[list(regions.keys), result.imputation.basket.index]
    index, _ = lowe_index(prices.to_numpy().T[:, None], result.weights, region_weights(regions, choice))
    if choice.reference == "region":
        index, _ = relative_to(index, None, reference_position(regions, choice))
    return np.asarray(index[0])


def against_truth(result: IndexResult, regions: Mask) -> dict[str, float]:
    """The error of the index in these regions, and how often its 95 % interval holds the truth.

    As among hidden regions, a single imputation counts as having no interval.
    """
    table, truth = result.index[regions], true_index(result)[regions]
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    ranks = pd.DataFrame({"index": table["index"].to_numpy(), "truth": truth}).rank()
    return {
        "index_rmse": root_mean_square(table["index"].to_numpy() - truth),
        "rank_correlation": float(ranks.corr().iloc[0, 1]),
        "coverage": float(
            np.where(np.isnan(lower) | (result.imputation.m == 1), np.nan, inside(truth, lower, upper)).mean()
        ),
        "width": float((upper - lower).mean()) if result.imputation.m > 1 else np.nan,
    }
