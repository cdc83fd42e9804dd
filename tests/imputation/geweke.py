"""Geweke's (2004) test of the joint sampler.

A sweep is followed by fresh data from the current state. If every step keeps its target, the state then has
the prior distribution, whatever it started from. As a program, it breaks the acceptance rule in three ways.
"""

import json
from math import log

import numpy as np
from scipy import stats

import krimi_engine
from krimi_engine.imputation.models.covariance_grid import SHARES
from krimi_engine.imputation.models.factor import state as unknowns
from krimi_engine.imputation.models.factor.setup import factor_setup
from krimi_engine.imputation.models.problem import build_problem
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.prices import prepare_prices
from krimi_engine.spatial.fields import contrast_variance
from tests.imputation.surveys import grid_map, quote_table

REGIONS, BURN_IN = 6, 100


def model_of(products, groups, range_km=60):
    """With shops. Every other product, and with it every other group, lacks two of the regions."""
    rng = np.random.default_rng(0)
    logs = 0.1 * rng.standard_normal((products, REGIONS, 1)) + 0.1 * rng.standard_normal(
        (products, REGIONS, 2)
    )
    logs += 0.06 * rng.standard_normal((REGIONS, 2))
    logs[::2, [0, 4]], logs[:, 3:, 1] = np.nan, np.nan
    quotes = quote_table(np.exp(logs), range(REGIONS))
    quotes["group"] = [f"g{int(name[1:]) % groups}" for name in quotes["product"]]
    quotes["outlet"] = quotes.groupby(["region", "product"]).cumcount()
    survey, options = krimi_engine.load(quotes, grid_map(3)), Options(range_km=range_km)
    found = prepare_prices(survey, options).found
    return factor_setup(build_problem(survey, survey.basket, found.cells, options, found.quotes.shops))


def _states(model, sweeps):
    from krimi_engine.imputation.models.factor.sweep import run_sweeps

    rng, data, count = np.random.default_rng(1), model.data, len(model.problem)
    cells, start = data.cells, data.layout.start
    product, place = cells.located()
    group, row = cells.groups[product], unknowns.initial_row(model, 1.0, rng)
    state, rows = unknowns.state_in(model, row), np.empty((sweeps, 1, len(row)))
    for snapshot in rows:
        own, shared, of_group = (
            state.fields[start[field] + place] for field in (product, count, count + 1 + group)
        )
        mean = own + state.loadings[product] * (state.group_loadings[group] * shared + of_group)
        mean += np.vecdot(data.shops.loadings.T, state.shop_effects[place])
        value = rng.normal(mean, np.sqrt(state.noise[product] * cells.inverse_count + cells.added_variance))
        run_sweeps(
            data._replace(cells=cells._replace(value=value.astype(np.float32))), state, row, snapshot, rng
        )
    return unknowns.state_in(model, rows[BURN_IN:, 0])


def _field_ranks(model, states):
    """(sweep, field): where z'Qz lies in its χ² distribution, with each covariance written out."""
    layout, ranks = model.data.layout, np.empty(states.variance.shape)
    for field, (start, size, panel) in enumerate(zip(*layout, strict=True)):
        decompositions, contrasts = model.decompositions[panel], np.diff(np.eye(size), axis=0)
        assert decompositions.trend_shares.tolist() == [0]
        spatial = np.array(
            [
                each.surveyed_covariance / contrast_variance(each.surveyed_covariance)
                for each in decompositions.fields
            ]
        )
        spatial = spatial[:, decompositions.places][:, :, decompositions.places][states.structure[:, field]]
        share = SHARES[states.share[:, field], None, None]
        covariance = contrasts @ (share * spatial + (1 - share) * np.eye(size)) @ contrasts.T
        values = states.fields[:, start : start + size] @ contrasts.T
        squares = np.vecdot(values, np.linalg.solve(covariance, values[:, :, None])[:, :, 0])
        ranks[:, field] = stats.chi2.cdf(squares / states.variance[:, field], size - 1)
    return ranks


def _discrete_ranks(positions, probabilities):
    below = np.take_along_axis(probabilities.cumsum(axis=1), positions, axis=1)
    chosen = np.take_along_axis(probabilities, positions, axis=1)
    return below - chosen * np.random.default_rng(2).random(chosen.shape)


def departures(model, sweeps):
    """How far the mean, or the mean distance from ½, of each family's ranks in its prior is from the even."""
    states, data, count = _states(model, sweeps), model.data, len(model.problem)
    mean_scale, level_scale, spread, shop_scale = states.scalars.T[:4, :, None]
    variance, fields, weights = states.variance, _field_ranks(model, states), states.axis_weights
    theta = np.searchsorted(data.shops.scales, shop_scale)
    ranks = {
        "noise": stats.chi2.cdf(data.noise_df * data.noise / states.noise, data.noise_df),
        "product variance": stats.gamma.cdf(
            3 * states.product_scales[:, data.cells.groups] / variance[:, :count], 3
        ),
        "group scale": stats.gamma.cdf(2 * states.product_scales / mean_scale, 2),
        "group variance": stats.gamma.cdf(2 * level_scale / variance[:, count + 1 :], 2),
        "loading": stats.norm.cdf(states.loadings / data.prior_loadings, 1, np.sqrt(spread)),
        "group loading": stats.norm.cdf(states.group_loadings, 1, 0.5),
        "product field": fields[:, :count],
        "group field": fields[:, count + 1 :],
        "range": _discrete_ranks(states.structure[:, :count], weights[:, 0]),
        "structured share": _discrete_ranks(states.share[:, :count], weights[:, 2]),
        "one shared field": fields[:, count],
        "one shared variance": stats.gamma.cdf(0.05 / variance[:, count], 1),
        "one shared share": _discrete_ranks(states.share[:, [count]], weights[:, 2] / 2 + 1 / 12),
        "one loading spread": stats.gamma.cdf(0.4 / spread, 2),
        "one shop scale": _discrete_ranks(theta, np.full((len(theta), 24), 1 / 24)),
        "one set of shop effects": stats.norm.cdf(states.shop_effects / np.sqrt(shop_scale)[:, None]),
    }
    return {
        name: float(max(abs(values.mean() - 0.5), abs(np.abs(values - 0.5).mean() - 0.25)))
        for name, values in ranks.items()
    }


def replicated(found):
    """The families that have a member for each product or group, and so need few sweeps."""
    return {name: value for name, value in found.items() if not name.startswith("one ")}


if __name__ == "__main__":
    from krimi_engine.imputation.models.factor import compiling, random_draws

    # Numba freezes a small global array, and reads one of this size afresh. So one compilation serves all.
    FAULT = np.zeros(200_000)
    random_draws.accepted = compiling.compiled(
        lambda ratio, rng: log(rng.random()) < FAULT[0] * ratio + FAULT[1]
    )
    found = {}
    for name, FAULT[:2] in {"halved": (0.5, 0), "raised": (1, 1), "refused": (1, -np.inf)}.items():
        found[name] = max(replicated(departures(model_of(300, 100), 500)).values())
    print(json.dumps(found))
