"""Map files of every format, and what is wrong with them."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine.core.errors import InputError
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import ReadOptions
from tests.survey.made_up import KEYS, NAMES, districts, notes_of, shapefile_parts, text_file, zipped


def assert_same(regions, area):
    assert (regions.keys, regions.names) == (area.keys, area.names)
    assert shapely.area(shapely.symmetric_difference(regions.shapes, area.shapes)).max() < 1e-6
    assert regions.covariates.to_dict() == area.covariates.to_dict()


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [
        *(
            (suffix, crs)
            for suffix in ("geojson", "gpkg", "shp", "fgb", "parquet", "gml")
            for crs in (4326, 25832)
        ),
        ("gml", 3035),
        ("kml", 4326),
        ("geojsonl", 4326),
    ],
)
def test_each_format_gives_the_same_regions(area, tmp_path, suffix, crs):
    frame, path = districts().to_crs(crs), tmp_path / f"map.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_file(path, driver={"kml": "KML"}.get(suffix))
    assert_same(read_regions(path), area)


def test_frames_and_tables_give_the_same_regions(area):
    assert_same(read_regions(districts().to_crs(3857).set_index("region").rename_geometry("shape")), area)
    assert_same(read_regions(text_file(districts().to_csv(index=False), "map.csv")), area)


def test_topojson_is_decoded_with_shared_and_reversed_arcs():
    def polygon(key, arcs):
        return {"type": "Polygon", "arcs": [arcs], "id": key, "properties": {"prov_name": key.upper()}}

    document = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.25], "translate": [10, 48]},
        "arcs": [[[1, 0], [0, 2]], [[1, 2], [-1, 0], [0, -2], [1, 0]], [[1, 0], [1, 0], [0, 2], [-1, 0]]],
        "objects": {
            "outline": polygon("all", [1, 2]),
            "parts": {
                "type": "GeometryCollection",
                "geometries": [polygon("a", [0, 1]), polygon("b", [2, -1])],
            },
        },
    }
    file = text_file(json.dumps(document), "map.json")
    regions = read_regions(file)
    assert (regions.keys, regions.names) == (("a", "b"), ("A", "B"))
    assert shapely.equals(regions.shapes, districts().geometry[:2].to_numpy()).all()
    assert read_regions(file, ReadOptions(layer="outline")).keys == ("all",)


@pytest.mark.parametrize(
    ("encoding", "declared"), [("ISO-8859-1", None), ("utf-8", None), ("utf-8", "1252"), ("cp850", "850")]
)
def test_a_shapefile_keeps_its_umlauts(area, tmp_path, encoding, declared):
    parts = shapefile_parts(districts(), tmp_path, encoding=encoding)
    parts = {f"folder/{name}": content for name, content in parts.items() if not name.endswith(".cpg")}
    assert_same(read_regions(zipped(parts | ({"folder/kreise.cpg": declared} if declared else {}))), area)


def test_projected_coordinates_without_a_crs_ask_for_it(area, tmp_path):
    projected = districts().to_crs(25832)
    parts = shapefile_parts(projected, tmp_path)
    del parts["kreise.prj"]
    bare = projected.set_crs(None, allow_override=True)
    for given in (zipped(parts), bare, text_file(bare.to_json(), "map.geojson"), bare.set_crs(4326)):
        with pytest.raises(InputError, match=r"Give the CRS \(such as crs="):
            read_regions(given)
        assert_same(read_regions(given, ReadOptions(crs="25832")), area)


def test_faulty_shapes_are_repaired_with_their_whole_area_and_parts_are_merged():
    square = shapely.box(0, 0, 1, 1)
    rows = [
        ("bow", shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), 1),
        ("lines", shapely.GeometryCollection([square, shapely.LineString([(3, 3), (4, 4)])]), 1),
        ("none", None, 1),
        ("parts", square, 10),
        ("parts", shapely.box(5, 5, 7, 7), 20),
    ]
    frame = geopandas.GeoDataFrame(rows, columns=["region", "geometry", "population"], crs=4326)
    for given in (frame, text_file(frame.to_json(), "map.geojson")):
        regions = read_regions(given)
        assert dict(zip(regions.keys, shapely.area(regions.shapes), strict=True)) == {
            "bow": 2,
            "lines": 1,
            "parts": 5,
        }
        assert shapely.is_valid(regions.shapes).all()
        assert regions.covariates.loc["parts", "population"] == 30
        notes = notes_of(regions)
        assert "bow, lines" in notes["repaired-shapes"]
        assert "parts" in notes["merged-regions"]
        assert "none" in notes["regions-without-area"]


def test_codes_are_no_covariates():
    numbers = {
        "OBJECTID": range(6),
        "copy": list(map(int, KEYS)),
        "parent": 91,
        "Shape_Area": np.linspace(1, 2, 6),
    }
    regions = read_regions(
        districts().assign(**numbers, EWZ=5, urban=[True, False] * 3, rent=["7,5"] * 5 + ["-"])
    )
    assert list(regions.covariates) == ["income", "population", "urban", "rent"]
    assert regions.default_covariates is None
    assert set(regions.labels["parent"]) == {"91"}
    assert "OBJECTID, copy, parent, Shape_Area" in notes_of(regions)["identifier-columns"]


def test_key_and_name_are_found_in_published_maps():
    shapes = districts()[["geometry"]]
    kinds = ["Kreisfreie Stadt", "Kreisfreie Stadt", *["Landkreis"] * 4]
    official = shapes.assign(
        OBJID=list("abcdef"), AGS=KEYS, GEN=[name.split(",")[0] for name in NAMES.values()], BEZ=kinds
    )
    regions = read_regions(official)
    assert (regions.keys[1], regions.names[:3]) == (
        "09162",
        ("Ingolstadt", "München, Kreisfreie Stadt", "München, Landkreis"),
    )
    boundaries = shapes.assign(
        shapeName=list("uvwxyz"), shapeISO="", shapeID=list("abcdef"), shapeType="ADM2"
    )
    assert read_regions(boundaries).keys == tuple("abcdef")
    assert read_regions(boundaries, ReadOptions(columns={"regions.region": "shapeName"})).keys == tuple(
        "uvwxyz"
    )


def test_points_get_cells():
    regions = read_regions(
        pd.DataFrame({"region": ["a", "b", "c"], "lon": [10, 11, 10.4], "lat": [48, 48, 49]})
    )
    assert shapely.contains_xy(regions.shapes, [10, 11, 10.4], [48, 48, 49]).all()
    assert shapely.area(regions.shapes).sum() == pytest.approx(shapely.union_all(regions.shapes).area)


def test_markup_in_a_name_stays_as_it_is():
    names = ["<b>A</b>", "[x](y)", "=1+1", "{file}", "a", "b"]
    assert read_regions(districts().assign(name=names)).names == tuple(names)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (text_file('{"type": "FeatureCollection", "features": []}', "map"), "holds no regions"),
        (text_file("region,name\n1,a\n", "map"), "holds no regions"),
        (zipped({"readme.txt": "x"}), "holds no regions"),
        (zipped({"a.shp": b"\0\0\x27\x0a"}), "needs its .shp, .shx"),
        (districts()[["geometry", "income"]], "no column that tells the regions apart"),
        (districts().replace({"09162": None, "09184": None}), "row 2: the region has no key"),
        (districts().set_geometry(districts().boundary), "holds no regions"),
    ],
)
def test_what_is_no_map_is_refused(given, expected):
    with pytest.raises(InputError, match=expected):
        read_regions(given)
