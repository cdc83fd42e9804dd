"""The price level of larger regions, such as states, from that of their parts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.indices.choice import reference_shares
from krimi_engine.indices.inference import before_rebasing, interval_columns
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.rubin import pool
from krimi_engine.io.regions import Regions
from krimi_engine.survey.cells import extent_of

PARENT = "parent"


@dataclass(frozen=True, eq=False)
class Aggregate:
    """`table` has a row per larger region: `name`, `index`, `lower`, `upper`, `regions` and `surveyed`."""

    table: pd.DataFrame
    by_population: bool
    notes: tuple[Note, ...]


def parent_labels(regions: Regions) -> list[str]:
    """The map's text columns that sort its regions into fewer, larger ones; `parent` first."""
    labels = regions.labels
    usable = [
        column
        for column in labels.columns
        if not (column.endswith("_name") and column.removesuffix("_name") in labels)
        and (1 if column == PARENT else 2) <= _parents(regions, column).nunique()
        and _parents(regions, column).dropna().duplicated().any()
    ]
    return sorted(usable, key=lambda column: column != PARENT)


def aggregate(result: IndexResult, label: str = PARENT) -> Aggregate:
    """Average inside each imputation and then pool, so that errors shared by neighbours do not cancel."""
    regions = result.survey.regions
    if label not in parent_labels(regions):
        raise InputError(
            Message(
                "The map has no column '{label}' that sorts its regions into larger ones. Add one to the "
                "regions file.",
                label=label,
            )
        )
    codes, parents = pd.factorize(_parents(regions, label), sort=True)
    placed = codes >= 0
    members = sparse.csr_array(
        (np.ones(placed.sum()), (codes[placed], np.flatnonzero(placed))), shape=(len(parents), len(regions))
    )
    people = _population(regions, placed, members)
    sizes = np.ones(len(regions)) if people is None else people
    shares = sparse.csr_array(members * sizes / (members @ sizes)[:, None])
    index = result.draws @ shares.T
    table = pd.DataFrame(
        {
            "name": _parent_names(regions, label).to_numpy(),
            **interval_columns(pool(index, _within(result, shares, index), positive=True), "index"),
            "regions": members.sum(axis=1).astype(int),
            "surveyed": (members @ extent_of(result.survey).surveyed).astype(int),
        },
        index=pd.Index(parents, name=label),
    )
    return Aggregate(table, people is not None, _notes(regions, placed, people is not None))


def parent_map(regions: Regions, label: str) -> Regions:
    """The larger regions as a map of their own, in the order of `aggregate`."""
    names, parents = _parent_names(regions, label), _parents(regions, label)
    parts = parents.groupby(parents).indices
    shapes = np.array([shapely.union_all(regions.shapes[parts[key]]) for key in names.index], dtype=object)
    nothing = pd.DataFrame(index=names.index)
    return Regions(tuple(names.index), tuple(names), shapes, nothing, nothing)


def _parent_names(regions: Regions, label: str) -> pd.Series:
    given = _parents(regions, f"{label}_name" if f"{label}_name" in regions.labels else label)
    parents = _parents(regions, label)
    return given.groupby(parents).first().fillna(parents.groupby(parents).first())


def _parents(regions: Regions, label: str) -> pd.Series:
    return regions.labels[label].where(regions.labels[label] != "")


def _population(regions: Regions, placed: Mask, members: sparse.csr_array) -> Floats | None:
    if "population" not in regions.covariates:
        return None
    people = np.where(placed, regions.covariates["population"], 0.0)
    return people if (people >= 0).all() and (members @ people > 0).all() else None


def _within(result: IndexResult, shares: sparse.csr_array, index: Floats) -> Floats | None:
    """Σ_r (a_r − k w_r)² U_r: a part that is also in the reference w moves both sides of the ratio k."""
    independent, reference = before_rebasing(result), reference_shares(result.survey.regions, result.choice)
    if independent.within is None:
        return None
    level = (result.draws @ reference)[:, None]
    within = independent.within * (level / (independent.draws @ reference)[:, None]) ** 2
    ratio = index / level
    variance = (
        within @ shares.power(2).T
        - 2 * ratio * ((within * reference) @ shares.T)
        + ratio**2 * (within @ reference**2)[:, None]
    )
    return np.asarray(np.maximum(variance, 0))


def _notes(regions: Regions, placed: Mask, by_population: bool) -> tuple[Note, ...]:
    notes = []
    if not by_population:
        message = Message(
            "The map gives no population for some or all regions, so each counts equally in the average."
        )
        notes.append(Note("aggregate-unweighted", message))
    if not placed.all():
        message = Message(
            "Left out, because they belong to no larger region: {names}.",
            names=listing(np.array(regions.names)[~placed]),
        )
        notes.append(Note("aggregate-without-parent", message, warning=True))
    return tuple(notes)
