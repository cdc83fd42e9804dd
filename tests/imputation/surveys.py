"""Small surveys with a known make-up."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi_engine import load
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel.workers import Cores
from krimi_engine.spatial.geometry import distances_km, positions_km

SEPARATE = ("regression", "kriging", "mi", "krimi", "krimi-pspline")
MULTIPLE = ("mi", "krimi", "krimi-pspline", "krimi-joint")
EVERY_METHOD = (*SEPARATE, "krimi-joint")
STEP = 0.3


def key(number):
    return f"R{number:04d}"


def squares(lonlat, half=1e-4, **covariates):
    lon, lat = np.transpose(lonlat)
    shapes = shapely.box(lon - half, lat - half, lon + half, lat + half)
    keys = [key(number) for number in range(len(shapes))]
    return gpd.GeoDataFrame({"region": keys, **covariates}, geometry=shapes, crs=4326)


def grid_points(side):
    return np.array([(10 + STEP * x, 48 + STEP * y) for y in range(side) for x in range(side)])


def grid_map(side, **covariates):
    """Touching squares of about 22 by 33 km, row by row."""
    return squares(grid_points(side), STEP / 2, **covariates)


def spatial_fields(rng, lonlat, count, range_km):
    correlation = 0.05 ** (distances_km(positions_km(lonlat)) / range_km)
    return rng.standard_normal((count, len(lonlat))) @ np.linalg.cholesky(correlation).T


def quote_table(prices, regions):
    """Quotes from (product, region, repeat) prices in these regions; NaN is no quote."""
    product, place, _ = np.indices(prices.shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "region": [key(regions[at]) for at in place],
            "product": [f"P{number:03d}" for number in product],
            "group": [f"g{number % 3}" for number in product],
            "price": prices.ravel(),
        }
    )
    return table.dropna(ignore_index=True)


def simulate(seed=0, side=6, products=8, surveyed=14, repeats=3, shared=0.0, range_km=120, noise=0.06):
    """The quotes of the surveyed regions, their positions, and the quotes that all regions would give."""
    rng = np.random.default_rng(seed)
    fields = spatial_fields(rng, grid_points(side), products + 1, range_km)
    logs = rng.normal(1, 1, (products, 1)) + 0.08 * fields[1:] + shared * fields[0]
    everywhere = np.exp(logs[:, :, None] + noise * rng.standard_normal((*logs.shape, repeats)))
    seen = np.sort(rng.choice(side**2, surveyed, replace=False))
    return quote_table(everywhere[:, seen], seen), seen, everywhere


def small_survey(side=6, **choices):
    return load(simulate(side=side, **choices)[0], grid_map(side))


def run(survey, method, **options):
    return run_imputation(survey, Options(method=method, **{"screen": False, **options}), Cores(1))


def codes(result):
    return {note.code for note in result.notes}


def note(result, code):
    return " ".join(str(each) for each in result.notes if each.code == code)
