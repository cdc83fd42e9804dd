"""Limits, and maps that try to reach beyond themselves."""

import gzip
import io
import json
import socket
import sqlite3
import tempfile
from contextlib import closing

import pytest
import xlsxwriter

from krimi_engine import load
from krimi_engine.core import limits
from krimi_engine.core.errors import InputError
from krimi_engine.io.files import Upload, unzip
from krimi_engine.io.maps.reading import read_regions
from tests.survey.made_up import KEYS, districts, prices, shapefile_parts, text_file, workbook, zipped


@pytest.mark.parametrize(
    ("what", "limit"),
    [
        ("size", 1e-4),
        ("unpacked", 1e-4),
        ("rows", 10),
        ("columns", 2),
        ("cells", 20),
        ("regions", 5),
        ("vertices", 29),
    ],
)
def test_each_limit_is_enforced(monkeypatch, what, limit):
    files = (
        Upload("prices.gz", gzip.compress(prices().to_csv().encode())),
        text_file(districts().to_json(), "map"),
    )
    unit = limits._LIMITS[what][1]
    monkeypatch.setitem(limits._LIMITS, what, (limit, unit))
    with pytest.raises(InputError, match=f"too large: the limit is {limit} {unit}"):
        load(*files)


def test_an_oversized_file_is_refused_unread(area, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match=r"huge.csv is too large"):
        load(tmp_path / "huge.csv", area)


def test_an_archive_is_refused_by_its_declared_size():
    data = bytearray(zipped({"map.geojson": "{}"}).data)
    size = data.index(b"PK\x01\x02") + 24
    data[size : size + 4] = (2 * 10**9).to_bytes(4, "little")
    with pytest.raises(InputError, match="when unpacked"):
        read_regions(Upload("map.zip", bytes(data)))


def test_a_tiny_workbook_cannot_span_billions_of_cells(area):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    members = unzip(workbook("ods", Daten=[[1]]))
    for element, kind in ((b"<table:table-row", b"rows"), (b"<table:table-cell", b"columns")):
        repeated = element + b" table:number-" + kind + b'-repeated="16000"'
        members["content.xml"] = members["content.xml"].replace(element, repeated)
    for file in (Upload("far.xlsx", stream.getvalue()), zipped(members)):
        with pytest.raises(InputError, match=r"too large.*cells"):
            load(file, area)


def test_a_tiny_topology_cannot_unfold_into_too_many_vertices(monkeypatch):
    monkeypatch.setitem(limits._LIMITS, "vertices", (1000, limits._LIMITS["vertices"][1]))
    shape = {"type": "Polygon", "arcs": [[0] * 100], "id": "a"}
    document = {"type": "Topology", "arcs": [[[n, n % 2] for n in range(50)]], "objects": {"a": shape}}
    with pytest.raises(InputError, match="vertices"):
        read_regions(text_file(json.dumps(document), "map.json"))


@pytest.fixture
def address():
    """Of a listener that belongs to the test, which fails if anything connects to it."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/map"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_virtual_map_opens_no_other_file_or_address(tmp_path, address):
    districts().to_file(tmp_path / "other.geojson")
    parts = shapefile_parts(districts(), tmp_path)
    for target in (tmp_path / "other.geojson", address):
        virtual = (
            f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{target}</SrcDataSource>'
            "</OGRVRTLayer></OGRVRTDataSource>"
        )
        pipeline = json.dumps(
            {"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline read {target}"}
        )
        for content in (
            virtual,
            pipeline,
            str(target),
            f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink></kml>",
            f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{target}">]><kml>&x;</kml>',
        ):
            for file in (
                text_file(content, "map.vrt"),
                zipped({"map.geojson": content}),
                zipped(parts | {"kreise.shp": content}),
            ):
                with pytest.raises(InputError):
                    read_regions(file)


def test_a_coordinate_system_refers_to_nothing_outside(tmp_path, address):
    document = json.loads(districts().to_json())
    linked = {"type": "link", "properties": {"href": address, "type": "proj4"}}
    assert read_regions(text_file(json.dumps(document | {"crs": linked}), "map")).keys == tuple(KEYS)
    for name in (address, f"+proj=longlat +nadgrids={tmp_path}/grid", f"+init={tmp_path}/init:1"):
        named = {"type": "name", "properties": {"name": name}}
        with pytest.raises(InputError, match="unknown or refers to another file"):
            read_regions(text_file(json.dumps(document | {"crs": named}), "map"))


def test_a_geopackage_with_a_virtual_table_is_refused(tmp_path):
    districts().to_file(tmp_path / "map.gpkg")
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        definition = f"CREATE VIRTUAL TABLE other USING VirtualOGR('{tmp_path}/other.geojson')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'other', 'other', 0, ?)", [definition])
    with pytest.raises(InputError, match="no plain GeoPackage"):
        read_regions(tmp_path / "map.gpkg")


def test_reading_uploads_needs_no_disk(tmp_path, monkeypatch):
    districts().to_file(tmp_path / "map.gpkg")
    maps = [
        Upload("map", (tmp_path / "map.gpkg").read_bytes()),
        zipped(shapefile_parts(districts(), tmp_path)),
    ]
    book = workbook(Daten=[list(prices()), *prices().to_numpy().tolist()])
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.chdir(scratch)
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    untouched = scratch.stat().st_mtime_ns
    for file in maps:
        assert [source.path for source in load(book, file).sources] == [None, None]
    assert scratch.stat().st_mtime_ns == untouched
