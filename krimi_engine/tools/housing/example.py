"""Sales to try the model on: real ones from Ohio, and simulated rents and sales with a known truth."""

from functools import cache

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.spatial.geometry import distances_km, positions_km
from krimi_engine.tools.housing.sales import RENT, SALE, Sales, with_origin
from krimi_engine.tools.lucas_county import LUCAS_COUNTY_CREDIT, lucas_county_sales

_FIRST_DAY = pd.Timestamp("2018-01-01")
_DAYS = 6 * 365
# Longitude, latitude, gain in log price and reach in kilometres: Munich, Nuremberg, Regensburg, Würzburg.
_CENTRES = np.array(
    [[11.58, 48.14, 0.65, 55], [11.08, 49.45, 0.25, 35], [12.10, 49.02, 0.2, 30], [9.93, 49.79, 0.15, 30]]
)
_GAMMA_SHAPE = 30


@cache
def lucas_county() -> Sales:
    frame = lucas_county_sales()
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), float)).set_axis(frame.index + 1)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), str))
    return Sales(with_origin(frame, "Lucas County"), ("lon", "lat"), "date", credits=(LUCAS_COUNTY_CREDIT,))


def _years(dates: pd.Series) -> Floats:
    return np.asarray((dates - _FIRST_DAY) / pd.Timedelta(days=365.25))


def true_ratio(dates: pd.Series) -> Floats:
    """The simulated price over a year's rent: a boom that peaks in 2022."""
    years = _years(dates)
    return np.asarray(24 * np.exp(0.02 * years + 0.15 * np.exp(-(((years - 4.2) / 1.4) ** 2))))


def true_mean(dwellings: pd.DataFrame) -> Floats:
    """The simulated mean price, or monthly rent, of each dwelling."""
    places = positions_km(dwellings[["lon", "lat"]].to_numpy())
    distances = distances_km(places, positions_km(_CENTRES[:, :2]))
    location = np.exp(-((distances / _CENTRES[:, 3]) ** 2)) @ _CENTRES[:, 2]
    size = 0.85 * np.log(dwellings["area_m2"].to_numpy() / 80) + 0.03 * dwellings["beds"].to_numpy()
    rent = 560 * np.exp(location + size + 0.03 * _years(dwellings["date"]))
    return np.asarray(rent * np.where(dwellings["tenure"] == RENT, 1, 12 * true_ratio(dwellings["date"])))


def simulated_market(count: int, rng: np.random.Generator, rented_share: float = 0.5) -> Sales:
    """Dwellings in Bavaria's districts, in proportion to their population, from 2018 to 2023."""
    regions = builtin_regions("bavaria")
    population = regions.covariates["population"].to_numpy()
    counts = rng.multinomial(count, population / population.sum())
    places = np.concatenate(
        [_scattered(shape, n, rng) for shape, n in zip(regions.shapes, counts, strict=True)]
    )
    area = np.round(80 * np.exp(rng.normal(0, 0.35, count)))
    frame = pd.DataFrame(
        {
            "date": _FIRST_DAY + pd.to_timedelta(rng.integers(_DAYS + 1, size=count), unit="D"),
            "lon": places[:, 0],
            "lat": places[:, 1],
            "area_m2": area,
            "beds": np.clip(np.round(area / 35 + rng.normal(0, 0.6, count)), 1, 5),
            "tenure": np.where(rng.random(count) < rented_share, RENT, SALE),
        },
        index=pd.RangeIndex(1, count + 1),
    )
    frame["price"] = np.round(rng.gamma(_GAMMA_SHAPE, true_mean(frame) / _GAMMA_SHAPE))
    tenure = "tenure" if 0 < rented_share < 1 else None
    return Sales(
        with_origin(frame, "simulation"), ("lon", "lat"), "date", tenure, True, credits=regions.credits[:1]
    )


def _scattered(shape: shapely.Geometry, count: int, rng: np.random.Generator) -> Floats:
    points = np.empty((0, 2))
    while len(points) < count:
        candidates = rng.uniform(shape.bounds[:2], shape.bounds[2:], (2 * count, 2)).round(5)
        points = np.concatenate([points, candidates[shapely.contains_xy(shape, candidates)]])
    return points[:count]
