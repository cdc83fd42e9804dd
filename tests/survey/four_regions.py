"""Four regions in a row, and the index of a file's text on them."""

import geopandas as gpd
import shapely

import krimi_engine
from krimi_engine.io.files import Upload

NAMES = ("Alder", "Birch", "Cedar", "Dunmoor")
RISING = [80, 90, 110, 120]
LEVEL = [100] * 4


def row_of_regions(**columns):
    columns = columns or {"region": ["R1", "R2", "R3", "R4"], "name": NAMES}
    count = len(next(iter(columns.values())))
    return gpd.GeoDataFrame(
        columns, geometry=[shapely.box(10 + x / 2, 50, 10.5 + x / 2, 50.5) for x in range(count)], crs=4326
    )


def upload(content, name="prices.csv"):
    return Upload(name, content.encode() if isinstance(content, str) else content)


def read(content, regions=None, basket=None, name="prices.csv", **options):
    regions = row_of_regions() if regions is None else regions
    return krimi_engine.load(
        upload(content, name), regions, basket and upload(basket, "basket.csv"), **options
    )


def index_of(survey):
    return krimi_engine.impute(survey, "regression").index["index"].round(3).tolist()


def lines(heading, *rows):
    """Each row once for every region: `{name}`, its number `{n}`, and `{now}` and `{then}` around 10."""
    values = [
        {"name": name, "n": n, "now": RISING[n - 1] // 10, "then": 14 - n} for n, name in enumerate(NAMES, 1)
    ]
    return "\n".join([heading, *(row.format(**region) for region in values for row in rows)]) + "\n"


def warnings(survey):
    return {note.code for note in survey.notes if note.warning}
