"""Rents in four towns in the west of a map of twelve regions."""

import geopandas
import numpy as np
import pandas as pd
import shapely

PER_SQUARE_METRE = {"R00": 8, "R01": 10, "R10": 16, "R11": 12}


def town_map(columns=2):
    cells = {
        f"R{east}{north}": shapely.box(10 + east / 2, 48 + north / 2, 10.5 + east / 2, 48.5 + north / 2)
        for east in range(columns)
        for north in range(2)
    }
    return geopandas.GeoDataFrame({"region": list(cells)}, geometry=list(cells.values()), crs=4326)


def town_rents(each=30, seed=0):
    rng, town = np.random.default_rng(seed), np.repeat(range(4), each)
    size = rng.lognormal(np.log(60), 0.3, len(town)).round()
    price = size * np.array([*PER_SQUARE_METRE.values()])[town] * rng.lognormal(0, 0.08, len(town))
    lon, lat = (
        start + index / 2 + rng.normal(0, 0.02, len(town))
        for start, index in ((10.25, town // 2), (48.25, town % 2))
    )
    return pd.DataFrame({"price": price.round(), "size": size, "lon": lon, "lat": lat})


def ratios(result):
    """Of the towns' estimates to the first one's."""
    estimates = result.tables()["regions"].set_index("region")["estimate"][list(PER_SQUARE_METRE)]
    return (estimates / estimates.iloc[0]).to_numpy()


def warnings_of(result):
    return {note.code for note in result.notes if note.warning}
