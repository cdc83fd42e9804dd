"""The Bavarian demo and the thesis's published indices.

The survey is cached and shared, so callers must not change it.
"""

from functools import cache

import pandas as pd

from krimi_engine.core.messages import Message, Translated
from krimi_engine.core.notes import Note
from krimi_engine.core.resources import DATA
from krimi_engine.io.maps.builtin import builtin_regions, shipped_source
from krimi_engine.survey.inputs import DEMO
from krimi_engine.survey.model import Survey

DEMO_PRICES = DATA / "demo" / "simulated-prices.csv"
DEMO_BASKET = DATA / "demo" / "basket.csv"
DEMO_TRUTH = DATA / "demo" / "simulated-true-prices.parquet"
THESIS = DATA / "thesis"


BASKET_CREDIT = Message("Basket: Bleninger (2017), KriMI, table 10")
PUBLISHED_CREDIT = Message("Published indices: Bleninger (2017), KriMI, appendix C.2")

_APPROXIMATE_WEIGHTS = Note(
    "approximate-weights",
    Message(
        "The demo's weights approximate the twelve divisions of the German consumer price index (base 2010). "
        "Rents carry two thirds of housing; other products share their division's weight equally."
    ),
)


def demo_basket() -> pd.DataFrame:
    """The thesis's 405 products, weighted, as `simulation.simulate_survey` takes them."""
    products = pd.read_csv(THESIS / "products.csv", dtype={"product": str}, index_col="product")
    divisions = _divisions()["percent"]
    group = pd.Series(products.index.str[:2], index=products.index)
    rent = products.index.str.startswith("041")
    share = 1 / group.groupby([group, rent]).transform("size")
    share[group == "04"] /= 3
    share[rent] = 2 / 3 * products["quotes"][rent] / products["quotes"][rent].sum()
    weight = (group.map(divisions) * share).round(6)
    return products.assign(weight=weight, group=group, code=products.index)


def _divisions() -> pd.DataFrame:
    return pd.read_csv(THESIS / "division-weights.csv", dtype={"group": str}, index_col="group")


@cache
def demo() -> Survey:
    """Bavaria's real districts and the thesis's real basket, with simulated prices."""
    regions = builtin_regions("bavaria")
    quotes = pd.read_csv(DEMO_PRICES, dtype={"region": str, "product": str}).drop(columns="simulated")
    quotes["row"] = quotes.index + 2
    basket = pd.read_csv(DEMO_BASKET, dtype={"product": str, "group": str}, index_col="product")
    return Survey(
        regions,
        quotes,
        basket.assign(code=basket.index),
        group_names={
            row.Index: Translated(en=row.name_en, de=row.name_de) for row in _divisions().itertuples()
        },
        simulated=True,
        currency="EUR",
        title=Message("Bavaria"),
        example=DEMO,
        true_prices=pd.read_parquet(DEMO_TRUTH).astype(float),
        notes=(_APPROXIMATE_WEIGHTS,),
        sources=(
            shipped_source("prices", DEMO_PRICES.name, DEMO_PRICES),
            *regions.sources,
            shipped_source("basket", DEMO_BASKET.name, DEMO_BASKET),
        ),
        credits=(*regions.credits, BASKET_CREDIT),
    )


def published_indices() -> pd.DataFrame:
    """The thesis's Lowe indices from the real, confidential prices: a column per method, base 100.

    Indexed by district key in the order of `builtin_regions("bavaria")`; five P-spline values are missing.
    """
    table = pd.read_csv(THESIS / "published-indices.csv", dtype={"region": str}, index_col="region")
    return 100 * table.drop(columns="name").sort_index()
