"""House sales in Lucas County, Ohio, read from R's lazy-load database without running R."""

import warnings
import zlib
from pathlib import Path

import pandas as pd
import rdata
from pyproj import Transformer

_DATABASE = "usr/lib/R/site-library/spData/data/Rdata"
_LENGTH_PREFIX_BYTES = 4
_SQUARE_METRES_PER_SQUARE_FOOT = 0.09290304
_STORIES = {"one+half": "one and a half", "two+half": "two and a half", "multilvl": "multilevel"}
_WALLS = {
    "stucdrvt": "stucco",
    "ccbtile": "concrete block or tile",
    "metlvnyl": "metal or vinyl",
    "partbrk": "part brick",
}


def read(unpacked: Path) -> pd.DataFrame:
    database = unpacked / _DATABASE
    start, length = rdata.read_rds(database.with_suffix(".rdx"))["variables"]["house"]
    packed = database.with_suffix(".rdb").read_bytes()[start + _LENGTH_PREFIX_BYTES : start + length]
    with warnings.catch_warnings():
        # R's spatial classes have no Python twin; their slots are all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor")
        house = rdata.conversion.convert(rdata.parser.parse_data(zlib.decompress(packed), extension=".rds"))
    to_degrees = Transformer.from_crs(str(house.proj4string.projargs[0]), "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*house.coords.to_numpy().T)
    table = house.data.reset_index(drop=True)
    date = pd.to_datetime(table["sdate"].astype(int).astype(str), format="%y%m%d")
    sales = pd.DataFrame(
        {
            "lon": lon.round(6),
            "lat": lat.round(6),
            "date": date,
            "price": table["price"].astype(float),
            "area_m2": (table["TLA"].astype(float) * _SQUARE_METRES_PER_SQUARE_FOOT).round(1),
            "lot_m2": (table["lotsize"].astype(float) * _SQUARE_METRES_PER_SQUARE_FOOT).round(1),
            "beds": table["beds"].astype(int),
            "baths": table["baths"].astype(int),
            "half_baths": table["halfbaths"].astype(int),
            "rooms": table["rooms"].astype(int),
            "year_built": table["yrbuilt"].astype(int),
            "stories": table["stories"].astype(str).replace(_STORIES),
            "wall": table["wall"].astype(str).replace(_WALLS),
            "garage": table["garage"].astype(str),
            "garage_m2": (table["garagesqft"].astype(float) * _SQUARE_METRES_PER_SQUARE_FOOT).round(1),
        }
    )
    return sales.sort_values(["date", "lon", "lat"], ignore_index=True)
