"""`krige` and `hedonic` with their defaults beside gradient boosting: `python -m benchmarks.boosting`.

A random fifth of the prices is hidden. The diesel prices need KRIMI_EXTERNAL_DATA.
"""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import krimi_engine
from benchmarks.engine import print_heading, print_row
from benchmarks.measure import external_data
from krimi_engine.core.arrays import Floats
from krimi_engine.reporting.results import CommandResult
from krimi_engine.tools.lucas_county import lucas_county_sales


def _boosted(known: pd.DataFrame, hidden: pd.DataFrame) -> Floats:
    both = pd.concat([known, hidden]).drop(columns="price")
    both = both.astype(
        dict.fromkeys(both.select_dtypes("str"), "category")
        | dict.fromkeys(both.select_dtypes("datetime"), "int64")
    )
    model = HistGradientBoostingRegressor(
        max_iter=1000, learning_rate=0.05, early_stopping=True, random_state=0
    )
    return np.asarray(
        np.exp(model.fit(both[: len(known)], np.log(known["price"])).predict(both[len(known) :]))
    )


def _estimates(result: CommandResult) -> Floats:
    return np.asarray(result.tables()["predictions"]["estimate"], dtype=float)


MODELS: dict[str, Callable[[pd.DataFrame, pd.DataFrame], Floats]] = {
    "Boosting with coordinates": _boosted,
    "`krige`": lambda known, hidden: _estimates(krimi_engine.krige(known, at=hidden)),
    "`krige --no-bend`": lambda known, hidden: _estimates(krimi_engine.krige(known, at=hidden, bend=False)),
    "`hedonic`, no formula": lambda known, hidden: _estimates(krimi_engine.hedonic(known, at=hidden)),
}


def compare(name: str, prices: pd.DataFrame) -> None:
    is_hidden = np.random.default_rng(0).random(len(prices)) < 0.2
    known, hidden = prices[~is_hidden], prices[is_hidden]
    # A category that no known price has would be refused.
    for column in prices.select_dtypes("str"):
        hidden = hidden[hidden[column].isin(known[column])]
    for model, predict in MODELS.items():
        start = time.perf_counter()
        errors = np.log(predict(known, hidden.drop(columns="price")) / hidden["price"].to_numpy())
        print_row(
            [name, model, f"{np.sqrt(np.nanmean(errors**2)):.4f}", f"{time.perf_counter() - start:.0f}"]
        )


def main() -> None:
    print_heading("Prices", "Model", "RMSE of the log price", "Seconds")
    compare("Houses in Lucas County", lucas_county_sales())
    if folder := external_data():
        compare(
            "Diesel in Bavaria",
            pd.read_csv(folder / "points" / "bavaria-diesel.csv")[["price", "brand", "lon", "lat"]].fillna(
                "none"
            ),
        )


if __name__ == "__main__":
    main()
