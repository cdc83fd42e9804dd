"""The built-in points: real house sales in Ohio, and simulated rents on the Bavarian map."""

from functools import cache

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.notes import Note
from krimi_engine.io.maps.builtin import DISTRICT_CREDITS, builtin_regions
from krimi_engine.io.simulated import SIMULATED
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.lucas_county import LUCAS_COUNTY_CREDIT, lucas_county_sales
from krimi_engine.tools.points.kriging import block_nodes
from krimi_engine.tools.points.model import Points

_WAVES = 400


@cache
def lucas_county() -> Points:
    sales = lucas_county_sales()
    table = sales[["price", "lon", "lat"]].astype(float)
    table = table.assign(
        row=np.arange(len(sales)) + 1, period=sales["date"].to_numpy("datetime64[D]").astype(str)
    )
    attributes = sales.drop(columns=["price", "lon", "lat", "date"])
    return Points("Lucas County", table, attributes, credits=(LUCAS_COUNTY_CREDIT,))


def random_field(positions: Floats, scale_km: float, rng: np.random.Generator) -> Floats:
    """A field of variance 1 with an exponential correlation, as a sum of random waves."""
    frequencies = rng.standard_normal((3, _WAVES)) / np.abs(rng.standard_normal(_WAVES)) / scale_km
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    return np.asarray(np.cos(positions @ frequencies + phases).sum(axis=1) * np.sqrt(2 / _WAVES))


@cache
def bavarian_rents() -> Points:
    """Flats priced in two years, mostly in their district's expensive main town. Six districts have none."""
    rng, regions = np.random.default_rng(0), builtin_regions("bavaria")
    places = block_nodes(regions.shapes, 8)[np.sort(rng.permutation(len(regions))[6:])]
    towns = places[:, :1] + rng.normal(0, 0.008, (len(places), 12, 2))
    lonlat = np.concatenate([towns, places[:, 1:]], axis=1).reshape(-1, 2).round(5)
    positions, count = positions_km(lonlat), len(lonlat)

    def nearness(centres: Floats, scale_km: float) -> Floats:
        distance_km = np.linalg.norm(positions[:, None] - positions_km(centres), axis=2).min(axis=1)
        return np.asarray(np.exp(-distance_km / scale_km))

    in_town, munich = nearness(places[:, 0], 3), regions.centres[[regions.keys.index("09162")]]
    location = 0.6 * nearness(munich, 45) + 0.15 * in_town + 0.07 * random_field(positions, 20, rng)
    size, lift = rng.lognormal(np.log(68), 0.3, count).round(), rng.random(count) < 0.3
    before = 7.5 * np.exp(location + 0.06 * lift + rng.normal(0, 0.04, count)) * (size / 68) ** -0.15
    after = before * np.exp(
        0.02 + 0.04 * in_town + 0.01 * random_field(positions, 5, rng) + rng.normal(0, 0.008, count)
    )
    table = pd.DataFrame({"lon": lonlat[:, 0], "lat": lonlat[:, 1]})
    years = [
        table.assign(price=rent.round(2), period=year, expenditure=(12 * size * rent).round())
        for year, rent in (("2023", before), ("2024", after))
    ]
    attributes = pd.DataFrame({"size_m2": size, "lift": np.where(lift, "yes", "no")})
    return Points(
        "Simulated rents",
        pd.concat(years, ignore_index=True).assign(row=np.arange(2 * count) + 1),
        pd.concat([attributes] * 2, ignore_index=True),
        simulated=True,
        notes=(Note("simulated", SIMULATED),),
        credits=DISTRICT_CREDITS[:1],
    )


EXAMPLES = {"lucas-county": lucas_county, "bavarian-rents": bavarian_rents}
