"""Real house sales in Lucas County, Ohio."""

import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.core.resources import DATA

LUCAS_COUNTY_SALES = DATA / "lucas-county" / "sales.parquet"

LUCAS_COUNTY_CREDIT = Message(
    "House sales in Lucas County, Ohio, 1993 to 1998: R package spData, data set house (CC0)"
)


def lucas_county_sales() -> pd.DataFrame:
    """25,357 real house sales with `lon`, `lat`, `date`, `price` in dollars and the houses' attributes."""
    return pd.read_parquet(LUCAS_COUNTY_SALES)
