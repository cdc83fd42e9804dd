"""Kriged against plain means of clustered outlets: `python -m benchmarks.points_simulation`."""

import argparse

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.spatial.geometry import positions_km
from krimi_engine.tools.points.analysis import PointAnalysis
from krimi_engine.tools.points.example import random_field
from krimi_engine.tools.points.means import bare_regions, boxes, cell_size_degrees
from krimi_engine.tools.points.model import Points
from krimi_engine.tools.points.options import KrigingOptions
from krimi_engine.tools.points.surface import Z95

LEVEL, FIELD_DEVIATION, OUTLET_DEVIATION, SCALE_KM = 10.0, 0.1, 0.04, 2.5
SIDE_KM, ACROSS, IN_TOWN, SCATTERED = 20.0, 4, 14, 6
_SOUTH_WEST = np.array([11.0, 48.0])
_TRUTH_STEPS = 20
SCENARIOS = {"Towns anywhere": 0.0, "Towns 15 % more expensive": 0.15}


def simulate(seed: int, town_premium: float) -> pd.DataFrame:
    """A row for each square region: what each estimator says, and the truth.

    The kriged mean estimates the level that prices vary around, block kriging the mean over the area.
    """
    rng, count = np.random.default_rng(seed), ACROSS**2
    size = cell_size_degrees(_SOUTH_WEST[None], SIDE_KM)
    corners = _SOUTH_WEST + size * np.indices((ACROSS, ACROSS)).reshape(2, -1).T
    towns = rng.uniform(0.15, 0.85, (count, 1, 2))
    lattice = (np.indices((_TRUTH_STEPS, _TRUTH_STEPS)).reshape(2, -1).T + 0.5) / _TRUTH_STEPS
    within = np.concatenate(
        [
            towns + rng.normal(0, 0.5 / SIDE_KM, (count, IN_TOWN, 2)),
            rng.random((count, SCATTERED, 2)),
            np.broadcast_to(lattice, (count, *lattice.shape)),
        ],
        axis=1,
    )
    lonlat, outlets = corners[:, None] + size * within, IN_TOWN + SCATTERED
    field = random_field(positions_km(lonlat).reshape(-1, 3), SCALE_KM, rng).reshape(count, -1)
    in_town = np.exp(-SIDE_KM * np.linalg.norm(within - towns, axis=2) / SCALE_KM)
    expected = LEVEL * (1 + FIELD_DEVIATION * field + town_premium * in_town)
    prices = expected[:, :outlets] + LEVEL * OUTLET_DEVIATION * rng.standard_normal((count, outlets))

    table = pd.DataFrame(lonlat[:, :outlets].reshape(-1, 2), columns=["lon", "lat"])
    table = table.assign(price=prices.ravel(), row=table.index + 1)
    regions = bare_regions([f"{number:02}" for number in range(count)], boxes(corners, size))
    analysis = PointAnalysis(
        Points("simulation", table, table[[]], simulated=True), regions, KrigingOptions()
    )
    assert analysis.means
    return analysis.means.table.assign(
        plain_se=prices.std(axis=1, ddof=1) / np.sqrt(outlets),
        block=analysis.blocks.table["estimate"],
        block_se=analysis.blocks.table["se"],
        area_mean=expected[:, outlets:].mean(axis=1),
        level=LEVEL * (1 + town_premium * in_town[:, outlets:].mean(axis=1)),
    )


def scores(replications: int, town_premium: float) -> pd.DataFrame:
    """Errors in per cent of the level; coverage of each estimator's own target by its 95 % interval."""
    runs = pd.concat([simulate(seed, town_premium) for seed in range(replications)])

    def rmse(errors: Floats) -> float:
        return float(100 * np.sqrt(np.mean(errors**2)) / LEVEL)

    rows = {}
    for name, estimate, se, target in (
        ("plain mean", "mean", "plain_se", "level"),
        ("kriged mean", "kriged_mean", "kriged_mean_se", "level"),
        ("block kriging", "block", "block_se", "area_mean"),
    ):
        errors = runs[estimate] - runs[target]
        rows[name] = {
            "rmse_of_area_mean": rmse(runs[estimate] - runs["area_mean"]),
            "rmse_of_target": rmse(errors),
            "stated_se": rmse(runs[se]),
            "coverage": (errors.abs() <= Z95 * runs[se]).mean(),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Score kriged and plain means of simulated clustered outlets."
    )
    parser.add_argument("--replications", type=int, default=50, help="maps of 16 regions each")
    replications = parser.parse_args().replications
    for name, premium in SCENARIOS.items():
        print(f"{name}\n{scores(replications, premium).round(3).to_string()}\n")


if __name__ == "__main__":
    main()
