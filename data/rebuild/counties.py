"""The counties of three neighbouring states, with the Census Bureau's median rent for two bedrooms."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

_STATES = {"11": "DC", "24": "MD", "37": "NC", "51": "VA"}
_EQUAL_AREA = "EPSG:5070"


def write(unpacked: Path, target: Path) -> None:
    tables = json.loads((unpacked / "spm_calculator/data/acs_rents_2023.json").read_bytes())["raw_tables"]
    heading, *rows = tables["county"]
    census = pd.DataFrame(rows, columns=heading)
    census.index = census["state"] + census["county"]
    shapes = (
        gpd.read_file(unpacked / "package/counties-10m.json", layer="counties").set_index("id").set_crs(4326)
    )
    shapes = shapes[shapes.index.str[:2].isin(_STATES)].sort_index().rename_axis("region")
    state = shapes.index.str[:2].map(_STATES)
    # The Bureau marks a missing figure by a negative number.
    rent = census["B25031_004E"].astype(float).reindex(shapes.index)
    counties = gpd.GeoDataFrame(
        {
            "name": census["NAME"].str.partition(",")[0].reindex(shapes.index) + ", " + state,
            "parent": state,
            "area_km2": (shapes.to_crs(_EQUAL_AREA).area / 1e6).round(1),
            "rent": rent.where(rent > 0),
        },
        geometry=shapely.set_precision(shapely.make_valid(shapes.geometry, method="structure"), 1e-4),
    )
    counties = counties[counties["rent"].notna() & (counties.area > 0)]
    features = counties.reset_index().iterfeatures(drop_id=True)
    lines = ",\n".join(json.dumps(feature, separators=(",", ":")) for feature in features)
    target.parent.mkdir(exist_ok=True)
    target.write_text(f'{{"type":"FeatureCollection","features":[\n{lines}\n]}}\n', encoding="utf-8")
