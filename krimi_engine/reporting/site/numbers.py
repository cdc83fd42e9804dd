"""The figures of a site, in parcels. All but the first can be left out of a study that is too large."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from krimi_engine.indices.comparison import CLEAR, LIKELY, standings
from krimi_engine.indices.inference import before_rebasing
from krimi_engine.indices.parts import Part, index_parts
from krimi_engine.indices.result import TOO_UNCERTAIN, IndexResult
from krimi_engine.indices.rubin import SKEWED_MARGINS, quantile_table
from krimi_engine.indices.series import IndexSeries
from krimi_engine.reporting.publication import GroupIndex
from krimi_engine.reporting.site.packing import Parcel
from krimi_engine.survey.model import group_members

COURSES = ("index", "level", "cost")
_BOUNDS = ("index", "lower", "upper")
# Of a variance, four digits are plenty.
_VARIANCE_BITS = 13


def _listed(values: pd.Series) -> list[float | None]:
    """Exact far beyond the printed digit, so that it rounds as index.csv does."""
    return [None if np.isnan(value) else float(f"{value:.10g}") for value in values.astype(float)]


def published(result: IndexResult, table: pd.DataFrame) -> dict[str, Any]:
    """The table of index and ranks by column, and the constants of Rubin's rules."""
    m = result.imputation.m
    names = (*_BOUNDS, "rank", "best", "worst", "imputed_share", "cost", "cost_lower", "cost_upper")
    keys, base = result.survey.regions.keys, result.choice.reference_region
    return {
        "table": {name: _listed(table[name]) for name in names if name in table}
        | {
            "verdict": standings(result)["verdict"].tolist(),
            "quoted": result.quoted.tolist(),
            "hatched": result.mostly_estimated.tolist(),
            "extrapolated": result.extrapolated(result.weights > 0).tolist(),
        },
        "rules": {
            "m": m,
            "clear": quantile_table(m, CLEAR).round(6).tolist(),
            "likely": quantile_table(m, LIKELY).round(6).tolist(),
            "skewed": SKEWED_MARGINS,
            "tooUncertain": TOO_UNCERTAIN,
            "tempered": not result.imputation.sampling_estimated,
            "reference": keys.index(base) if base and result.choice.reference == "region" else None,
        },
    }


def imputations(result: IndexResult, parcel: Parcel) -> dict[str, Any]:
    """For comparing two regions."""
    independent = before_rebasing(result)
    return {
        "draws": parcel.floats(independent.draws),
        "within": parcel.floats(independent.within, _VARIANCE_BITS),
    }


def group_levels(groups: Sequence[GroupIndex], parcel: Parcel) -> list[dict[str, Any]]:
    return [{name: parcel.floats(group.result.index[name]) for name in _BOUNDS} for group in groups]


def group_parts(result: IndexResult, groups: Sequence[str], parcel: Parcel) -> dict[str, Any]:
    """For a reader's own choice of groups."""
    parts, imputation = index_parts(result, groups), result.imputation

    def packed(part: Part, below: float) -> dict[str, Any]:
        return {
            "below": below,
            "base": part.base.tolist(),
            "draws": parcel.floats(part.draws),
            "within": parcel.floats(part.within, _VARIANCE_BITS),
        }

    found = []
    for code, group in zip(groups, parts.groups, strict=True):
        members = group_members(imputation.basket, code)
        found.append(
            {
                "weight": group.weight,
                "share": float(result.weights @ members),
                "imputed": parcel.floats((result.weights * members) @ imputation.imputed),
                "quoted": parcel.floats(imputation.observed[members].any(axis=0)),
                "extrapolated": parcel.floats(result.extrapolated(members & (result.weights > 0))),
                "parts": [*map(packed, group.parts, group.below)],
            }
        )
    shared = [[*pair, parcel.floats(values, _VARIANCE_BITS)] for pair, values in parts.shared.items()]
    return {"groups": found, "shared": shared}


def course(series: IndexSeries, parcel: Parcel) -> dict[str, Any]:
    """Arrays are (period, region)."""
    table, kinds = series.table, {}
    for kind in (kind for kind in COURSES if kind in table):
        prefix = "" if kind == "index" else f"{kind}_"
        kinds[kind] = [parcel.floats(table[name]) for name in (kind, f"{prefix}lower", f"{prefix}upper")]
    return {"periods": series.periods, "kinds": kinds, "quoted": parcel.floats(table["quotes"] > 0)}


def methods(results: Sequence[IndexResult], parcel: Parcel) -> list[dict[str, Any]]:
    return [
        {name: parcel.floats(result.index[name]) for name in (*_BOUNDS, "imputed_share")}
        | {"quoted": parcel.floats(result.quoted), "hatched": parcel.floats(result.mostly_estimated)}
        | {"extrapolated": parcel.floats(result.extrapolated(result.weights > 0))}
        for result in results
    ]
