"""The Bavarian demo, in one period and as a simulated panel of many, and the thesis's published indices.

The survey is cached and shared, so callers must not change it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, Translated
from krimi_engine.core.notes import Note
from krimi_engine.core.resources import DATA
from krimi_engine.datasets.simulation import BASKET_COLUMNS, REALISTIC, choose_surveyed, log_levels, market_of
from krimi_engine.io.files import Source, content_digest
from krimi_engine.io.maps.builtin import builtin_regions, shipped_source
from krimi_engine.io.regions import Regions
from krimi_engine.survey.coicop import move_weights
from krimi_engine.survey.model import Survey
from krimi_engine.survey.options import DEMO, DEMO_PANEL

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


_SEED, _PRODUCTS = 2024, 40
_MONTHLY_INFLATION = 0.003
# Of what a region's level, and a product in it, drift around their permanent values.
_HALF_LIFE_MONTHS = 9.0


@dataclass(frozen=True)
class Rotation:
    """`core` regions are visited every month, and each of `waves` groups of `wave_size` regions in turn."""

    months: int = 24
    core: int = 7
    waves: int = 4
    wave_size: int = 12
    quotes_per_cell: int = 3
    favour_cities: bool = True


def simulate_panel(
    regions: Regions, basket: pd.DataFrame, rotation: Rotation, rng: np.random.Generator
) -> tuple[Survey, Floats]:
    """The survey, and its true prices as (month, region, product). Every visit finds other shops."""
    basket = basket.sort_index()
    truth = _true_prices(regions, basket, rotation.months, rng)
    visited = pd.Index(regions.keys).get_indexer(
        choose_surveyed(
            regions, rotation.core + rotation.waves * rotation.wave_size, rng, rotation.favour_cities
        )
    )
    core, rotating = visited[: rotation.core], visited[rotation.core :]
    spread = np.array([market_of(code).quote for code in basket["code"]])
    parts = []
    for month, period in enumerate(
        pd.period_range(end="2025-12", periods=rotation.months, freq="M").astype(str)
    ):
        where = np.append(core, rotating[month % rotation.waves :: rotation.waves])
        shape = (len(where), rotation.quotes_per_cell, len(basket))
        errors = 0.4 * rng.standard_normal((*shape[:2], 1)) + np.sqrt(0.84) * rng.standard_normal(shape)
        prices = truth[month, where, None] * np.exp(spread * errors - spread**2 / 2)
        place, shop, product = np.indices(shape).reshape(3, -1)
        columns = {"period": period, "basis": "", "region": np.array(regions.keys)[where][place]}
        columns |= {"product": basket.index[product], "price": prices.ravel().round(2).clip(min=0.01)}
        parts.append(pd.DataFrame(columns).assign(outlet=np.char.add("shop ", (shop + 1).astype(str))))
    quotes = pd.concat(parts, ignore_index=True)
    quotes["row"] = quotes.index + 1
    today = quotes["period"] == period
    survey = Survey(
        regions,
        quotes[today].drop(columns=["period", "basis"]).reset_index(drop=True),
        basket[BASKET_COLUMNS],
        simulated=True,
        true_prices=pd.DataFrame(truth[-1], pd.Index(regions.keys, name="region"), basket.index),
        period=period,
        history=quotes[~today] if rotation.months > 1 else None,
    )
    return survey, truth


def _true_prices(regions: Regions, basket: pd.DataFrame, months: int, rng: np.random.Generator) -> Floats:
    """A permanent map, a drift of the same make without the covariates, and inflation with seasons."""
    markets = [market_of(code) for code in basket["code"]]
    permanent = log_levels(regions, basket, markets, rng, REALISTIC)
    plain, kept = (
        replace(regions, covariates=regions.covariates[[]], default_covariates=()),
        0.5 ** (1 / _HALF_LIFE_MONTHS),
    )
    autoregressive, logs = np.zeros_like(permanent), []
    trend = _MONTHLY_INFLATION * rng.normal(1, 0.6, len(basket))
    season, peak = 0.02 * rng.random(len(basket)), 12 * rng.random(len(basket))
    for month in range(months):
        shock = 0.6 * log_levels(plain, basket, markets, rng, replace(REALISTIC, nonlinear=False))
        autoregressive = kept * autoregressive + np.sqrt(1 - kept**2) * shock if month else shock
        logs.append(
            permanent + autoregressive + trend * month + season * np.cos(2 * np.pi * (month - peak) / 12)
        )
    return np.asarray(basket["typical_price"].to_numpy() * np.exp(logs))


def panel_basket(count: int) -> pd.DataFrame:
    """Two rents and an even choice of the demo's other products, with each division's whole weight."""
    whole = demo_basket()
    rents = whole[whole["code"].str.startswith("041")]
    others = whole.drop(rents.index)
    chosen = others.index[np.arange(count - 2) * len(others) // (count - 2)].union(
        rents["quotes"].nlargest(2).index
    )
    return move_weights(whole.loc[chosen], whole.drop(chosen)).drop(columns="inherited")


@cache
def demo_panel() -> Survey:
    """Bavaria over 24 simulated months."""
    single = demo()
    survey, _ = simulate_panel(
        single.regions, panel_basket(_PRODUCTS), Rotation(), np.random.default_rng(_SEED)
    )
    prices = Source("prices", DEMO_PANEL, content_digest(survey.quotes))
    names = {group: name for group, name in single.group_names.items() if group in survey.groups}
    shared = {name: getattr(single, name) for name in ("credits", "currency", "title", "notes")}
    return replace(
        survey, group_names=names, sources=(prices, *single.regions.sources), example=DEMO_PANEL, **shared
    )
