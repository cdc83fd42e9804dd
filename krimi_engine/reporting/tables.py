"""The plain exports: the index as CSV and GeoPackage, the m completed tables, and the settings."""

import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from krimi_engine.indices.aggregation import aggregate, parent_labels
from krimi_engine.indices.alternatives import formula_table
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.shares import shares_in_words
from krimi_engine.io.records import csv_text, json_bytes, spreadsheet_safe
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


def write_larger_regions(export: Export, stream: BinaryIO) -> None:
    result = export.result
    tables = {
        label: aggregate(result, label).table.rename_axis("region")
        for label in parent_labels(result.survey.regions)
    }
    table = pd.concat(tables, names=["level"]).reset_index()
    stream.write(csv_text(mark_simulated(table, result.survey.simulated)).encode())


def write_formulas(export: Export, stream: BinaryIO) -> None:
    result = export.result
    stream.write(csv_text(mark_simulated(formula_table(result), result.survey.simulated)).encode())


def write_geopackage(export: Export, stream: BinaryIO) -> None:
    import geopandas
    import pyogrio

    result, survey = export.result, export.result.survey
    warning = [SIMULATED] if survey.simulated else []
    description = " · ".join(
        map(
            export.text,
            [*warning, subtitle(result), shares_in_words(result.basket_shares), *credit_lines(survey)],
        )
    )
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


_ROWS_AT_ONCE = 500_000
_R_RESERVED = (
    "if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA "
    "NA_integer_ NA_real_ NA_character_ NA_complex_"
)


def write_parquet(export: Export, stream: BinaryIO) -> None:
    """The table `result.imputations`, without ever holding all of it."""
    pieces = _long_pieces(export.result)
    first = next(pieces)
    keys = ["imputation", "region", "product"]
    # Without Arrow's schema, readers get the keys as plain text and not as categories.
    with pyarrow.parquet.ParquetWriter(
        stream, first.schema, use_dictionary=keys, write_statistics=["imputation"], store_schema=False
    ) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece)


def _long_pieces(result: IndexResult) -> Iterator[pa.Table]:
    imputation, chosen = result.imputation, result.chosen
    products = pa.array(list(imputation.basket.index[chosen]), pa.string())
    regions = pa.array(result.survey.regions.keys, pa.string())
    observed = np.ascontiguousarray(imputation.observed[chosen].T)
    errors = imputation.prediction_error
    pairs, step = imputation.m * len(regions), max(_ROWS_AT_ONCE // len(products), 1)
    for start in range(0, pairs, step):
        table, region = np.divmod(np.arange(start, min(start + step, pairs), dtype=np.int32), len(regions))
        product = np.tile(np.arange(len(products), dtype=np.int32), len(region))
        columns = {
            "imputation": (table.astype(np.int64) + 1).repeat(len(products)),
            "region": pa.DictionaryArray.from_arrays(region.repeat(len(products)), regions),
            "product": pa.DictionaryArray.from_arrays(product, products),
            "price": imputation.prices_at(chosen, table, region).T.ravel(),
            "observed": observed[region].ravel(),
        }
        if errors is not None:
            columns["prediction_error"] = errors[:, region].T.compress(chosen, axis=1).ravel()
        if result.survey.simulated:
            columns["simulated"] = np.ones(len(product), dtype=bool)
        if imputation.raw_prices is not None:
            columns["raw_price"] = imputation.raw_prices[:, region].T.compress(chosen, axis=1).ravel()
        yield pa.table(columns)


def write_mice(export: Export, stream: BinaryIO) -> None:
    """A row per imputation and region, a column per product; `.imp` 0 holds the data with their gaps."""
    result = export.result
    imputation, regions = result.imputation, result.survey.regions
    described = spreadsheet_safe(pd.DataFrame({"region": regions.keys, "name": regions.names}))
    if result.survey.simulated:
        described["simulated"] = True
    products = [f"p_{product}" for product in imputation.basket.index[result.chosen]]
    names = _r_names([*described.columns, "index", *regions.covariates.columns, *products])
    fixed = [pa.array(described[column]) for column in described]

    def table(number: int) -> pa.Table:
        index, prices = result.draws[number - 1], imputation.prices_at(result.chosen, number - 1)
        if number == 0:
            # Every index depends on imputed prices through the reference, so none counts as observed.
            index = np.full_like(index, np.nan)
            prices = np.where(imputation.observed[result.chosen], prices, np.nan)
        numbers = [index, *regions.covariates.to_numpy().T, *prices]
        ids = [np.full(len(regions), number), np.arange(1, len(regions) + 1)]
        columns = [*ids, *fixed, *(pa.array(column, from_pandas=True) for column in numbers)]
        return pa.table(columns, names=[".imp", ".id", *names])

    incomplete = table(0)
    with pyarrow.csv.CSVWriter(stream, incomplete.schema) as writer:
        writer.write_table(incomplete)
        for number in range(1, imputation.m + 1):
            writer.write_table(table(number))


def _r_names(names: Iterable[str]) -> list[str]:
    """Distinct names that may stand in an R formula in any locale; mice builds formulas from them."""
    taken = set(_R_RESERVED.split())
    safe = []
    for name in names:
        plain = unicodedata.normalize("NFKD", name.replace("ß", "ss")).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", plain).strip("_")
        stem = stem if stem[:1].isalpha() else f"x_{stem}"
        candidate, number = stem, 1
        while candidate in taken:
            number += 1
            candidate = f"{stem}_{number}"
        taken.add(candidate)
        safe.append(candidate)
    return safe


def write_revisions(export: Export, stream: BinaryIO) -> None:
    assert export.revisions is not None
    stream.write(csv_text(export.revisions.table).encode())
