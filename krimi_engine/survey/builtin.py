"""The shipped data: Germany's districts, the Bavarian demo, the thesis's indices and Ohio house sales.

Surveys and maps are cached and shared, so callers must not change them.
"""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from krimi_engine.errors import InputError
from krimi_engine.messages import Message, Translated, listing
from krimi_engine.notes import Note
from krimi_engine.resources import DATA
from krimi_engine.survey.model import Regions, Source, Survey

DISTRICTS = DATA / "germany" / "districts.geojson"
DEMO_PRICES = DATA / "demo" / "simulated-prices.csv"
DEMO_BASKET = DATA / "demo" / "basket.csv"
DEMO_TRUTH = DATA / "demo" / "simulated-true-prices.parquet"
LUCAS_COUNTY_SALES = DATA / "lucas-county" / "sales.parquet"
THESIS = DATA / "thesis"

# The start of the district keys on each map.
BUILTIN_REGIONS = {"bavaria": "09", "germany": ""}

COVARIATE_NAMES = {
    "population": Message("Population"),
    "area_km2": Message("Area in km²"),
    "density": Message("Inhabitants per km²"),
    "log_density": Message("Population density (logarithm)"),
    "urban": Message("Urban district"),
    "income": Message("Disposable income per head in €"),
    "income_total": Message("Disposable income in million €"),
    "wage": Message("Gross wages per employee in €"),
    "wages_total": Message("Gross wages in million €"),
    "employees": Message("Employees at the place of work"),
    "cars": Message("Cars per 1,000 inhabitants"),
    "migration": Message("Net migration per 10,000 inhabitants"),
}

DISTRICT_CREDITS = (
    Message("Boundaries: © GeoBasis-DE / BKG (data modified)"),
    Message(
        "District statistics, 2018: © Statistische Ämter des Bundes und der Länder (dl-de/by-2-0); "
        "VGR der Länder"
    ),
)
BASKET_CREDIT = Message("Basket: Bleninger (2017), KriMI, table 10")
PUBLISHED_CREDIT = Message("Published indices: Bleninger (2017), KriMI, appendix C.2")
LUCAS_COUNTY_CREDIT = Message(
    "House sales in Lucas County, Ohio, 1993 to 1998: R package spData, data set house (CC0)"
)

_LABELS = ["parent", "parent_name", "state", "state_name"]
_APPROXIMATE_WEIGHTS = Note(
    "approximate-weights",
    Message(
        "The demo's weights approximate the twelve divisions of the German consumer price index (base 2010). "
        "Rents carry two thirds of housing; other products share their division's weight equally."
    ),
)


def _source(role: str, name: str, path: Path) -> Source:
    return Source(role, name, hashlib.sha256(path.read_bytes()).hexdigest(), path)


@cache
def builtin_regions(name: str) -> Regions:
    """The districts of `bavaria` (96) or `germany` (400), with the covariates of `COVARIATE_NAMES`."""
    if name not in BUILTIN_REGIONS:
        raise InputError(
            Message(
                "There is no built-in map '{name}'. Choose one of {known}.",
                name=name,
                known=listing(BUILTIN_REGIONS),
            )
        )
    features = [
        feature
        for feature in json.loads(DISTRICTS.read_bytes())["features"]
        if feature["properties"]["region"].startswith(BUILTIN_REGIONS[name])
    ]
    table = pd.DataFrame([feature["properties"] for feature in features]).set_index("region")
    return Regions(
        keys=tuple(table.index),
        names=tuple(table["name"]),
        shapes=np.array([shapely.geometry.shape(feature["geometry"]) for feature in features]),
        covariates=table[list(COVARIATE_NAMES)].astype(float),
        labels=table[_LABELS],
        default_covariates=("income", "log_density"),
        sources=(_source("regions", name, DISTRICTS),),
        credits=DISTRICT_CREDITS,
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
        true_prices=pd.read_parquet(DEMO_TRUTH).astype(float),
        notes=(_APPROXIMATE_WEIGHTS,),
        sources=(
            _source("prices", DEMO_PRICES.name, DEMO_PRICES),
            *regions.sources,
            _source("basket", DEMO_BASKET.name, DEMO_BASKET),
        ),
        credits=(*regions.credits, BASKET_CREDIT),
    )


def published_indices() -> pd.DataFrame:
    """The thesis's Lowe indices from the real, confidential prices: a column per method, base 100.

    Indexed by district key in the order of `builtin_regions("bavaria")`; five P-spline values are missing.
    """
    table = pd.read_csv(THESIS / "published-indices.csv", dtype={"region": str}, index_col="region")
    return 100 * table.drop(columns="name").sort_index()


def lucas_county_sales() -> pd.DataFrame:
    """25,357 real house sales with `lon`, `lat`, `date`, `price` in dollars and the houses' attributes."""
    return pd.read_parquet(LUCAS_COUNTY_SALES)
