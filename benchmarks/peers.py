"""Other tools on the same survey, product by product, and the bare linear algebra of exact draws.

Each gets the regional mean log prices ready-made, so reading and reducing the quotes costs it nothing.
"""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import median_seconds
from krimi_engine.core.arrays import Floats
from krimi_engine.datasets.bavaria import demo
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.spatial.variogram import east_and_north_km
from krimi_engine.survey.model import Survey

# Where a peer is spared the estimation of its model.
_SCALE_KM = 50.0
_NUGGET_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Cells:
    """`log_prices` is (product, region), NaN where unobserved; `places_km` is east and north."""

    log_prices: Floats
    places_km: Floats


def cells_of(survey: Survey) -> Cells:
    means = survey.quotes.groupby(["product", "region"])["price"].mean().unstack()
    log_prices = np.log(means.reindex(columns=list(survey.regions.keys)).to_numpy())
    return Cells(log_prices, east_and_north_km(survey.regions.positions_km))


def pykrige_seconds(repeats: int = 3) -> float:
    """The yardstick of all benchmarks: PyKrige's single pass over the demo."""
    cells = cells_of(demo())
    import pykrige.ok  # noqa: F401 - The import is no part of the pass.

    return median_seconds(lambda: pykrige_pass(cells), repeats)


def pykrige_pass(cells: Cells) -> Floats:
    """Ordinary kriging with a fitted exponential variogram: one prediction, no draws, no covariates."""
    from pykrige.ok import OrdinaryKriging

    predicted = np.empty_like(cells.log_prices)
    for product, values in enumerate(cells.log_prices):
        seen = np.isfinite(values)
        model = OrdinaryKriging(*cells.places_km[seen].T, values[seen], variogram_model="exponential")
        predicted[product] = model.execute("points", *cells.places_km.T)[0]
    return predicted


def gstools_draws(cells: Cells, m: int) -> Floats:
    """Conditional simulations under a given model, as (product, draw, region)."""
    import gstools

    draws = np.empty((len(cells.log_prices), m, len(cells.places_km)))
    for product, values in enumerate(cells.log_prices):
        seen = np.isfinite(values)
        sill = values[seen].var()
        model = gstools.Exponential(
            dim=2, var=(1 - _NUGGET_SHARE) * sill, nugget=_NUGGET_SHARE * sill, len_scale=_SCALE_KM
        )
        field = gstools.CondSRF(gstools.krige.Ordinary(model, cells.places_km[seen].T, values[seen]))
        field.set_pos(cells.places_km.T)
        draws[product] = [field(seed=seed) for seed in range(m)]
    return draws


def gstat_seconds(cells: Cells, m: int) -> float | None:
    """The time that gstat takes for conditional simulations, without starting R. None if it is missing."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "cells.csv"
        pd.DataFrame(np.hstack([cells.places_km, cells.log_prices.T])).to_csv(table, index=False)
        script = Path(__file__).with_name("peers.R")
        arguments = [str(value) for value in (script, table, m, _SCALE_KM, _NUGGET_SHARE)]
        printed = subprocess.run(["Rscript", *arguments], capture_output=True, text=True, check=True).stdout
    return float(printed) if printed.strip() else None


def bare_draws(cells: Cells, m: int) -> Floats:
    """Joint conditional draws at a known range, mean and nugget: a floor for any exact method.

    Products with equally many surveyed regions form a batch, with one eigendecomposition each.
    """
    rng = np.random.default_rng(0)
    correlation = np.exp(-distances_km(cells.places_km) / _SCALE_KM)
    root = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(correlation)))
    seen = np.isfinite(cells.log_prices)
    draws = np.empty((len(seen), m, len(root)))
    for size in np.unique(seen.sum(axis=1)):
        batch = np.flatnonzero(seen.sum(axis=1) == size)
        where = np.nonzero(seen[batch])[1].reshape(len(batch), size)
        known = np.take_along_axis(cells.log_prices[batch], where, axis=1)[:, None]
        mean, spread = known.mean(axis=2, keepdims=True), known.std(axis=2, keepdims=True)
        values, vectors = np.linalg.eigh(correlation[where[:, :, None], where[:, None]])
        # Matheron's rule: an unconditional field, plus the kriged gap between it and the data.
        field = spread * (rng.standard_normal((len(batch), m, len(root))) @ root.T)
        noise = spread * np.sqrt(_NUGGET_SHARE) * rng.standard_normal((len(batch), m, size))
        gap = known - mean - np.take_along_axis(field, where[:, None], axis=2) - noise
        weights = (gap @ vectors / (values[:, None] + _NUGGET_SHARE)) @ vectors.mT
        draws[batch] = np.exp(mean + field + weights @ correlation[where])
    return draws
