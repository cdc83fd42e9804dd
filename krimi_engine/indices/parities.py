"""The official comparison of surveyed regions: CPD parities by heading, and their GEKS aggregate."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.cpd import CpdFit, linked_sets
from krimi_engine.indices.choice import reference_position
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.simulated import mark_simulated
from krimi_engine.survey.coicop import is_national

AGGREGATE = "GEKS"
_Z95 = float(stdtrit(np.inf, 0.975))


def parities(result: IndexResult) -> pd.DataFrame:
    """The table of parities.csv. They rest on surveyed prices alone, whichever method has imputed.

    A heading is a group. 100 is the geometric mean of the regions that its quotes link, or the reference
    region where that is one of them. `se` is the standard error of the log parity.
    """
    imputation, regions = result.imputation, result.survey.regions
    usable = (result.weights > 0) & imputation.observed.any(axis=1) & ~is_national(imputation.basket)
    base = reference_position(regions, result.choice) if result.choice.reference == "region" else -1
    parts, weights = {}, {}
    for group in sorted(set(imputation.basket["group"][usable])):
        members = usable & np.asarray(imputation.basket["group"] == group)
        logs = np.log(np.where(imputation.observed[members], imputation.prices[members, 0], np.nan))
        parts[group], weights[group] = _heading(logs, base), result.weights[members].sum()
    if not parts:
        return pd.DataFrame(columns=["group", "region", "name", "parity", "se", "lower", "upper", "products"])
    parts[AGGREGATE] = _aggregate(pd.concat(parts, axis=1).sort_index(), pd.Series(weights), base)
    table = pd.concat(parts, names=["group", "place"]).reset_index()
    margin = table["quantile"] * table["se"]
    columns = {
        "group": table["group"],
        "region": np.array(regions.keys)[table["place"]],
        "name": np.array(regions.names)[table["place"]],
        "parity": 100 * np.exp(table["effect"]),
        "se": table["se"],
        "lower": 100 * np.exp(table["effect"] - margin),
        "upper": 100 * np.exp(table["effect"] + margin),
        "products": table["products"].astype(int),
    }
    return mark_simulated(pd.DataFrame(columns), result.survey.simulated)


def _heading(logs: Floats, base: int) -> pd.DataFrame:
    """By position on the map, for the largest linked set of regions."""
    fit = CpdFit.of(logs)
    linked = fit.region_sets == np.bincount(fit.region_sets).argmax()
    places, effects, covariance = (
        fit.surveyed[linked],
        fit.region_effects[linked],
        fit.covariance[np.ix_(linked, linked)],
    )
    at_base = 1.0 * (places == base)
    variance = np.diagonal(covariance) - 2 * covariance @ at_base + at_base @ covariance @ at_base
    columns = {"effect": effects - effects @ at_base, "se": np.sqrt(np.maximum(variance, 0))}
    counts = np.isfinite(logs[:, places]).sum(axis=0)
    return pd.DataFrame(columns, index=places).assign(quantile=stdtrit(fit.df, 0.975), products=counts)


def _aggregate(headings: pd.DataFrame, weights: pd.Series, base: int) -> pd.DataFrame:
    """Fisher indices over the headings that two regions share, made transitive by least squares."""
    effects, errors, counts = (headings.xs(name, axis=1, level=1) for name in ("effect", "se", "products"))
    present = effects.notna().to_numpy()
    sets = linked_sets(present.T)[1]
    kept = sets == np.bincount(sets).argmax()
    present, levels = present[kept], np.exp(effects.to_numpy()[kept])
    cost = np.nan_to_num(levels * weights.to_numpy()) @ np.nan_to_num(1 / levels).T
    paired = cost > 0
    log_cost = np.log(np.where(paired, cost, 1.0))
    laplacian = np.diag(paired.sum(axis=1)) - paired
    logs = np.linalg.solve(laplacian + 1, (log_cost - log_cost.T).sum(axis=1) / 2)
    shares = present * weights.to_numpy()
    shares /= shares.sum(axis=1, keepdims=True)
    variance = np.where(present, shares * errors.to_numpy()[kept], 0) ** 2
    places = effects.index[kept]
    columns = {
        "effect": logs - logs @ (places == base),
        "se": np.sqrt(variance.sum(axis=1)),
        "quantile": _Z95,
    }
    return pd.DataFrame(columns, index=places).assign(products=counts.sum(axis=1))
