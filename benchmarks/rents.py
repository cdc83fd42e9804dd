"""From listings to an index with rent, with a known truth: `python -m benchmarks.rents`.

Listings cluster in towns, come with decoy columns, and miss whole regions, among them the map's edge.
"""

import argparse
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

import krimi_engine
from benchmarks.engine import print_heading, print_row
from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.options import STEADY_M
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.points.example import random_field

ACROSS, UP, SHARE = 7, 5, 0.25
_SIDE_DEGREES, _DWELLINGS = 0.3, 200


def simulated(seed: int) -> tuple[geopandas.GeoDataFrame, pd.DataFrame, pd.DataFrame, Floats]:
    """The map, the listings, a survey of two other products, and the true index."""
    rng = np.random.default_rng(seed)
    corners = (10, 48) + _SIDE_DEGREES * np.indices((ACROSS, UP)).reshape(2, -1).T
    keys = [f"R{number:02}" for number in range(len(corners))]
    regions = geopandas.GeoDataFrame(
        {"region": keys}, geometry=shapely.box(*corners.T, *(corners + _SIDE_DEGREES).T), crs=4326
    )
    towns = corners + _SIDE_DEGREES * rng.uniform(0.25, 0.75, corners.shape)
    urban = rng.random((len(keys), _DWELLINGS, 1)) < 0.75
    scattered = corners[:, None] + _SIDE_DEGREES * rng.random((len(keys), _DWELLINGS, 2))
    homes = np.where(urban, towns[:, None] + rng.normal(0, 0.012, scattered.shape), scattered)
    field = 0.2 * random_field(positions_km(homes.reshape(-1, 2)), 40, rng).reshape(len(keys), -1)
    nearness = np.exp(-np.linalg.norm(homes - towns[:, None], axis=2) / 0.03)
    rent = np.exp(field + rng.uniform(0, 0.3, (len(keys), 1)) * nearness)
    counts = (
        rng.integers(5, 40, len(keys))
        * (rng.random(len(keys)) > 0.15)
        * (np.arange(len(keys)) < (ACROSS - 1) * UP)
    )
    region, home = np.nonzero(np.arange(_DWELLINGS) < counts[:, None])
    size = rng.lognormal(np.log(65), 0.3, len(home)).round()
    price = (10 * size * rent[region, home] * rng.lognormal(0, 0.1, len(home))).round()
    listings = pd.DataFrame(
        {
            "price": price,
            "size": size,
            "lon": homes[region, home, 0],
            "lat": homes[region, home, 1],
            "per_unit": (price / size).round(2),
            "listing": rng.integers(10**6, 10**7, len(home)),
            "town": np.array(keys)[region],
        }
    )
    others = np.exp(rng.normal(0, 0.03, (2, len(keys))))
    quotes = pd.DataFrame(
        [
            (key, f"p{product}", others[product, at] * rng.lognormal(0, 0.03))
            for product in range(2)
            for at, key in enumerate(keys)
            for _ in range(4)
        ],
        columns=["region", "product", "price"],
    )
    truth = SHARE * rent.mean(axis=1) / rent.mean() + (1 - SHARE) * (
        others / others.mean(axis=1, keepdims=True)
    ).mean(axis=0)
    return regions, listings, quotes, 100 * truth


def scored(model: str, seed: int) -> pd.DataFrame:
    """For each region: whether it has `listings`, its index's `error`, and whether the interval `held`."""
    regions, listings, quotes, truth = simulated(seed)
    options: dict[str, Any] = {"regions": regions, "product": "Rent", "product_share": SHARE}
    found = (
        krimi_engine.krige(listings, **options)
        if model == "krige"
        else krimi_engine.hedonic(listings, **options)
    )
    index = krimi_engine.impute(
        krimi_engine.load(quotes, regions, add_product=[found.product]), m=STEADY_M
    ).index
    held = (index["lower"] <= truth) & (truth <= index["upper"])
    return pd.DataFrame(
        {
            "model": model,
            "listings": index["region"].isin(listings["town"]),
            "error": index["index"] - truth,
            "held": held,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.repeats)
    print_heading("Model", "Regions", "95 % interval holds", "RMSE, points")
    for model in ("krige", "hedonic"):
        rows = pd.concat(scored(model, seed) for seed in seeds)
        for name, part in (
            ("all", rows),
            ("with listings", rows[rows["listings"]]),
            ("without", rows[~rows["listings"]]),
        ):
            print_row(
                [
                    f"`{model}`",
                    name,
                    f"{100 * part['held'].mean():.1f} %",
                    f"{(part['error'] ** 2).mean() ** 0.5:.2f}",
                ]
            )


if __name__ == "__main__":
    main()
