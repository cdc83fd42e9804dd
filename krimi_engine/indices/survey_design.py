"""Where to survey next: the regions whose prices would tell most about the whole map."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, even_subsample
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.choice import region_weights
from krimi_engine.indices.inference import before_rebasing
from krimi_engine.indices.lowe import lowe_index
from krimi_engine.indices.map_errors import MapErrors
from krimi_engine.indices.result import IndexResult
from krimi_engine.survey.cells import counts_as_surveyed

MIN_IMPUTATIONS = 5
MAX_DESIGN_SIZE = 10
# On a larger map, this many evenly chosen regions stand for the whole.
_MAX_TARGET_REGIONS = 1000
_RANDOM_DESIGNS = 200
_HALVES, _HALVES_ON_LARGE_MAPS = 12, 4
# The leader is the luckiest of many, so a rival is within reach at more than two standard errors.
_TIE_ERRORS = 3.0
_PRICES_AT_ONCE = 25_000_000


@dataclass(frozen=True, eq=False)
class SurveyAdvice:
    """A `cut` is a variance reduction: the expected fall in the sum of all total variances, as a share.

    `ranking` has a row per unsurveyed region, best first: `name`, the `cut` if it alone is surveyed, and the
    part of it that falls `elsewhere`. `plan` is the greedy design, in which each region is the best given
    those before it: `name`, the `cut` of the design up to that row, and `as_good`: the names of those that
    another set of imputations could put in its place.
    """

    ranking: pd.DataFrame
    plan: pd.DataFrame
    errors: MapErrors
    total_variance: float


@dataclass(frozen=True)
class AdviceCheck:
    """Variance reductions on simulated maps: for the design, random regions and the last of the ranking."""

    expected: float
    planned: float
    random: float
    last: float
    # The share of random choices that did worse than the design.
    beaten: float


def advise_survey(result: IndexResult) -> SurveyAdvice:
    """Surveying region c reveals its level, which takes Cov(r, c)² / Var(c) off the variance of each r."""
    regions = result.survey.regions
    coverage = _surveyable_weights(result) @ result.imputation.observed
    draws = _surveyable_index(result, result.imputation)
    candidates = np.flatnonzero(~counts_as_surveyed(coverage))
    _check_possible(result, draws, candidates)
    reference = region_weights(regions, result.choice)
    if not regions.has_map:
        raise InputError(
            Message("This advice rests on which regions are near each other, and the survey has no map.")
        )
    errors = MapErrors(draws, coverage, reference, regions.positions_km, _standardised_covariates(result))
    # The total variance, with the candidates' noisy between part replaced by the steadier one of `errors`.
    total = float(before_rebasing(result).pooled.total.sum())
    total += float((errors.index_variances - draws.var(axis=0, ddof=1))[candidates].sum())

    search = _GreedyDesign(errors, candidates)
    in_itself, elsewhere = search.reductions()
    ranking = pd.DataFrame(
        {
            "name": np.array(regions.names)[candidates],
            "cut": (in_itself + elsewhere) / total,
            "elsewhere": elsewhere / total,
        },
        index=pd.Index(np.array(regions.keys)[candidates], name="region"),
    )
    chosen: list[int] = []
    reductions, by_step = [], []
    while len(chosen) < MAX_DESIGN_SIZE and (scores := np.add(*search.reductions())).any():
        chosen.append(int(scores.argmax()))
        reductions.append(scores.max())
        by_step.append(scores)
        search.condition_on(chosen[-1])
    halves = [_GreedyDesign(errors.from_some(rows), candidates) for rows in _halves(len(draws), len(regions))]
    as_good = [tuple(ranking["name"].iloc[rivals]) for rivals in _rivals(np.array(by_step), chosen, halves)]
    plan = ranking.iloc[chosen][["name"]].assign(cut=np.cumsum(reductions) / total, as_good=as_good)
    return SurveyAdvice(ranking.sort_values("cut", ascending=False), plan, errors, total)


def _halves(imputations: int, regions: int) -> list[Integers]:
    """Random halves scatter around the whole set as other whole sets would around the truth."""
    rng, count = (
        np.random.default_rng(0),
        _HALVES if regions <= _MAX_TARGET_REGIONS else _HALVES_ON_LARGE_MAPS,
    )
    return [rng.permutation(imputations)[: max(imputations // 2, 3)] for _ in range(count)]


def _rivals(scores: Floats, chosen: list[int], halves: list["_GreedyDesign"]) -> Iterator[Integers]:
    """For each step of (step, candidate) `scores`, those whose lag behind the chosen one could be luck."""
    for of_step, best in zip(scores, chosen, strict=True):
        repeated = np.array([np.add(*half.reductions()) for half in halves])
        error = np.std(repeated - repeated[:, [best]], axis=0, ddof=1)
        order = np.argsort(-of_step, kind="stable")
        yield order[
            ((of_step[best] - of_step <= _TIE_ERRORS * error) & (of_step > 0))[order] & (order != best)
        ]
        for half in halves:
            half.condition_on(best)


class _GreedyDesign:
    """What each candidate would still reveal after some have been surveyed: a pivoted Cholesky factor."""

    def __init__(self, errors: MapErrors, candidates: Integers) -> None:
        self._errors, self._candidates = errors, candidates
        self._everywhere = np.arange(len(errors.variances))
        self._targets = even_subsample(self._everywhere, _MAX_TARGET_REGIONS)
        self._variances = errors.variances[candidates]
        self._with_own_index = self._variances - errors.with_mean[candidates]
        self._with_targets = errors.with_index(candidates, self._targets)
        self._factor = np.zeros((len(candidates), 0))
        self._index_factor = np.zeros((len(self._everywhere), 0))

    def reductions(self) -> tuple[Floats, Floats]:
        """The variance that each candidate would remove in itself, and in all other regions."""
        remaining = np.where(
            self._variances > 1e-9 * self._errors.variances[self._candidates], self._variances, np.inf
        )
        is_other = self._candidates[:, None] != self._targets
        others = (self._with_targets**2).sum(axis=1, where=is_other) / is_other.sum(axis=1)
        return self._with_own_index**2 / remaining, (len(self._everywhere) - 1) * others / remaining

    def condition_on(self, candidate: int) -> None:
        region, earlier, scale = (
            self._candidates[[candidate]],
            self._factor[candidate],
            self._variances[candidate] ** 0.5,
        )
        revealed = (self._errors.covariance(region, self._candidates)[0] - self._factor @ earlier) / scale
        corrected = (
            self._errors.with_index(region, self._everywhere)[0] - self._index_factor @ earlier
        ) / scale
        self._variances = self._variances - revealed**2
        self._with_own_index = self._with_own_index - revealed * corrected[self._candidates]
        self._with_targets = self._with_targets - np.outer(revealed, corrected[self._targets])
        self._factor = np.column_stack([self._factor, revealed])
        self._index_factor = np.column_stack([self._index_factor, corrected])


def check_advice(result: IndexResult, advice: SurveyAdvice, count: int, truths: Floats) -> AdviceCheck:
    """Try the first `count` regions of the design on `fresh_maps`, which the advice has never seen.

    Each stands for the truth once: the regions' values are revealed, the rest of the map is corrected as the
    advice expects, and the fall in squared error is measured.
    """
    true_errors = truths - truths.mean(axis=0)
    errors = advice.errors
    revealed = errors.against_known(true_errors)
    keys = pd.Index(result.survey.regions.keys)
    ranked, planned = keys.get_indexer(advice.ranking.index), keys.get_indexer(advice.plan.index[:count])

    def variance_reduction(surveyed: Integers) -> float:
        with_index = errors.with_index(surveyed, np.arange(len(keys)))
        correction = np.linalg.lstsq(errors.covariance(surveyed, surveyed), with_index, rcond=1e-9)[0]
        remaining = true_errors - revealed[:, surveyed] @ correction
        return float(
            ((true_errors**2).sum() - (remaining**2).sum()) / (len(true_errors) - 1) / advice.total_variance
        )

    rng = np.random.default_rng(result.imputation.options.seed)
    at_random = np.array(
        [variance_reduction(rng.choice(ranked, len(planned), replace=False)) for _ in range(_RANDOM_DESIGNS)]
    )
    found = variance_reduction(planned)
    return AdviceCheck(
        expected=float(advice.plan["cut"].iloc[len(planned) - 1]),
        planned=found,
        random=float(at_random.mean()),
        last=variance_reduction(ranked[-len(planned) :]),
        beaten=float((at_random < found - 1e-12).mean()),
    )


def fresh_maps(result: IndexResult, maps: int = 200, progress: Progress = silent) -> Floats:
    """The index of new imputations with other seeds, as (map, region)."""
    options = result.imputation.options
    runs = ceil(maps * result.imputation.prices[:, 0].size / _PRICES_AT_ONCE)
    found = []
    for run in range(runs):
        fresh = replace(options, m=ceil(maps / runs), seed=options.seed ^ (run + 1))
        imputation = run_imputation(
            result.survey, fresh, progress=stage(progress, run / runs, (run + 1) / runs)
        )
        found.append(_surveyable_index(result, imputation))
    return np.concatenate(found)


def _surveyable_weights(result: IndexResult) -> Floats:
    """The weights without modelled products, about which a price survey would reveal nothing."""
    modelled = [product.product for product in result.survey.modelled]
    return np.asarray(result.weights * ~result.imputation.basket.index.isin(modelled))


def _surveyable_index(result: IndexResult, imputation: Imputation) -> Floats:
    reference = region_weights(result.survey.regions, result.choice)
    return lowe_index(imputation.prices, _surveyable_weights(result), reference)[0]


def _standardised_covariates(result: IndexResult) -> Floats:
    regions, asked = result.survey.regions, result.imputation.options.covariates
    names = regions.default_covariates if asked is None else asked
    table = regions.covariates if names is None else regions.covariates.filter(items=names)
    return np.asarray(((table - table.mean()) / table.std()).fillna(0.0), dtype=float)


def _check_possible(result: IndexResult, draws: Floats, candidates: Integers) -> None:
    if not len(candidates):
        raise InputError(
            Message(
                "Every region already has surveyed prices for most of the basket, so none is left to add."
            )
        )
    if result.imputation.m < MIN_IMPUTATIONS:
        raise InputError(
            Message(
                "The advice rests on how several plausible maps differ, and this run has only {count}. "
                "Choose a method that draws several, and set {m} to {least} or more.",
                count=result.imputation.m,
                m=Setting("m"),
                least=MIN_IMPUTATIONS,
            )
        )
    if np.ptp(draws[:, candidates], axis=0).max() < 1e-9:
        raise InputError(
            Message("The chosen products cost the same everywhere, so a survey would add nothing.")
        )
