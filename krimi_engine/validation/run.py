"""A whole validation in one call, with the methods' whole maps beside their hidden regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.imputation.methods import METHODS, method_named
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.parallel.workers import Cores, Workers, interpreter_bound, single_threaded_blas
from krimi_engine.survey.model import Survey, check_groups
from krimi_engine.validation.baselines import TRUTH
from krimi_engine.validation.cross_validation import cross_validate_methods, plan_validation
from krimi_engine.validation.folds import FoldScheme, broadly_surveyed
from krimi_engine.validation.scores import MIN_DRAWS, against_truth, has_truth, true_index
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.structure import DistanceClasses, Patterns, SpatialPattern, lay_out, structure_of

_MIN_REGIONS = 3


@dataclass(frozen=True, eq=False)
class WholeMap:
    """What is kept of one method's result. The last two exist only where the true prices are known."""

    layout: DistanceClasses
    # The regions without an index of their own, or all if there are hardly any such.
    estimated: Mask
    # Over the products observed in a region; NaN where there are none.
    observed_index: Floats
    structure: SpatialPattern
    true_index: Floats | None
    truth_scores: dict[str, float] | None


def whole_map(result: IndexResult) -> WholeMap:
    observed, weights = result.imputation.observed, result.weights
    broad = broadly_surveyed(observed, weights)
    if broad.sum() < _MIN_REGIONS:
        raise InputError(
            Message(
                "The chosen groups are quoted in fewer than {fewest} regions, which show no spatial pattern. "
                "Choose more groups.",
                fewest=_MIN_REGIONS,
            )
        )
    layout = lay_out(result.survey.regions.positions_km, broad)
    estimated = ~broad | layout.whole_map
    prices = result.imputation.prices[:, 0] * observed
    with np.errstate(invalid="ignore"):
        relatives = prices / (prices.sum(axis=1) / observed.sum(axis=1))[:, None]
        observed_index = 100 * (weights @ np.nan_to_num(relatives)) / (weights @ observed)
    structure = structure_of(result.draws, layout.imputed, layout)
    truth = (true_index(result), against_truth(result, estimated)) if has_truth(result) else (None, None)
    return WholeMap(layout, estimated, observed_index, structure, *truth)


@dataclass(frozen=True, eq=False)
class WholeMaps:
    """Several methods on one survey, beside its observed regions."""

    methods: Mapping[str, WholeMap]

    @property
    def _first(self) -> WholeMap:
        """The layout, the observed index and the true one are the same for every method."""
        return next(iter(self.methods.values()))

    @property
    def layout(self) -> DistanceClasses:
        return self._first.layout

    @property
    def estimated_count(self) -> int:
        return int(self._first.estimated.sum())

    @cached_property
    def patterns(self) -> Patterns:
        """The truth and each method in the estimated regions, beside the observed regions."""
        first, layout = self._first, self.layout
        structures = {name: found.structure for name, found in self.methods.items()}
        if first.true_index is not None:
            structures = {TRUTH: structure_of(first.true_index[None], layout.imputed, layout), **structures}
        return Patterns(layout, first.observed_index, structures)

    @cached_property
    def truth(self) -> pd.DataFrame | None:
        """Each method against the true index of a simulated survey, best first."""
        rows = [{"method": name, **m.truth_scores} for name, m in self.methods.items() if m.truth_scores]
        return pd.DataFrame(rows).sort_values("index_rmse", ignore_index=True) if rows else None

    @property
    def notes(self) -> tuple[Note, ...]:
        if self.layout.whole_map:
            message = Message(
                "Nearly every region is surveyed, so Moran's I and the variograms with nothing hidden cover "
                "the whole map, and can hardly differ."
            )
            return (Note("structure-of-whole-map", message),)
        used = len(self.layout.observed) + len(self.layout.imputed)
        message = Message(
            "Moran's I and the variograms rest on an even selection of {count:,} regions.", count=used
        )
        return (Note("structure-of-selection", message),) if used < len(self._first.estimated) else ()


def run_validation(
    survey: Survey,
    options: Options,
    fold_scheme: FoldScheme,
    choice: IndexChoice,
    methods: Sequence[str],
    workers: Workers,
    progress: Progress = silent,
) -> tuple[Validation, WholeMaps]:
    """These methods, or else all, beside the baselines. The method named in `options` plays no part."""
    multiple = [name for name in methods or METHODS if method_named(name).multiple]
    if multiple and options.m < MIN_DRAWS:
        raise _too_few_imputations(options.m)
    check_groups(survey, [*(choice.groups or ()), *(group for group, _ in choice.group_weights)])
    plan = plan_validation(survey, options, fold_scheme)
    methods = list(methods or plan.methods)
    share = len(plan.folds) / (len(plan.folds) + 1)
    checks = cross_validate_methods(plan, [*methods, *plan.baselines], workers, stage(progress, 0, share))
    validation = Validation(plan, checks, choice)

    ran = [method for method in methods if method in set(validation.scores["method"])]
    # A method that leaves regions empty has no whole map; alone, it is shown beside that of a regression.
    ran = [method for method in ran if METHODS[method].covers_the_map] or ["regression"]
    maps = {}
    with single_threaded_blas():
        for method, found in zip(ran, workers.map(_whole_map, (survey, options, choice), ran), strict=True):
            maps[method] = found
            progress(share + (1 - share) * len(maps) / len(ran))
    return validation, WholeMaps(maps)


@interpreter_bound
def _whole_map(shared: tuple[Survey, Options, IndexChoice], method: str) -> WholeMap:
    survey, options, choice = shared
    imputation = run_imputation(survey, replace(options, method=method, periods=None), Cores(1))
    return whole_map(compute_index(imputation, choice))


def _too_few_imputations(m: int) -> InputError:
    return InputError(
        Message(
            "A 90 % interval takes at least {fewest} imputations, and {setting} is {m}. Raise it.",
            setting=Setting("m"),
            fewest=MIN_DRAWS,
            m=m,
        )
    )
