"""Each region's mean price: over its area, by reweighting its own points, and as a product for a survey."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Integers, Polygons
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.maps.coordinates import locate
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.covariance import Observations, Sites
from krimi_engine.spatial.geometry import extent_km, positions_km
from krimi_engine.spatial.kriged_mean import LocatedCells, MeanKriging, fit_correlation
from krimi_engine.spatial.linalg import stable_cholesky
from krimi_engine.survey.kriged_prices import (
    LOG_PRICES,
    PRICES,
    correlation_note,
    kriged_means,
    negative_weight_notes,
    relative_to_cell,
)
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.tools.listings import against_own_prices, outside_notes, square_names
from krimi_engine.tools.points.kriging import GlobalKriging, Prediction, block_nodes
from krimi_engine.tools.points.model import PERIOD, Points, period_labels
from krimi_engine.tools.points.surface import Surface

WHOLE_AREA = "all"
KM_PER_DEGREE = 111.2
_MARGIN_DEGREES = 1e-4


def bare_regions(keys: list[str], shapes: Polygons, *notes: Note) -> Regions:
    empty = pd.DataFrame(index=pd.Index(keys))
    return Regions(tuple(keys), tuple(keys), shapes, empty, empty, notes=notes)


def _hull(points: Points, margin_degrees: float) -> shapely.Geometry:
    return shapely.convex_hull(shapely.multipoints(points.priced.lonlat)).buffer(margin_degrees)


def whole_area(points: Points) -> Regions:
    """One region: the convex hull of the points."""
    message = Message(
        "Without a map there is one region, '{key}': the area that the points span.", key=WHOLE_AREA
    )
    return bare_regions([WHOLE_AREA], np.array([_hull(points, _MARGIN_DEGREES)]), Note("no-map", message))


def cell_size_degrees(lonlat: Floats, side_km: float) -> Floats:
    height = side_km / KM_PER_DEGREE
    return np.array([height / np.cos(np.radians(lonlat[:, 1].mean())), height])


def boxes(corners: Floats, size: Floats) -> Polygons:
    return np.asarray(shapely.box(*corners.T, *(corners + size).T))


def squares(points: Points, across: int = 12) -> Regions:
    """The squares that hold a point, cut to the points' area and keyed from A1 in the north-west."""
    lonlat = points.priced.lonlat
    side_km = float(f"{max(extent_km(points.priced.positions_km), 0.1) / across:.1g}")
    size = cell_size_degrees(lonlat, side_km)
    origin = lonlat.min(axis=0) - size / 100
    cells = np.unique((lonlat - origin) // size, axis=0).astype(int)
    keys = np.array(
        [
            f"{chr(ord('A') + east % 26) * (1 + east // 26)}{cells[:, 1].max() - north + 1}"
            for east, north in cells
        ]
    )
    order = np.argsort(keys)
    message = Message("Without a map, squares of {side_km:g} km stand in for districts.", side_km=side_km)
    shapes = shapely.intersection(boxes(origin + cells[order] * size, size), _hull(points, size[1] / 10))
    regions = bare_regions(keys[order].tolist(), shapes, Note("no-map", message))
    return replace(regions, names=square_names(regions.centres))


def region_numbers(points: Points, regions: Regions) -> Integers:
    """The place of each point's region among the keys, or −1."""
    return np.asarray(locate(points.lonlat, regions))


def map_notes(points: Points, regions: Regions, region: Integers) -> list[Note]:
    outside, empty = int((region < 0).sum()), len(regions) - len(np.unique(region[region >= 0]))
    notes = []
    if outside == len(region):
        _check_near(points, regions)
    if outside:
        message = Plural(
            "{count:,} point lies in no region. It informs the surface, but enters no region's plain mean.",
            "{count:,} points lie in no region. They inform the surface, but enter no region's plain mean.",
            count=outside,
        )
        notes.append(Note("points-outside", message, warning=outside > len(region) / 2))
    if empty:
        message = Plural(
            "{count:,} region holds no point. Its estimate rests on the points around it and the trend.",
            "{count:,} regions hold no point. Their estimates rest on the points around them and the trend.",
            count=empty,
        )
        notes.append(Note("regions-without-points", message))
    return notes


def _check_near(points: Points, regions: Regions) -> None:
    gap_km = np.linalg.norm(regions.positions_km - points.positions_km.mean(axis=0), axis=1).min()
    if gap_km > max(100, 2 * extent_km(points.positions_km), 2 * extent_km(regions.positions_km)):
        raise InputError(
            Message(
                "The points of {file} lie {gap_km:,.0f} km from the map. Check that lon and lat are not "
                "swapped, and that this is the right map.",
                file=points.name,
                gap_km=float(gap_km),
            )
        )


@dataclass(frozen=True, eq=False)
class Aggregates:
    """A table by region, and the weight of every price in it by the row of its file."""

    table: pd.DataFrame
    weights: pd.DataFrame
    notes: tuple[Note, ...]


def with_regions(points: Points, regions: Regions | None) -> pd.DataFrame:
    """The table of the priced points that lie in a region of the map, or else that name a region."""
    priced = points.priced
    if regions is None:
        keys = priced.table["region"]
    else:
        keys = np.array([*regions.keys, ""])[region_numbers(priced, regions)]
    table = priced.table.assign(region=keys, label=period_labels(priced))
    return table[table["region"] != ""]


def cells_of(table: pd.DataFrame) -> tuple[LocatedCells, pd.Index]:
    """A cell for each region of a table of points, and their keys."""
    cell, keys = pd.factorize(table["region"], sort=True)
    positions = positions_km(table[["lon", "lat"]].to_numpy())
    return LocatedCells(positions, cell, np.zeros(len(keys), dtype=int)), keys


def regional_means(points: Points, regions: Regions | None) -> Aggregates | None:
    """For the latest period, in the regions that hold a point; None if there is no such region."""
    table = with_regions(points, regions)
    table = table[table["label"] == table["label"].max()]
    if table.empty:
        return None
    (cells, keys), prices = cells_of(table), table["price"].to_numpy()
    columns: dict[str, object] = {"region": keys, "points": cells.sizes}
    weights, notes = table[["row", "region", "lon", "lat", "price"]].copy(), list[Note]()
    for name, geometric, of in (("mean", False, PRICES), ("geometric_mean", True, LOG_PRICES)):
        kriging = MeanKriging(cells, fit_correlation(cells, relative_to_cell(cells, prices, geometric)))
        means = kriged_means(kriging, prices, geometric)
        columns[name] = np.exp(cells.means(np.log(prices))) if geometric else cells.means(prices)
        columns[f"kriged_{name}"] = means.prices
        columns[f"kriged_{name}_se"] = means.prices * np.sqrt(means.unit_variance * means.variation[0])
        columns[f"negative_weights_in_{name}"] = cells.counts(kriging.weights < 0)
        weights[f"weight_in_{name}"] = kriging.weights
        notes += [correlation_note(kriging.model, of), *means.notes]
        notes += negative_weight_notes(kriging.weights, table["row"].to_numpy(), of)
    return Aggregates(pd.DataFrame(columns), weights.sort_values("row", ignore_index=True), tuple(notes))


DRAWS = 200
_NODES_ON_THE_MAP = 30_000
_NODES_IN_A_BLOCK = (16, 512)
_NODES_FOR_SPREAD = 32
# A few listings do not show where a region's dwellings are, so its area counts as this many more.
_AREA_AS_LISTINGS = 2
_NODES_FOR_CORRELATION = 4000
_POINTS_FOR_CORRELATION = 1500


@dataclass(frozen=True, eq=False)
class BlockEstimates:
    """`table` has `region`, `estimate`, `se`, `lower`, `upper`, `name`, `points`, `plain_mean`,
    `adjusted_mean` (at the quality of the reference) and `outside` (far from all points).
    """

    surface: Surface
    regions: Regions
    table: pd.DataFrame
    nodes_km: Floats
    notes: tuple[Note, ...]

    @property
    def widest_gap(self) -> pd.Series:
        """The row whose plain mean lies the most standard errors from its estimate."""
        table = self.table
        return table.loc[((table["plain_mean"] - table["estimate"]).abs() / (table["se"] + 1e-300)).idxmax()]


def krige_regions(surface: Surface, regions: Regions, dwellings: Points | None = None) -> BlockEstimates:
    """The mean over the places of `dwellings`, or else as the option `over` says."""
    points = surface.points
    region = region_numbers(points, regions)
    notes = map_notes(points, regions, region)
    count = int(np.clip(_NODES_ON_THE_MAP // len(regions), *_NODES_IN_A_BLOCK))
    nodes = positions_km(block_nodes(regions.shapes, count))
    if dwellings is not None or surface.options.over == "listings":
        nodes = _at_dwellings(nodes, dwellings or points, regions)
        message = Message(
            "A region's price is the mean over the places of its dwellings, as {file} gives "
            "them. With few or none it leans on the region's area.",
            file=(dwellings or points).name,
        )
        notes.append(Note("over-dwellings", message))
    block = surface.solver.blocks(nodes, surface.reference_matrix(nodes))
    counts = np.bincount(region + 1, minlength=len(regions) + 1)[1:]
    is_sample = dwellings is None and surface.options.over == "listings"
    if surface.log or is_sample:
        values, variances = _at_nodes(surface, nodes[:, :_NODES_FOR_SPREAD])
        estimate, variance = block.estimate, block.variance
        if is_sample:
            # Listings only sample the dwellings' places: the variance of a Dirichlet process's mean.
            unseen = (variances.mean(axis=1) - surface.model.price_nugget - variance).clip(min=0)
            variance = variance + (values.var(axis=1) + unseen) / (counts + _AREA_AS_LISTINGS + 1)
        if surface.log:
            estimate = estimate + (surface.mix_effect + _spread_effect(values, variances) - variance / 2)
        block = Prediction(estimate, variance)
    table = surface.as_prices(block)
    table.insert(0, "region", regions.keys)
    latest = points.attributes[PERIOD] == surface.latest_period if surface.latest_period else slice(None)
    plain = points.table["price"].groupby(pd.Series(region)[latest]).mean()
    table = table.assign(name=regions.names, points=counts, plain_mean=plain)
    table["adjusted_mean"], doubts = against_own_prices(table, surface.adjusted_prices, region)
    table["outside"] = (table["points"] == 0) & (
        surface.reach.nearest(nodes)[0].mean(axis=1) > surface.reach.km
    )
    notes += [*doubts, *outside_notes(table["name"][table["outside"]])]
    return BlockEstimates(surface, regions, table, nodes, (*regions.notes, *notes))


def _at_dwellings(area_nodes: Floats, dwellings: Points, regions: Regions) -> Floats:
    """Nodes by systematic sampling of each region's dwellings, in random order."""
    nodes, count, rng = area_nodes.copy(), area_nodes.shape[1], np.random.default_rng(0)
    weights = dwellings.table.get("weight", pd.Series(1.0, dwellings.table.index))
    for region, members in weights[weights > 0].groupby(region_numbers(dwellings, regions)[weights > 0]):
        if region >= 0:
            taken = round(count * len(members) / (len(members) + _AREA_AS_LISTINGS))
            chosen = members.index[
                members.cumsum().searchsorted((np.arange(taken) + 0.5) / taken * members.sum())
            ]
            nodes[region, count - taken :] = dwellings.positions_km[chosen]
            nodes[region] = rng.permutation(nodes[region])
    return nodes


def _at_nodes(surface: Surface, nodes_km: Floats) -> tuple[Floats, Floats]:
    """A new price's estimate and variance, as (region, node)."""
    everywhere = nodes_km.reshape(-1, nodes_km.shape[-1])
    found = surface.local_solver.points(Sites.new(everywhere), surface.reference_matrix(everywhere))
    return found.estimate.reshape(nodes_km.shape[:2]), found.variance.reshape(nodes_km.shape[:2])


def _spread_effect(logs: Floats, variance: Floats) -> Floats:
    """The log of a block's mean price less its mean log price: the more prices differ, the larger."""
    return np.asarray(np.log(np.exp(logs - logs.mean(axis=1, keepdims=True) + variance / 2).mean(axis=1)))


def as_product(
    blocks: BlockEstimates, name: str, group: str, share: float, replaces_group: bool = False, seed: int = 0
) -> ModelledProduct:
    """Log-normal draws with each region's estimate and standard error, and correlated errors."""
    table = blocks.table
    estimate = table["estimate"].to_numpy()
    if (estimate <= 0).any():
        raise InputError(
            Message(
                "The kriged price is not positive in {regions}. Krige on the log scale, or with a lower "
                "drift.",
                regions=listing(table["name"][estimate <= 0]),
            )
        )
    rng = np.random.default_rng(seed)
    half = rng.standard_normal((DRAWS // 2, len(table))) @ _error_correlation_root(blocks, rng).T
    # Mirrored pairs keep even a few draws centred on the estimate.
    errors = np.stack([half, -half], axis=1).reshape(DRAWS, -1)
    log_variance = np.log1p((table["se"].to_numpy() / estimate) ** 2)
    draws = estimate * np.exp(errors * np.sqrt(log_variance) - log_variance / 2)
    simulated = blocks.surface.points.simulated
    return ModelledProduct(
        name,
        group,
        share,
        blocks.regions.keys,
        draws,
        replaces_group,
        simulated,
        tuple(table["region"][table["outside"]]),
    )


def _error_correlation_root(blocks: BlockEstimates, rng: np.random.Generator) -> Floats:
    """From ordinary block kriging with fewer nodes and points, which the correlations hardly notice."""
    surface = blocks.surface
    some = surface.observations[rng.permutation(len(surface.points))[:_POINTS_FOR_CORRELATION]]
    kriging = GlobalKriging(Observations(some.sites, some.values, np.ones((len(some), 1))), surface.model)
    nodes = blocks.nodes_km[:, : max(1, _NODES_FOR_CORRELATION // len(blocks.regions))]
    covariance = kriging.block_error_covariance(nodes, np.ones((len(nodes), 1)))
    spread = np.sqrt(np.diagonal(covariance))
    return stable_cholesky(covariance / np.outer(spread, spread))[0]
