"""A finished breakdown: the districts' figures, how good they are, and their tables."""

from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats
from krimi_engine.core.notes import Note
from krimi_engine.io.files import Source
from krimi_engine.io.maps.parents import parent_regions
from krimi_engine.io.regions import Regions
from krimi_engine.io.text import plain_key
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.spatial.linalg import condition, gain_matrix
from krimi_engine.tools.totals.chow_lin import ChowLinFit, ReducedForm, regress
from krimi_engine.tools.totals.districts import Hierarchy
from krimi_engine.tools.totals.options import DisaggregationOptions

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


@dataclass(frozen=True, eq=False)
class Disaggregation:
    """All figures are in the unit of the parents' and in the order of the regions. Intervals are 95 %."""

    regions: Regions
    sources: tuple[Source, ...]
    options: DisaggregationOptions
    hierarchy: Hierarchy
    # `region, estimate, lower, upper`
    estimates: pd.DataFrame
    # (draw, district)
    draws: Floats
    # `term, estimate, lower, upper`: ρ, and each indicator's slope per unit on the scale of the model.
    parameters: pd.DataFrame
    # A row per kind of weights, with ρ and how far the estimates move from the chosen ones.
    sensitivity: pd.DataFrame
    merged_parents: BaselineComparison | None
    # These need true figures, of which `truth` has NaN where they are unknown.
    truth: Floats | None = None
    against_truth: BaselineComparison | None = None
    # `method, gain, rmse, mae, mape`: both estimators with and without the gain, and the plain split.
    accuracy: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()

    @property
    def coverage(self) -> float | None:
        """The share of true figures inside their interval, among the districts that are uncertain."""
        if self.truth is None:
            return None
        lower, upper = self.estimates["lower"].to_numpy(), self.estimates["upper"].to_numpy()
        inside = ((lower <= self.truth) & (self.truth <= upper))[~np.isnan(self.truth) & (upper > lower)]
        return float(inside.mean()) if len(inside) else None

    @property
    def districts(self) -> pd.DataFrame:
        """The estimates with names, parents, the plain split and, if known, the truth."""
        table = self.estimates.assign(split=self.hierarchy.split)
        table.insert(1, "name", self.regions.names)
        table.insert(2, "parent", self.hierarchy.parent_of)
        return table if self.truth is None else table.assign(truth=self.truth)

    @cached_property
    def parents(self) -> Regions:
        """The map of the parents, in the order of `hierarchy.figures`."""
        return parent_regions(self.regions, self.options.parent)

    def per_size(self, figures: Floats) -> Floats:
        """Districts' totals per unit of what the plain split goes by; means as they are."""
        return figures if self.options.mean else figures / self.hierarchy.split_sizes

    @property
    def parents_per_size(self) -> Floats:
        hierarchy = self.hierarchy
        divisor = 1 if self.options.mean else hierarchy.summed(hierarchy.split_sizes)
        return np.asarray(hierarchy.figures.to_numpy() / divisor)


# Two maps may draw a district differently, but equal keys this far apart are a coincidence.
_SAME_PLACE_KM = 25


def tables(breakdown: Disaggregation) -> dict[str, pd.DataFrame]:
    """Without true figures `accuracy` has only the test on merged parents."""
    return {
        "estimates": breakdown.estimates,
        "districts": breakdown.districts,
        "parameters": breakdown.parameters,
        "sensitivity": breakdown.sensitivity,
        "accuracy": _accuracy(breakdown),
    }


def _accuracy(breakdown: Disaggregation) -> pd.DataFrame:
    rows = [] if breakdown.accuracy is None else breakdown.accuracy.assign(test="truth").to_dict("records")
    if merged := breakdown.merged_parents:
        options, test = breakdown.options, {"test": "merged-parents"}
        rows.append({**test, "method": options.estimator, "gain": options.gain, **asdict(merged.model)})
        rows.append({**test, "method": "split", **asdict(merged.split)})
    return pd.DataFrame(rows, columns=["test", "method", "gain", "rmse", "mae", "mape"])


def estimates_on(breakdown: Disaggregation, regions: Regions) -> pd.Series | None:
    """The estimates by the keys of another map, or None unless all its regions are among the districts."""
    own = breakdown.regions
    position = {plain_key(key): at for at, key in enumerate(own.keys)}
    found = [position.get(plain_key(key), -1) for key in regions.keys]
    apart_km = np.linalg.norm(own.positions_km[found] - regions.positions_km, axis=1)
    if -1 in found or np.median(apart_km) > _SAME_PLACE_KM:
        return None
    return pd.Series(breakdown.estimates["estimate"].to_numpy()[found], index=regions.covariates.index)
