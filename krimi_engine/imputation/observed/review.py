"""The quotes that a reviewer should look at."""

import numpy as np
import pandas as pd

from krimi_engine.imputation.observed.wild_quotes import QuoteCheck
from krimi_engine.survey.cells import Cells

# In robust standard deviations.
_MIN_SCORE = 3.0
# The International Comparison Program queries a quote outside these multiples of its cell's centre.
_RATIOS = (0.5, 1.5)


def doubtful_quotes(quotes: pd.DataFrame, cells: Cells, check: QuoteCheck) -> pd.DataFrame:
    """`row`, `region`, `product` and `price` of the quotes that `cells` were made of, and

    - `expected`, and `against`: whether the quote's `cell` gives it, or the `effects` of product and region;
    - `wild`: whether models take a stand-in;
    - `excess`: by how much the quote raises its region's mean price, compared with the expected one.
    """
    ratio = cells.price / check.expected
    doubtful = (np.abs(check.score) > _MIN_SCORE) | (ratio < _RATIOS[0]) | (ratio > _RATIOS[1])
    found = {
        "expected": check.expected,
        "against": np.where(check.by_cell, "cell", "effects"),
        "wild": check.wild,
        "excess": cells.share * (cells.price - check.expected),
    }
    table = quotes.loc[doubtful, ["row", "region", "product", "price"]]
    return table.assign(**{name: values[doubtful] for name, values in found.items()}).reset_index(drop=True)
