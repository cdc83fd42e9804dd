"""How well a surface predicts prices that are hidden from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.listings.checks import fit_notes
from krimi_engine.points.surface import Surface
from krimi_engine.spatial.kriging import Prediction

FOLDS = 10


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """`table` has `row`, `fold`, `price`, the kriged `estimate`, `se`, `lower` and `upper`, and `plain`.

    `plain` is the mean price of the other folds in the same region, or of all of them if it has none.
    """

    table: pd.DataFrame

    @property
    def scores(self) -> dict[str, float]:
        table = self.table
        slack = 1e-9 * table["price"]
        covered = table["price"].between(table["lower"] - slack, table["upper"] + slack)
        return {
            "points": len(table),
            "rmse": float(np.sqrt(((table["estimate"] - table["price"]) ** 2).mean())),
            "plain_rmse": float(np.sqrt(((table["plain"] - table["price"]) ** 2).mean())),
            "coverage_95": float(covered.mean()),
            "median_error": float((table["estimate"] - table["price"]).abs().median()),
            "plain_median_error": float((table["plain"] - table["price"]).abs().median()),
        }

    @property
    def notes(self) -> list[Note]:
        return fit_notes(self.scores["rmse"], self.scores["plain_rmse"], self.table["price"].std())

    @property
    def verdict(self) -> Message:
        scores = self.scores
        digits = int(np.clip(2 - np.floor(np.log10(scores["plain_median_error"] or 1)), 0, 6))
        return Message(
            "For {points:,} hidden prices, kriging is typically off by "
            "{median_error:,.{digits}f} and the region's "
            "plain mean by {plain_median_error:,.{digits}f}. The 95 % intervals hold "
            "{percent:.0f} % of them.",
            digits=digits,
            percent=100 * scores["coverage_95"],
            **scores,
        )


def cross_validate(surface: Surface, region: Integers) -> CrossValidation:
    """Ten folds under the covariance model of all points; `region` numbers each point's region, or is −1."""
    prices, solver = surface.points.prices, surface.solver
    folds = np.array_split(np.random.default_rng(0).permutation(len(prices)), min(FOLDS, len(prices)))
    predictions = solver.held_out(folds)
    tables = [
        _fold_table(surface, region, fold, prediction).assign(fold=number)
        for number, (fold, prediction) in enumerate(zip(folds, predictions, strict=True), 1)
    ]
    columns = ["row", "fold", "price", "estimate", "se", "lower", "upper", "plain"]
    return CrossValidation(pd.concat(tables)[columns].sort_values("row", ignore_index=True))


def _fold_table(surface: Surface, region: Integers, fold: Integers, prediction: Prediction) -> pd.DataFrame:
    prices, hidden = surface.points.prices, fold[: len(prediction.estimate)]
    others = pd.Series(np.delete(prices, fold), index=np.delete(region, fold))
    plain = others.groupby(level=0).mean().reindex(region[hidden]).fillna(others.mean())
    return surface.as_prices(prediction).assign(
        row=surface.points.table["row"].to_numpy()[hidden], price=prices[hidden], plain=plain.to_numpy()
    )
