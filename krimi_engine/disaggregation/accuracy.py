"""How good a breakdown is: against true figures, or else against the parents' own."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats
from krimi_engine.disaggregation.chow_lin import ChowLinFit, ReducedForm
from krimi_engine.disaggregation.hierarchy import Hierarchy
from krimi_engine.disaggregation.regression import regress
from krimi_engine.spatial.conditioning import condition, gain_matrix
from krimi_engine.spatial.geometry import distances_km

_MAX_PAIRS = 60
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Errors:
    """`mape` is in per cent, and None if a true value is 0 or the true values have both signs."""

    rmse: float
    mae: float
    mape: float | None


@dataclass(frozen=True)
class BaselineComparison:
    """The model's errors beside the plain split's, on `cases` districts or parents."""

    model: Errors
    split: Errors
    cases: int
    # Only if it is better by every measure.
    model_wins: bool


def errors(estimates: Floats, truth: Floats) -> Errors:
    """Over the places whose truth is not NaN."""
    known = ~np.isnan(truth)
    missed, truth = np.abs(estimates - truth)[known], truth[known]
    one_sign = (truth > 0).all() or (truth < 0).all()
    mape = float(100 * np.mean(missed / np.abs(truth))) if one_sign else None
    return Errors(float(np.sqrt(np.mean(missed**2))), float(missed.mean()), mape)


def contest(estimates: Floats, split: Floats, truth: Floats) -> BaselineComparison:
    model, plain = errors(estimates, truth), errors(split, truth)
    measures = zip(astuple(model), astuple(plain), strict=True)
    wins = all(ours < theirs * (1 - _ROUNDING) for ours, theirs in measures if ours is not None)
    return BaselineComparison(model, plain, int((~np.isnan(truth)).sum()), wins)


def merged_parents_contest(
    fitted: ChowLinFit, hierarchy: Hierarchy, positions_km: Floats, gain: bool
) -> BaselineComparison | None:
    """Merge a parent with its nearest one, estimate again at the same ρ, and break the pair down.

    The answers are known, so this needs no true district figures. A few pairs stand in for many districts,
    so the model wins only if a paired t test says so. None if there are too few parents.
    """
    form = ReducedForm(fitted.model, fitted.rho)
    count, terms = form.parent_design.shape
    if count < (4 if fitted.bayesian else terms + 3):
        return None
    apart_km = distances_km(hierarchy.aggregation @ positions_km)
    np.fill_diagonal(apart_km, np.inf)
    pairs = sorted({tuple(sorted(pair)) for pair in enumerate(apart_km.argmin(axis=1).tolist())})
    sizes, split_sizes = hierarchy.summed(hierarchy.sizes), hierarchy.summed(hierarchy.split_sizes)
    figures, targets = hierarchy.figures.to_numpy(), hierarchy.targets
    estimates, splits, truth = [], [], []
    for pair in map(list, pairs[:: -(-len(pairs) // _MAX_PAIRS)]):
        merge = np.delete(np.eye(count), pair[1], axis=0)
        merge[pair[0], pair] = sizes[pair] / sizes[pair].sum()
        known, cross = merge @ targets, form.parent_covariance @ merge.T
        regression = regress(known, merge @ form.parent_design, merge @ cross, fitted.bayesian)
        values: Floats = form.parent_design @ regression.coefficients
        if gain:
            values = condition(values, gain_matrix(cross, merge), merge, known)
        found, mean = hierarchy.parent_figures(values)[pair], merge[pair[0]] @ hierarchy.means
        if gain and hierarchy.log_gaps is not None:
            found *= mean / (merge[pair[0], pair] @ (found / hierarchy.parent_scale[pair]))
        estimates.append(found)
        by_population = figures[pair].sum() * split_sizes[pair] / split_sizes[pair].sum()
        splits.append(np.full(2, mean) if hierarchy.mean else by_population)
        truth.append(figures[pair])
    return _tested_contest(np.array(estimates), np.array(splits), np.array(truth))


def _tested_contest(estimates: Floats, split: Floats, truth: Floats) -> BaselineComparison:
    """From arrays as (pair, 2)."""
    result = contest(estimates.ravel(), split.ravel(), truth.ravel())
    scale = 1 if result.model.mape is None else np.abs(truth)
    leads = ((np.abs(split - truth) - np.abs(estimates - truth)) / scale).mean(axis=1)
    pairs = len(leads)
    clear = pairs > 1 and leads.mean() > stdtrit(pairs - 1, 0.95) * leads.std(ddof=1) / np.sqrt(pairs)
    return replace(result, model_wins=bool(result.model_wins and clear))
