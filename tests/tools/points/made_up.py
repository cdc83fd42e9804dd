"""Small made-up points, and a map for them."""

import json

import numpy as np
import pandas as pd
import shapely

from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.points.example import random_field


def listings(count=150, seed=0):
    """Rents of 10 + field − 0.02 (size − 70) + 0.5 lift, on the western two of the three regions."""
    rng = np.random.default_rng(seed)
    lonlat = rng.uniform([11.0, 48.0], [11.4, 48.2], (count, 2)).round(5)
    field = random_field(positions_km(lonlat), 6, rng)
    size, lift = rng.integers(30, 120, count), rng.choice(["no", "yes"], count, p=[0.6, 0.4])
    price = 10 + field - 0.02 * (size - 70) + 0.5 * (lift == "yes") + rng.normal(0, 0.2, count)
    columns = {"price": price.round(2), "lon": lonlat[:, 0], "lat": lonlat[:, 1], "size": size, "lift": lift}
    return pd.DataFrame(columns)


def write_map(path):
    features = [
        {
            "type": "Feature",
            "properties": {"region": key},
            "geometry": shapely.geometry.mapping(shapely.box(west, 48.0, west + 0.2, 48.2)),
        }
        for key, west in (("01", 11.0), ("02", 11.2), ("03", 11.4))
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
