"""Prices that follow from the completed ones: those of larger regions, and those that are assumed."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import extent_km
from krimi_engine.survey.coicop import is_national, is_rent
from krimi_engine.survey.model import ASSUMED, OF_LARGER_REGIONS, Survey, is_standing, of_origin
from krimi_engine.survey.unpriced import ELASTICITY_DEVIATION, USUAL_ELASTICITY

_STREAM = 11
# The spread of prices inside a larger region, over that between them.
_SPREAD_BOUNDS = (0.3, 3.0)
# In logs, for a product that too few larger regions price; and how many regions that counts for.
_USUAL_SPREAD, _PRIOR_REGIONS = 0.1, 1.0
# The remainder of an assumed price has an exponential correlation, whose scale is this part of the map.
_REMAINDER_SCALE, _WAVES = 1 / 8, 256


def derive_prices(tables: Floats, basket: pd.DataFrame, survey: Survey, seed: int) -> None:
    """Fills their rows of the (product, imputation, region) `tables`, which follow `basket`."""
    larger, assumed = of_origin(basket, OF_LARGER_REGIONS), of_origin(basket, ASSUMED)
    if not (larger | assumed).any():
        return
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    if larger.any():
        assert survey.larger_prices is not None
        level = _log_level(tables, basket, ~(larger | assumed | is_national(basket)))
        given = {name: rows for name, rows in survey.larger_prices.groupby("product") if name in basket.index}
        parents = pd.Series({name: "\n".join(rows["parent"]) for name, rows in given.items()})
        for names in parents.groupby(parents).groups.values():
            logs = np.log([given[name]["price"].to_numpy() for name in names])
            parent = pd.factorize(given[names[0]]["parent"])[0]
            tables[basket.index.get_indexer(names)] = _within_parents(
                logs, parent, level, survey.regions, rng
            )
    if assumed.any():
        rents = _log_level(tables, basket, is_rent(basket) & ~assumed)
        tables[assumed] = _assumed(basket[assumed].iloc[0], rents, survey.regions, rng)


def _log_level(tables: Floats, basket: pd.DataFrame, products: Mask) -> Floats:
    """(imputation, region): the weighted mean of these products' log prices, less its mean over the map."""
    weights, level = basket["weight"].to_numpy(dtype=float) * products, np.zeros(tables.shape[1:])
    for product in np.flatnonzero(weights):
        level += weights[product] / weights.sum() * np.log(tables[product])
    return np.asarray(level - level.mean(axis=1, keepdims=True))


def _normals(rng: np.random.Generator, *shape: int) -> Floats:
    """Centred along the first axis, that of the imputations, so that the seed hardly moves an index."""
    draws = rng.standard_normal(shape)
    return np.asarray(draws - draws.mean(axis=0))


def _assumed(rule: pd.Series, rents: Floats, regions: Regions, rng: np.random.Generator) -> Floats:
    m, fixed = len(rents), rule["elasticity"]
    elasticity = USUAL_ELASTICITY + ELASTICITY_DEVIATION * _normals(rng, m, 1) if np.isnan(fixed) else fixed
    return np.asarray(np.exp(elasticity * rents + rule["remainder"] * _field(regions, m, rng)))


def _field(regions: Regions, m: int, rng: np.random.Generator) -> Floats:
    """Standard normal, and alike in neighbours, so that it does not average out of a larger region.

    Random Fourier features (Rahimi and Recht 2007), whose frequencies for the exponential are Cauchy.
    """
    if not regions.has_map or len(regions) < 2:
        return _normals(rng, m, len(regions))
    frequencies = rng.standard_normal((_WAVES, 3)) / np.abs(rng.standard_normal((_WAVES, 1)))
    phases = frequencies @ regions.positions_km.T / (_REMAINDER_SCALE * extent_km(regions.positions_km) or 1)
    return np.asarray(
        _normals(rng, m, 2 * _WAVES) @ np.vstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_WAVES)
    )


def _within_parents(
    logs: Floats, parent: Integers, level: Floats, regions: Regions, rng: np.random.Generator
) -> Floats:
    """(product, imputation, region), from each region's parent's log price.

    Between the parents, each product is regressed on the level of the other prices. Inside one, its slope is
    drawn around that, and the residuals spread as much less, or more, as that level does. The regions of a
    parent, weighted by population, average to its price.
    """
    m, count = len(level), parent.max() + 1
    people = regions.covariates.get("population", pd.Series(1.0, regions.keys)).to_numpy()
    people = people if (people > 0).all() else np.ones(len(regions))
    shares = people / np.bincount(parent, people)[parent]

    def means(values: Floats) -> Floats:
        flat = values.reshape(-1, len(parent))
        return np.array([np.bincount(parent, shares * row, count) for row in flat], float).reshape(
            *values.shape[:-1], count
        )

    of_parents, published = means(level), logs[:, np.unique(parent, return_index=True)[1]]
    inside, between = level - of_parents[:, parent], of_parents.mean(axis=0)
    spread = np.clip(inside.std() / (between.std() or 1), *_SPREAD_BOUNDS)
    known = np.isfinite(published)
    number = known.sum(axis=1, keepdims=True)
    centre, x = np.nanmean(published, axis=1, keepdims=True), between - known @ between[:, None] / number
    squares = np.maximum((x**2 * known).sum(axis=1, keepdims=True), 1e-12)
    y = np.nan_to_num(published - centre)
    slope = (x * y).sum(axis=1, keepdims=True) / squares * (number > 3)
    residuals = (y - slope * x) * known
    df = np.maximum(number - 1 - (number > 3), 0) + _PRIOR_REGIONS
    scaled = np.hstack([residuals, np.sqrt(_PRIOR_REGIONS) * _USUAL_SPREAD * np.eye(len(logs))]) / np.sqrt(df)
    root = np.linalg.cholesky(scaled @ scaled.T)
    # What holds between larger regions need not hold inside them.
    doubt = np.sqrt(np.minimum(np.square(scaled).sum(axis=1, keepdims=True) / squares, 1) + slope**2 / 4)
    slopes = (slope + doubt * _normals(rng, m, 1).T)[:, :, None]

    def noise(size: int) -> Floats:
        return np.asarray(np.einsum("jk,mkr->jmr", root, _normals(rng, m, len(logs), size)))

    guessed = (centre + slope * x)[:, None] + noise(count) + (slopes - slope[:, :, None]) * x[:, None]
    relatives = np.exp(slopes * inside + spread * noise(len(parent)))
    prices = np.exp(np.where(known[:, None], published[:, None], guessed)) / means(relatives)
    return np.asarray(prices[:, :, parent] * relatives)


def carried_back(earlier: Floats, today: Floats, basket: pd.DataFrame, quoted: int) -> None:
    """In an earlier period's tables, prices without a past are today's, moved with the mean of the others.

    The first `quoted` rows have quotes.
    """
    pastless = of_origin(basket, OF_LARGER_REGIONS) | of_origin(basket, ASSUMED) | is_standing(basket)
    if pastless.any():
        weights = (basket["weight"].to_numpy(dtype=float) * ~pastless)[:quoted] + 1e-12 * ~pastless[:quoted]
        moves = np.log(earlier[:quoted].mean(axis=2) / today[:quoted].mean(axis=2))
        earlier[pastless] = today[pastless] * np.exp(weights @ moves / weights.sum())[:, None]
