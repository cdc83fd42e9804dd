"""The folds of several methods, scored for a choice of groups and weights. See docs/validation.md."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.imputation.methods import METHODS
from krimi_engine.indices.choice import chosen_products, product_weights
from krimi_engine.indices.options import IndexChoice
from krimi_engine.validation.baselines import BASELINES, title_of
from krimi_engine.validation.cross_validation import (
    FoldResult,
    MethodResult,
    ValidationPlan,
    validation_notes,
)
from krimi_engine.validation.folds import MIN_KNOWN_REGIONS, broadly_surveyed
from krimi_engine.validation.scores import (
    LEVELS,
    Scored,
    Verdict,
    judge,
    root_mean_square,
    score,
    with_own_spread,
)
from krimi_engine.validation.structure import Patterns, lay_out, structure_of

_MIN_INDICES = 3


@dataclass(frozen=True, eq=False)
class _Evidence:
    """One method's hidden prices of the chosen products, as 100 times their logarithm, and its indices.

    There is an index for each region in each fold that hides prices of it. A hidden price informs the other
    folds, so an index over all folds would reward a method that hands a region's own mean back.
    """

    entries: FoldResult
    price: Scored
    index_regions: Integers
    index_folds: Integers
    index_draws: Floats
    index: Scored

    @property
    def targets(self) -> dict[str, Scored]:
        return {"index": self.index, "price": self.price}


@dataclass(frozen=True, eq=False)
class Validation:
    """Of `choice` the groups and weights matter."""

    plan: ValidationPlan
    checks: tuple[MethodResult, ...]
    choice: IndexChoice = field(default_factory=IndexChoice)

    def __post_init__(self) -> None:
        refusals = [check.refusal for check in self.checks if check.method not in BASELINES]
        if refusals and all(refusals):
            message = Message("With some regions hidden, no method could run: {reason}", reason=refusals[0])
            raise InputError(message)

    def scored(self) -> "Validation":
        """Itself with the scoring done, so that a cache sees its full size."""
        _ = self._evidence
        return self

    @cached_property
    def _evidence(self) -> dict[str, _Evidence]:
        return {check.method: _weigh(self.plan, check, self.choice) for check in self.checks if check.folds}

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        first = next(iter(self._evidence.values()))
        chosen = chosen_products(self.plan.survey.basket, self.choice)
        scope = (chosen, len(first.entries.regions), np.unique(first.index_regions))
        return tuple(validation_notes(self.plan, self.checks, *scope))

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The observed and the imputed index of each hidden region, by each method."""
        tables = [
            self._places(method, found.index_regions, found.index_folds).assign(**found.index.columns())
            for method, found in self._evidence.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def prices(self, method: str) -> pd.DataFrame:
        """The same for each hidden regional price. Its `error` and `crps` are in per cent."""
        found = self._evidence[method]
        table = self._places(method, found.entries.regions, _folds_of(self.plan, found.entries)).assign(
            product=self.plan.survey.basket.index[found.entries.products],
            known_mean=found.entries.known_mean,
            **found.price.columns(),
        )
        amounts = ["observed", "imputed", "lower", "upper"]
        table[amounts] = np.exp(table[amounts] / 100)
        return table

    def errors_on_map(self, method: str) -> pd.DataFrame:
        """Each region's `index` error and mean `price` error, in the map's order; NaN where not scored."""
        index = self.regions[self.regions["method"] == method].groupby("region")["error"].mean()
        errors = {"index": index, "price": self.prices(method).groupby("region")["error"].mean()}
        return pd.DataFrame(errors, index=list(self.plan.survey.regions.keys))

    @cached_property
    def verdict(self) -> Verdict:
        crps = pd.DataFrame({method: found.index.crps for method, found in self._evidence.items()})
        return self._judged(crps)

    @cached_property
    def closest(self) -> Verdict:
        """On the squared error of the estimates alone, whatever their intervals."""
        errors = {
            method: found.index.estimate - found.index.observed for method, found in self._evidence.items()
        }
        return self._judged(pd.DataFrame(errors) ** 2)

    def _judged(self, losses: pd.DataFrame) -> Verdict:
        first = next(iter(self._evidence.values()))
        blocks = {"blocks": first.index_folds, "cells": first.index_regions}.get(self.plan.fold_scheme.scheme)
        titles = {method: title_of(method) for method in self._evidence}
        return judge(losses, titles, blocks)

    @property
    def imputations(self) -> int:
        return max(len(found.entries.draws) for found in self._evidence.values())

    @property
    def best_method(self) -> str:
        """The best one that is no baseline."""
        return next(str(name) for name in self.verdict.gaps.index if name not in BASELINES)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per method, best first."""
        rows = [
            {"method": method, "baseline": method in BASELINES}
            | {
                f"{target}_{measure}": value
                for target, scored in self._evidence[method].targets.items()
                for measure, value in _measures(scored).items()
            }
            for method in self.verdict.gaps.index
        ]
        return pd.DataFrame(rows).join(self.verdict.gaps, on="method")

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """How often intervals of each `nominal` level held the observed value, for methods that have any."""
        tables = [
            pd.DataFrame({"method": method, "nominal": LEVELS}).assign(
                **{
                    target: scored.covered.mean(axis=1, dtype=float)
                    for target, scored in found.targets.items()
                }
            )
            for method, found in self._evidence.items()
        ]
        return pd.concat(tables).dropna().reset_index(drop=True)

    @cached_property
    def patterns(self) -> Patterns:
        """Each method's index of the hidden regions, beside what was observed in the very same regions."""
        first, regions = next(iter(self._evidence.values())), self.plan.survey.regions
        places, once = np.unique(first.index_regions, return_index=True)
        positions_km = regions.positions_km[places]
        layout = lay_out(positions_km, np.ones(len(positions_km), dtype=bool))
        structures = {
            method: structure_of(self._evidence[method].index_draws[:, once], layout.observed, layout)
            for method in METHODS
            if method in self._evidence
        }
        return Patterns(layout, first.index.observed[once], structures)

    def _places(self, method: str, positions: Integers, folds: Integers) -> pd.DataFrame:
        regions = self.plan.survey.regions
        keys, names = pd.Index(regions.keys)[positions], pd.Index(regions.names)[positions]
        return pd.DataFrame({"method": method, "fold": folds + 1, "region": keys, "name": names})


def _weigh(plan: ValidationPlan, check: MethodResult, choice: IndexChoice) -> _Evidence:
    basket = plan.survey.basket
    entries = _chosen_entries(check.folds, basket, choice)
    observed = plan.prices[entries.products, entries.regions]
    weights = product_weights(basket, choice)
    # The units are numbered region by region, and in each fold by fold.
    count = len(plan.folds)
    unit = entries.regions * count + _folds_of(plan, entries)
    covered = np.bincount(unit, weights[entries.products], plan.prices.shape[1] * count)
    indexed = np.flatnonzero(
        broadly_surveyed(np.isfinite(plan.prices), weights).repeat(count) & (covered > 0)
    )
    regions, folds = np.divmod(indexed, count)
    if len(set(regions)) < _MIN_INDICES:
        raise _nothing_to_compare()

    def index_of(prices: Floats) -> Floats:
        """Over the products observed in a region, each relative to its mean in the known regions."""
        points = 100 * weights[entries.products] * prices / entries.known_mean
        return np.asarray(np.bincount(unit, points, len(covered))[indexed] / covered[indexed])

    price = score(100 * np.log(entries.draws), 100 * np.log(observed))
    draws = np.array([index_of(draw) for draw in entries.draws])
    index = score(draws, index_of(observed))
    if len(draws) == 1:
        price = with_own_spread(price, entries.regions, entries.products)
        index = with_own_spread(index, regions, np.zeros_like(indexed))
    return _Evidence(entries, price, regions, folds, draws, index)


def _folds_of(plan: ValidationPlan, entries: FoldResult) -> Integers:
    if plan.cell_folds is not None:
        return np.asarray(plan.cell_folds[entries.products, entries.regions])
    numbers = np.zeros(len(plan.survey.regions), dtype=int)
    for number, fold in enumerate(plan.folds):
        numbers[fold] = number
    return numbers[entries.regions]


def _chosen_entries(folds: tuple[FoldResult, ...], basket: pd.DataFrame, choice: IndexChoice) -> FoldResult:
    products, regions, draws, known_mean = (
        np.hstack([getattr(fold, name) for fold in folds])
        for name in ("products", "regions", "draws", "known_mean")
    )
    chosen = chosen_products(basket, choice)[products]
    return FoldResult(products[chosen], regions[chosen], draws[:, chosen], known_mean[chosen], ())


def _measures(scored: Scored) -> dict[str, float]:
    columns = scored.columns()
    return {
        "crps": float(columns["crps"].mean()),
        "rmse": root_mean_square(columns["error"]),
        "bias": float(columns["error"].mean()),
        "coverage": float(columns["held"].mean(dtype=float)),
        "width": float((scored.upper - scored.lower).mean()),
    }


def _nothing_to_compare() -> InputError:
    return InputError(
        Message(
            "Too few hidden regions have a chosen product that passes screening and is quoted in {fewest} "
            "other regions. Choose more groups, use more folds, switch screening off, or add quotes.",
            fewest=MIN_KNOWN_REGIONS,
        )
    )
