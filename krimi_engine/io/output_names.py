"""The files that each command can write, so that a folder is checked before the work."""

from collections.abc import Mapping
from typing import Any

EXPORT_FILES = {
    "site": "site.html",
    "report": "report.html",
    "png": "map.png",
    "svg": "map.svg",
    "xlsx": "index.xlsx",
    "csv-de": "index-de.csv",
    "gpkg": "index.gpkg",
    "mice": "mice-long.csv",
    "review": "review.csv",
    "larger": "larger-regions.csv",
    "formulas": "formulas.csv",
    "settings": "settings.json",
}
# By command, and by the option without which they are not written.
_FILES = {
    "impute": {
        "": "index.csv variogram.csv imputations.parquet convergence.csv trace.csv",
        "official": "official.csv official.png",
        "previous": "revisions.csv",
        "periods": "index-by-period.csv change.csv",
    },
    "validate": {
        "": "scores.csv hidden-regions.csv calibration.csv moran.csv variograms.csv truth.csv "
        "hidden-prices.parquet validation.png"
    },
    "krige": {
        "": "regions.csv coefficients.csv variogram.csv variogram-directions.csv variogram-cloud.csv "
        "cross-validation.csv means.csv weights.csv changes.csv change-weights.csv",
        "at": "predictions.csv",
        "product": "product.json",
    },
    "hedonic": {
        "": "coefficients.csv smooths.csv effects.csv residuals.csv dwelling.csv summary.txt trend.csv "
        "price-rent-ratio.csv",
        "at": "predictions.csv",
        "regions": "regions.csv",
        "product": "product.json",
        "test_map_change": "map-change.csv",
        "compare": "comparison.csv",
        "compare_families": "comparison.csv",
        "plots": "effects.png residuals.png",
    },
    "disaggregate": {
        "": "estimates.csv districts.csv parameters.csv sensitivity.csv accuracy.csv draws.parquet"
    },
}


def possible_files(command: str, values: Mapping[str, Any]) -> list[str]:
    """For these options by name. Whether some are written depends on the data too."""
    names = [
        name
        for option, files in _FILES[command].items()
        if not option or _is_given(values.get(option))
        for name in files.split()
    ]
    if command == "impute" and "cpd" in (values.get("method"), *values.get("compare", ())):
        names.append("parities.csv")
    return [*dict.fromkeys(names), *(EXPORT_FILES[kind] for kind in values.get("export", ()))]


def _is_given(value: Any) -> bool:
    return hasattr(value, "columns") or bool(value)
