"""The plain exports: CSV in two dialects, a GeoPackage with the boundaries, and the settings."""

import io
from typing import BinaryIO

import numpy as np

from krimi_engine.io.records import csv_text, json_bytes
from krimi_engine.io.simulated import SIMULATED, mark_simulated
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.wording import credit_lines, subtitle


def write_plain_csv(export: Export, stream: BinaryIO) -> None:
    stream.write(csv_text(export.result.index).encode())


def write_german_csv(export: Export, stream: BinaryIO) -> None:
    stream.write(csv_text(export.result.index, "de").encode())


def write_review(export: Export, stream: BinaryIO) -> None:
    result = export.result
    stream.write(csv_text(mark_simulated(result.review, result.survey.simulated)).encode())


def write_geopackage(export: Export, stream: BinaryIO) -> None:
    import geopandas
    import pyogrio

    result, survey = export.result, export.result.survey
    warning = [SIMULATED] if survey.simulated else []
    description = " · ".join(map(export.text, [*warning, subtitle(result), *credit_lines(survey)]))
    # GIS programs cannot classify a column that holds infinity.
    table = result.index.replace({"df": {np.inf: np.nan}})
    buffer = io.BytesIO()
    pyogrio.write_dataframe(
        geopandas.GeoDataFrame(table, geometry=survey.regions.shapes, crs="EPSG:4326"),
        buffer,
        driver="GPKG",
        layer="simulated_price_index" if survey.simulated else "price_index",
        promote_to_multi=True,
        # Older QGIS and ArcGIS warn about later versions, which add nothing that is needed here.
        dataset_options={"VERSION": "1.2"},
        layer_options={"DESCRIPTION": description},
    )
    stream.write(buffer.getvalue())


def write_settings(export: Export, stream: BinaryIO) -> None:
    assert export.study is not None
    stream.write(json_bytes(export.study.settings().record()))
