"""The mean price over each region, and the same as a product for a survey."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.regions import Regions
from krimi_engine.listings.checks import against_own_prices, outside_notes
from krimi_engine.points.areas import map_notes, region_numbers
from krimi_engine.points.model import Points
from krimi_engine.points.periods import PERIOD
from krimi_engine.points.surface import Surface
from krimi_engine.spatial.blocks import block_nodes
from krimi_engine.spatial.covariance import Observations, Sites
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.spatial.kriging import GlobalKriging, Prediction
from krimi_engine.spatial.linalg import stable_cholesky
from krimi_engine.survey.model import ModelledProduct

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
