"""The columns of a map that say which parent region a district lies in, and how large the district is."""

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.io.regions import Regions


def parent_keys(regions: Regions, column: str) -> tuple[str, ...]:
    """Each district's parent. A column of whole numbers will do, though it was read as a covariate."""
    if column in regions.labels:
        keys = regions.labels[column].fillna("").astype(str).str.strip().tolist()
    elif column in regions.covariates:
        keys = ["" if np.isnan(value) else f"{value:.15g}" for value in regions.covariates[column]]
    elif column == "region":
        keys = list(regions.keys)
    else:
        raise InputError(
            Message(
                "The regions have no column '{column}' that names each district's parent. Give one of: "
                "{columns}.",
                column=column,
                columns=listing(["region", *regions.labels, *regions.covariates], 20),
            )
        )
    if orphans := [name for name, key in zip(regions.names, keys, strict=True) if not key]:
        raise InputError(
            Message(
                "The column '{column}' of the regions is empty for {regions}. Give every district a parent.",
                column=column,
                regions=listing(orphans),
            )
        )
    return tuple(keys)


def parent_regions(regions: Regions, column: str) -> Regions:
    """The map of the parents. A label such as `parent_name` beside `parent` gives them their names."""
    members = dict(
        sorted(pd.RangeIndex(len(regions)).groupby(pd.Index(parent_keys(regions, column))).items())
    )
    names = regions.names if column == "region" else regions.labels.get(f"{column}_name")
    first = [rows[0] for rows in members.values()]
    nothing = pd.DataFrame(index=list(members))
    return Regions(
        keys=tuple(members),
        names=tuple(members if names is None else map(str, np.asarray(names)[first])),
        shapes=np.array([shapely.union_all(regions.shapes[rows]) for rows in members.values()]),
        covariates=nothing,
        labels=nothing,
        credits=regions.credits,
    )


def complete_covariate(regions: Regions, column: str) -> Floats:
    numbers = regions.covariates.get(column)
    if numbers is None and column in regions.labels:
        # The reader sets codes aside, but a column that the user names is meant.
        numbers = pd.to_numeric(regions.labels[column], errors="coerce")
    if numbers is None or numbers.isna().all():
        raise InputError(
            Message(
                "The regions have no numeric column '{column}'. Give one of: {columns}.",
                column=column,
                columns=listing(regions.covariates.columns if regions.covariates.shape[1] else "–", 20),
            )
        )
    values: Floats = numbers.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise InputError(
            Message(
                "The column '{column}' of the regions has no value for {regions}. Fill it in, or choose "
                "another column.",
                column=column,
                regions=listing(np.array(regions.names)[~np.isfinite(values)]),
            )
        )
    return values


def region_sizes(regions: Regions, column: str | None) -> Floats:
    """Each district's size, such as its population; 1 for all without a column."""
    if column is None:
        return np.ones(len(regions))
    sizes = complete_covariate(regions, column)
    if (sizes <= 0).any():
        raise InputError(
            Message(
                "The size '{column}' is zero or negative for {regions}. Correct it, or remove these "
                "districts from the map.",
                column=column,
                regions=listing(np.array(regions.names)[sizes <= 0]),
            )
        )
    return sizes
