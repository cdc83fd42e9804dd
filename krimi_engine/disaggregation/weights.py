"""The matrix W: how much each district leans on each other one."""

from typing import Any

import numpy as np
import shapely
from scipy import sparse

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.disaggregation.options import WEIGHTS
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import adjacency, distances_km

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
