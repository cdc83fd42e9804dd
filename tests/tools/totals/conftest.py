import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine.io.regions import Regions


def make_grid(side=8, block=2, seed=0):
    """Square districts in square parents, with a population and two indicators."""
    rng = np.random.default_rng(seed)
    cells = [(row, column) for row in range(side) for column in range(side)]
    keys = [f"{row:02}{column:02}" for row, column in cells]
    corners = 10 + np.array(cells) / 4
    covariates = {
        "population": np.exp(rng.normal(11, 0.5, len(cells))).round(),
        "a": rng.normal(size=len(cells)),
        "b": rng.uniform(1, 5, len(cells)),
    }
    return Regions(
        keys=tuple(keys),
        names=tuple(f"District {key}" for key in keys),
        shapes=shapely.box(*corners.T, *(corners + 0.25).T),
        covariates=pd.DataFrame(covariates, index=keys),
        labels=pd.DataFrame({"parent": [f"0{r // block}{c // block}" for r, c in cells]}, index=keys),
    )


@pytest.fixture
def grid():
    return make_grid


@pytest.fixture
def country():
    """Districts of which the last is a parent of its own, their true totals, and the parents' totals."""
    regions = make_grid()
    regions.labels.iloc[-1, 0] = "099"
    table = regions.covariates
    noise = np.random.default_rng(1).normal(size=len(regions))
    truth = table["population"] * (30 + 3 * table["a"] - table["b"] + noise)
    return regions, truth.to_numpy(), truth.groupby(regions.labels["parent"]).sum()
