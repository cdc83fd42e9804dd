"""A small map and survey, and ways to write them as files."""

import csv
import io
import zipfile

import geopandas
import pandas as pd
import shapely

from krimi_engine.io.files import Upload

NAMES = {
    "09161": "Ingolstadt",
    "09162": "München, Landeshauptstadt",
    "09184": "München, Landkreis",
    "09563": "Fürth",
    "09663": "Forlì-Cesena",
    "09771": "Aichach-Friedberg",
}
KEYS = list(NAMES)
USUAL = {"Brötchen": 0.5, "Käse": 3.0, "Sofa, groß": 1200.0}


def districts():
    """Squares of half a degree from 10° E eastwards, between 48° and 48.5° N."""
    shapes = [shapely.box(10 + n / 2, 48, 10.5 + n / 2, 48.5) for n in range(len(KEYS))]
    columns = {"region": KEYS, "name": list(NAMES.values()), "income": [20.5, 31, 29, 22, 24, 23]}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=4326)


def prices():
    rows = [
        (key, product, round(usual * (1 + place / 50) + 0.01, 2))
        for place, key in enumerate(KEYS[:5])
        for product, usual in USUAL.items()
    ]
    return pd.DataFrame(rows, columns=["region", "product", "price"])


def text_file(text, name="prices.csv", encoding="utf-8"):
    return Upload(name, text.encode(encoding))


def csv_file(rows, separator=",", encoding="utf-8", name="prices.csv", **dialect):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, **dialect).writerows(rows)
    return text_file(stream.getvalue(), name, encoding)


def workbook(kind="xlsx", **sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine={"xlsx": "openpyxl", "ods": "odf"}[kind]) as writer:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return Upload(f"prices.{kind}", stream.getvalue())


def zipped(members, name="regions.zip"):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return Upload(name, stream.getvalue())


def shapefile_parts(frame, folder, **settings):
    frame.to_file(folder / "kreise.shp", **settings)
    return {path.name: path.read_bytes() for path in folder.glob("kreise.*")}


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


def quotes_of(survey):
    return survey.quotes[["region", "product", "price"]].to_numpy().tolist()


def notes_of(survey):
    """The text of each note by its code."""
    notes = (*survey.notes, *getattr(survey, "regions", survey).notes)
    return {note.code: " ".join(str(other) for other in notes if other.code == note.code) for note in notes}


CLEAN = prices().to_numpy().tolist()
