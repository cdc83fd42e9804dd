"""Simulated price surveys whose true prices are known: the demo, and the ground of coverage studies.

By default the prices break the assumptions of every imputation method, as real prices do. Each switch of
`Realism` mends one assumption; `TEXTBOOK` mends them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.survey.model import Survey

BASKET_COLUMNS = ["weight", "name", "name_de", "group", "code"]

_WAVES = 500
_TAIL_DEGREES_OF_FREEDOM = 4
_LARGEST_SHOCK = 6.0
_SITES = 40
_SCATTERED_SITES = 12


@dataclass(frozen=True)
class Realism:
    """Which assumptions of the fitted models the prices break.

    `shared_level`: products follow one regional level and their group's; otherwise they are independent.
    `nonlinear`: places both rich and dense are more expensive than a linear trend says, and so are suburbs.
    `heavy_tails`: local shocks and quotes follow Student's t, not the normal distribution.
    `outlet_types`: goods are sold by cheap and expensive kinds of outlet, whose mix differs between regions.
    `anisotropic`: correlation reaches further along one axis and mixes a rough with a smooth field;
    otherwise it is exp(-3 distance / `range_km`).
    `locations`: quotes have coordinates, mostly in one town of their region, whose centre is more expensive.
    `shops`: a region's few shops supply all products of their kind, and each is expensive or cheap in all.
    """

    shared_level: bool = True
    nonlinear: bool = True
    heavy_tails: bool = True
    outlet_types: bool = True
    anisotropic: bool = True
    locations: bool = True
    range_km: float = 150.0
    shops: bool = True


REALISTIC = Realism()
TEXTBOOK = Realism(False, False, False, False, False, False, shops=False)


@dataclass(frozen=True)
class _Market:
    """Standard deviations of log prices: by the regional level, the group, the product and the outlet."""

    level: float
    group: float
    own: float
    quote: float
    outlets: tuple[tuple[str, float, float], ...]  # type, share of quotes, log price effect


_GROCERS = (("supermarket", 0.5, 0.0), ("discounter", 0.3, -0.14), ("specialist", 0.2, 0.16))
_SHOPS = (("specialist", 0.55, 0.0), ("department store", 0.3, -0.06), ("discounter", 0.15, -0.2))
_PROVIDER = (("service provider", 1.0, 0.0),)

# Set so that rents, and little else, spread as widely as in the IW/BBSR index of German districts.
_FOOD = _Market(0.006, 0.008, 0.025, 0.09, _GROCERS)
_GOODS = _Market(0.007, 0.010, 0.030, 0.13, _SHOPS)
_FUEL = _Market(0.002, 0.006, 0.008, 0.012, (("filling station", 1.0, 0.0),))
_SERVICES = _Market(0.035, 0.020, 0.050, 0.11, _PROVIDER)
_TARIFFS = _Market(0.005, 0.020, 0.070, 0.03, _PROVIDER)
_RENTS = _Market(0.165, 0.030, 0.030, 0.15, (("landlord", 1.0, 0.0),))

_SERVICE_CODES = (
    "0314 0322 051209 0513 062 0723 0724 0736 0915 094 10 11 1211 124"  # repairs, lessons, meals, care
)
_MARKETS = {
    **dict.fromkeys(("01", "02"), _FOOD),
    **dict.fromkeys(("044", "045", "0735"), _TARIFFS),
    **dict.fromkeys(_SERVICE_CODES.split(), _SERVICES),
    "041": _RENTS,
    "0722": _FUEL,
}


def choose_surveyed(
    regions: Regions, count: int, rng: np.random.Generator, favour_cities: bool = True
) -> list[str]:
    """Keys of the regions that a survey visits, the likeliest first. Official surveys visit mostly cities."""
    appeal = _population(regions) * _covariate(regions, "density", 1.0) if favour_cities else 1.0
    order = np.argsort(-np.log(appeal) - rng.gumbel(size=len(regions)))
    return [regions.keys[region] for region in order[:count]]


def simulate_survey(
    regions: Regions,
    basket: pd.DataFrame,
    surveyed: Sequence[str],
    rng: np.random.Generator,
    realism: Realism = REALISTIC,
    core: int | None = None,
) -> Survey:
    """A survey with `true_prices`: each region's mean price under the outlet mix of the whole map.

    `basket` is that of a `Survey` with three more columns: `typical_price`, and the numbers of `quotes` and
    of `regions` to draw, which are met exactly if that many regions are `surveyed`. The first `core` of the
    surveyed regions are used up before any other. The map's first two default covariates drive prices.
    """
    basket = basket.sort_index()
    markets = [market_of(code) for code in basket["code"]]
    relatives = log_levels(regions, basket, markets, rng, realism)
    true_prices = basket["typical_price"].to_numpy() * np.exp(relatives)

    visited = pd.Index(regions.keys).get_indexer(surveyed)
    size = np.sqrt(_population(regions))
    urbanity = _standardised(np.log(_covariate(regions, "density", 1.0)))
    parts = []
    for column, (product, market) in enumerate(zip(basket.itertuples(), markets, strict=True)):
        where = _quote_regions(visited, core or len(visited), size, product.regions, product.quotes, rng)
        outlet_type, markup = _outlets(market, urbanity[where], rng)
        noise = market.quote * _shocks(len(where), rng, realism) - market.quote**2 / 2
        price = true_prices[where, column] * np.exp(noise) * (markup if realism.outlet_types else 1.0)
        parts.append((where, np.full(len(where), column), price, outlet_type))
    where, column_of_quote, price, outlet_types = (np.concatenate(part) for part in zip(*parts, strict=True))

    keys = pd.Index(regions.keys, name="region")
    quotes = pd.DataFrame({"region": keys[where], "product": basket.index[column_of_quote], "price": price})
    if realism.outlet_types:
        quotes["outlet_type"] = outlet_types
    spread = np.array([market.quote for market in markets])[column_of_quote]
    shop = np.arange(len(quotes))
    if realism.shops:
        quotes["outlet"] = _shop_names(quotes, pd.Series(outlet_types))
        shop = pd.factorize(quotes["region"] + quotes["outlet"])[0]
    if realism.locations:
        lonlat, premium = _locations(regions, where[np.unique(shop, return_index=True)[1]], rng)
        quotes = quotes.assign(lon=lonlat[shop, 0], lat=lonlat[shop, 1])
        quotes["price"] *= 1 + spread * premium[shop] / 2
    elif realism.shops:
        quotes["price"] *= np.exp(spread * rng.standard_normal(shop.max() + 1)[shop] / 2 - spread**2 / 8)
    quotes["price"] = quotes["price"].round(2).clip(lower=0.01)
    quotes = quotes.sort_values(list(quotes.columns), ignore_index=True)
    quotes["row"] = quotes.index + 1
    truth = pd.DataFrame(true_prices, index=keys, columns=basket.index)
    return Survey(regions, quotes, basket[BASKET_COLUMNS], simulated=True, true_prices=truth)


def market_of(code: str) -> _Market:
    return next((market for start, market in _MARKETS.items() if code.startswith(start)), _GOODS)


def _covariate(regions: Regions, name: str, otherwise: float) -> Floats:
    if name not in regions.covariates:
        return np.full(len(regions), otherwise)
    values = regions.covariates[name]
    return np.asarray(values.fillna(values.median()), dtype=float)


def _population(regions: Regions) -> Floats:
    return _covariate(regions, "population", 1.0)


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() if np.ptp(values) else 1.0))


def _shocks(shape: int | tuple[int, int], rng: np.random.Generator, realism: Realism) -> Floats:
    """Independent values with a variance of about 1."""
    if not realism.heavy_tails:
        return rng.standard_normal(shape)
    nu = _TAIL_DEGREES_OF_FREEDOM
    # The exponential of an unbounded t has no mean.
    shocks: Floats = rng.standard_t(nu, shape) * np.sqrt((nu - 2) / nu)
    return shocks.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK)


def _waves(positions_km: Floats, rng: np.random.Generator, realism: Realism) -> Floats:
    """Random Fourier features (Rahimi and Recht 2007): times white noise, a field of variance 1.

    A Matérn field of smoothness ν has frequencies from Student's t with 2ν degrees of freedom.
    """
    degrees = np.resize([1.0, 5.0] if realism.anisotropic else [1.0], _WAVES)
    frequencies = rng.standard_normal((3, _WAVES)) / np.sqrt(rng.chisquare(degrees) / degrees)
    if realism.anisotropic:
        frequencies *= np.array([[1.5], [0.6], [1.5]])
    phases = positions_km @ frequencies * (3 / realism.range_km)
    return np.asarray(np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_WAVES))


def _trend(regions: Regions, realism: Realism) -> Floats:
    """The part of the regional level that the map explains, with variance 1 if there are covariates."""
    names = [*(regions.default_covariates or regions.covariates.columns), "", ""]
    first, second = (_standardised(_covariate(regions, name, 0.0)) for name in names[:2])
    trend = 0.6 * first + 0.5 * second
    if realism.nonlinear:
        population = _population(regions)
        cities = np.argsort(-population)[:50]
        reach = np.exp(-distances_km(regions.positions_km, regions.positions_km[cities]) / 30)
        trend += 0.12 * np.maximum(first, 0) * np.maximum(second, 0)
        trend += 0.6 * _standardised(reach @ population[cities])
    return _standardised(trend)


def log_levels(
    regions: Regions, basket: pd.DataFrame, markets: list[_Market], rng: np.random.Generator, realism: Realism
) -> Floats:
    """Log price relatives, (region, product)."""
    waves = _waves(regions.positions_km, rng, realism)

    def fields(count: int) -> Floats:
        spatial = waves @ rng.standard_normal((waves.shape[1], count))
        return np.asarray(np.sqrt(0.7) * spatial + np.sqrt(0.3) * _shocks(spatial.shape, rng, realism))

    count = len(basket)
    group_of_product, groups = pd.factorize(basket["group"])
    level = 0.85 * _trend(regions, realism)[:, None] + 0.45 * fields(1 if realism.shared_level else count)
    group = fields(len(groups))[:, group_of_product] if realism.shared_level else fields(count)
    by_level, by_group, by_product = np.array([(m.level, m.group, m.own) for m in markets]).T
    loading = by_level * rng.lognormal(0, 0.15, count)
    return np.asarray(loading * level + by_group * group + by_product * fields(count))


def _quote_regions(
    visited: Integers, core: int, size: Floats, regions: int, quotes: int, rng: np.random.Generator
) -> Integers:
    """The region of each quote of one product. Large places are likelier, and have more quotes."""
    chance = np.log(size[visited]) + rng.gumbel(size=len(visited))
    chosen = visited[np.lexsort((-chance, np.arange(len(visited)) >= core))[:regions]]
    more = rng.multinomial(quotes - len(chosen), size[chosen] / size[chosen].sum())
    return np.repeat(chosen, 1 + more)


def _outlets(market: _Market, urbanity: Floats, rng: np.random.Generator) -> tuple[list[str], Floats]:
    """The outlet type of each quote and its price factor. Cities have more of the expensive outlets."""
    types, shares, effects = (np.array(column) for column in zip(*market.outlets, strict=True))
    liking = np.log(shares) + 1.5 * urbanity[:, None] * effects
    chosen = np.argmax(liking + rng.gumbel(size=liking.shape), axis=1)
    return types[chosen].tolist(), np.exp(effects[chosen]) / (shares @ np.exp(effects))


def _shop_names(quotes: pd.DataFrame, types: pd.Series) -> pd.Series:
    """A cell's n-th quote of one outlet type comes from the region's n-th shop of that type."""
    return types + " " + (quotes.groupby(["region", "product", types]).cumcount() + 1).astype(str)


def _locations(regions: Regions, where: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each shop's longitude and latitude, and how central its site is (mean 0 in a region, variance 1)."""
    visited, region_of_quote = np.unique(where, return_inverse=True)
    sites = np.array([_sites(regions.shapes[region], rng) for region in visited])
    distances = np.linalg.norm(sites - sites[:, :1], axis=2)
    centrality = np.array([_standardised(np.exp(-row / (row.mean() or 1.0))) for row in distances])
    site = rng.integers(_SITES, size=len(where))
    return sites[region_of_quote, site], centrality[region_of_quote, site]


def _sites(shape: shapely.Geometry, rng: np.random.Generator) -> Floats:
    """Outlet sites inside a shape; the first is the town centre, and also takes those that fall outside."""
    centre = shapely.get_coordinates(shapely.point_on_surface(shape))[0].round(4)
    low, high = np.reshape(shapely.bounds(shape), (2, 2))

    def inside(points: Floats, count: int) -> Floats:
        points = points.round(4)
        found = points[shapely.contains_xy(shape, *points.T)]
        return np.vstack([found, np.tile(centre, (count, 1))])[:count]

    town = inside(rng.normal(centre, (high - low) / 20, (4 * _SITES, 2)), _SITES - _SCATTERED_SITES - 1)
    country = inside(rng.uniform(low, high, (4 * _SITES, 2)), _SCATTERED_SITES)
    return np.vstack([centre, town, country])
