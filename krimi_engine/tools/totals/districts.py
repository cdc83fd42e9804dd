"""Districts inside parents: their scale, their indicators X, and their weights W."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import column_names, evaluate, standardised
from krimi_engine.io.maps.parents import complete_covariate, parent_keys, region_sizes
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import adjacency, distances_km
from krimi_engine.spatial.linalg import aggregation_matrix
from krimi_engine.tools.totals.options import WEIGHTS, DisaggregationOptions


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The model's value is a mean: the figure itself, or else the total per unit of size.

    The multiplicative form takes its logarithm times `unit`, so that both forms' likelihoods compare
    (Box and Cox 1964).
    """

    # (parent,): the figures as given, indexed by key.
    figures: pd.Series
    # (district,)
    parent_of: tuple[str, ...]
    sizes: Floats
    # What the plain split goes by, and the column that it comes from; None for equal parts.
    split_sizes: Floats
    split_by: str | None
    mean: bool
    # In the multiplicative form: each parent's log of the mean less its mean of the logs (Jensen's gap).
    log_gaps: Floats | None = None

    @cached_property
    def positions(self) -> Integers:
        """Each district's parent, as a position in `figures`."""
        return np.asarray(self.figures.index.get_indexer(list(self.parent_of)))

    def summed(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.positions, values), dtype=float)

    @cached_property
    def aggregation(self) -> Floats:
        return aggregation_matrix(list(self.figures.index), self.parent_of, self.sizes)

    @property
    def parent_scale(self) -> Floats:
        """A parent's figure over its value in the model."""
        return np.ones(len(self.figures)) if self.mean else self.summed(self.sizes)

    @property
    def means(self) -> Floats:
        return np.asarray(self.figures.to_numpy() / self.parent_scale)

    @property
    def unit(self) -> float:
        return 1.0 if self.log_gaps is None else float(np.exp(np.log(self.means).mean()))

    @property
    def targets(self) -> Floats:
        return self.means if self.log_gaps is None else self.unit * (np.log(self.means) - self.log_gaps)

    def parent_figures(self, values: Floats) -> Floats:
        """The inverse of `targets`."""
        means = values if self.log_gaps is None else np.exp(values / self.unit + self.log_gaps)
        return np.asarray(means * self.parent_scale)

    @property
    def split(self) -> Floats:
        """The plain split: totals in proportion to population, and a parent's mean for all its districts."""
        figures = self.figures.to_numpy()[self.positions]
        shares = self.split_sizes / self.summed(self.split_sizes)[self.positions]
        return np.asarray(figures if self.mean else figures * shares)

    def as_figures(self, values: Floats, gain: bool) -> Floats:
        """The districts' figures from the model's values (..., district)."""
        if self.log_gaps is not None:
            values = np.exp(np.clip(values / self.unit - np.log(self.unit), -50, 50)) * self.unit
            if gain:
                values *= (self.means / (values @ self.aggregation.T))[..., self.positions]
        figures = values if self.mean else values * self.sizes
        if not gain:
            return figures
        # The gain reproduces a parent with one district only up to rounding.
        only_child = np.bincount(self.positions)[self.positions] == 1
        return np.where(only_child, self.figures.to_numpy()[self.positions], figures)


def build_hierarchy(regions: Regions, figures: pd.Series, options: DisaggregationOptions) -> Hierarchy:
    parent_of = parent_keys(regions, options.parent)
    figures = figures.loc[sorted(set(parent_of))].astype(float)
    has_population = "population" in regions.covariates and (regions.covariates["population"] > 0).all()
    split_by = "population" if has_population else options.size
    sizes, split_sizes = region_sizes(regions, options.size), region_sizes(regions, split_by)
    return Hierarchy(figures, parent_of, sizes, split_sizes, split_by, options.mean)


# In standard deviations: an indicator that adds less than this to those before it repeats them.
_REDUNDANT = 1e-6
_FOLLOWS_SIZE = 0.9
# Counts span orders of magnitude, and a total that is exponential in one would be absurd.
_COUNT_RATIO = 20.0


@dataclass(frozen=True, eq=False)
class Indicators:
    """`design` has the intercept first, and then each indicator less its mean, over its `spreads`."""

    names: tuple[str, ...]
    design: Floats
    spreads: Floats
    notes: tuple[Note, ...]


def build_indicators(
    regions: Regions,
    options: DisaggregationOptions,
    aggregation: Floats,
    sizes: Floats,
    counts_as_logs: bool = False,
) -> Indicators:
    given: dict[str, Floats] = {}
    for text in options.indicators:
        given |= _evaluated(regions, text)
    counts = [name for name, x in given.items() if counts_as_logs and x.max() > _COUNT_RATIO * x.min() > 0]
    given = dict((f"log({name})", np.log(x)) if name in counts else (name, x) for name, x in given.items())
    design = np.ones((len(regions), 1))
    spreads: dict[str, float] = {}
    for name, values in given.items():
        standard, varies = standardised(values, tolerance=1e-12)
        if not varies:
            continue
        # With fewer parents than terms everything repeats there, and the prior has to share the effect out.
        seen = np.column_stack([design, standard])
        if len(aggregation) >= seen.shape[1]:
            seen = aggregation @ seen
        if abs(np.linalg.qr(seen).R[-1, -1]) > _REDUNDANT:
            design = np.column_stack([design, standard])
            spreads[name] = float(values.std())
    notes = _dropped_notes([name for name in given if name not in spreads])
    if counts:
        message = Message(
            "In the multiplicative form, totals grow with the logarithms of these indicators: {names}.",
            names=listing(counts),
        )
        notes.append(Note("indicators-as-logs", message))
    if options.size is not None and sizes.std() > 0:
        notes += _count_notes({name: given[name] for name in spreads}, options.size, sizes)
    return Indicators(tuple(spreads), design, np.array(list(spreads.values())), tuple(notes))


def _evaluated(regions: Regions, text: str) -> dict[str, Floats]:
    if text in regions.covariates or not set(text) & set("(^*:`"):
        return {text: complete_covariate(regions, text)}
    terms = {}
    for term in parse_formula(text).terms:
        columns = {column: complete_covariate(regions, column) for column in column_names(term)}
        values = terms[str(term)] = evaluate(term, regions.covariates.assign(**columns))
        if np.isnan(values).any():
            raise InputError(
                Message(
                    "The indicator {term} has no value for {regions}, as with the logarithm of 0. Correct "
                    "the column, or choose another indicator.",
                    term=str(term),
                    regions=listing(np.array(regions.names)[np.isnan(values)]),
                )
            )
    return terms


def _dropped_notes(dropped: list[str]) -> list[Note]:
    message = Message(
        "Indicators left out because they are the same in every parent region, or repeat others: {names}.",
        names=listing(dropped),
    )
    return [Note("indicator-dropped", message)] if dropped else []


def _count_notes(indicators: dict[str, Floats], size: str, sizes: Floats) -> list[Note]:
    counts = [
        name
        for name, values in indicators.items()
        if size not in name and np.corrcoef(values, sizes)[0, 1] > _FOLLOWS_SIZE
    ]
    if not counts:
        return []
    message = Message(
        "{names} grows with {size}, but the model is of the value per unit of {size}. A ratio will probably "
        "do better: I({first} / {size}).",
        names=listing(counts),
        first=counts[0],
        size=size,
    )
    return [Note("indicator-is-a-count", message)]


# A full matrix is factorised for every ρ, which takes minutes at this size.
MAX_DENSE_DISTRICTS = 3000
_KM_PER_DEGREE = 111.2
_SPARSE_SHARE = 0.05


def available_weights(regions: Regions, links: Floats | None) -> list[str]:
    lacking = {"matrix": links is None, "inverse-distance": len(regions) > MAX_DENSE_DISTRICTS}
    return [kind for kind in WEIGHTS if not lacking.get(kind)]


def spatial_weights(regions: Regions, kind: str, links: Floats | None = None) -> tuple[Any, list[Note]]:
    """W with an empty diagonal and rows that sum to 1. `links` are the strengths of the kind `matrix`."""
    if kind == "none":
        return sparse.csr_array((len(regions), len(regions))), []
    if kind == "inverse-distance":
        check_dense(regions)
        strengths = _inverse_distances(regions)
        return strengths / strengths.sum(axis=1, keepdims=True), []
    if kind == "contiguity":
        return _normalised(adjacency(regions.shapes), regions)
    if links is None:
        raise InputError(
            Message(
                "The weights 'matrix' need a file of links between districts ({matrix}).",
                matrix=Setting("matrix"),
            )
        )
    weights, notes = _normalised(sparse.csr_array(links - np.diag(np.diagonal(links))), regions)
    return weights if weights.nnz < _SPARSE_SHARE * links.size else weights.toarray(), notes


def check_dense(regions: Regions) -> None:
    if len(regions) > MAX_DENSE_DISTRICTS:
        raise InputError(
            Message(
                "Weights between all pairs work for up to {most:,} districts, and the map has {count:,}. "
                "Use shared borders ({contiguity}).",
                contiguity=Setting("weights", "contiguity"),
                most=MAX_DENSE_DISTRICTS,
                count=len(regions),
            )
        )


def _inverse_distances(regions: Regions) -> Floats:
    areas_km2 = shapely.area(regions.shapes) * _KM_PER_DEGREE**2 * np.cos(np.radians(regions.centres[:, 1]))
    radii_km = np.sqrt(areas_km2 / np.pi)
    # A city and the ring around it share a centre, but their people still live some way apart.
    apart_km = np.maximum(distances_km(regions.positions_km), (radii_km[:, None] + radii_km) / 2)
    np.fill_diagonal(apart_km, np.inf)
    return np.asarray(1 / apart_km)


def _normalised(strengths: sparse.csr_array, regions: Regions) -> tuple[sparse.csr_array, list[Note]]:
    """An empty row would give its district another mean level than all others, so it gets one link."""
    notes = []
    alone = np.flatnonzero(strengths.sum(axis=1) == 0)
    if len(alone):
        apart_km = distances_km(regions.positions_km[alone], regions.positions_km)
        apart_km[np.arange(len(alone)), alone] = np.inf
        added = (np.ones(len(alone)), (alone, apart_km.argmin(axis=1)))
        strengths = strengths + sparse.csr_array(added, shape=strengths.shape)
        message = Message(
            "Districts without a neighbour were linked to the nearest district: {regions}.",
            regions=listing(np.array(regions.names)[alone]),
        )
        notes.append(Note("no-neighbour", message))
    return sparse.diags_array(1 / strengths.sum(axis=1)) @ strengths, notes
