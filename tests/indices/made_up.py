"""Results made straight from given prices, so that their right answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.models.factor.model import FactorModel
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import Survey


def grid_regions(count, covariates=None, labels=None):
    """Squares r000, r001, ... of a tenth of a degree, row by row."""
    keys = [f"r{position:03}" for position in range(count)]
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    shapes = shapely.box(column / 10, row / 10, (column + 1) / 10, (row + 1) / 10)
    return Regions(
        tuple(keys),
        tuple(key.upper() for key in keys),
        shapes,
        pd.DataFrame(covariates or {}, index=keys, dtype=float),
        pd.DataFrame(labels or {}, index=keys),
    )


def made_up_basket(weights, groups=None, codes=""):
    products = pd.Index([f"p{position}" for position in range(len(weights))], name="product")
    columns = {
        "weight": weights,
        "name": products,
        "name_de": products,
        "group": groups or "all",
        "code": codes,
    }
    return pd.DataFrame(columns, index=products)


def made_up_result(
    prices, *, weights=None, groups=None, errors=None, surveyed=None, regions=None, quantities=None, **choice
):
    """`prices` is (product, imputation, region); `errors` are their squared relative sampling errors."""
    prices = np.asarray(prices, dtype=float)
    products, m, count = prices.shape
    basket = made_up_basket(np.ones(products) if weights is None else weights, groups)
    observed = (
        np.ptp(prices, axis=1) == 0 if surveyed is None else np.broadcast_to(surveyed, (products, count))
    )
    # A survey has at least one quote.
    regions, (product, region) = (
        regions or grid_regions(count),
        np.nonzero(observed if observed.any() else [[1]]),
    )
    cells = {"region": np.array(regions.keys)[region], "product": basket.index[product]}
    survey = Survey(
        regions, pd.DataFrame(cells).assign(price=prices[product, 0, region]), basket, quantities=quantities
    )
    variance = None if errors is None else np.broadcast_to(errors, (products, count))
    imputation = Imputation(
        survey,
        Options(m=m),
        FactorModel(),
        (),
        basket,
        prices,
        3 * observed,
        variance,
        pd.DataFrame(),
        None,
        {},
        (),
    )
    return compute_index(imputation, IndexChoice(**choice))


def with_choice(result, **changes):
    return compute_index(result.imputation, replace(result.choice, **changes))


def random_prices(rng, products=5, m=6, count=9):
    return np.exp(rng.normal(0, 0.2, (products, m, count)) + rng.normal(0, 2, (products, 1, 1)))


def long_table(amounts, column="quantity"):
    """A (product, region) array as `Survey.quantities`."""
    cells = [(f"r{r:03}", f"p{j}", amount) for (j, r), amount in np.ndenumerate(np.asarray(amounts, float))]
    return pd.DataFrame(cells, columns=["region", "product", column]).dropna()
