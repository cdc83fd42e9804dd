"""Each method on each fold: impute without the hidden regions, keep the draws, and note what was left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, enumeration, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.models.cpd import linked_cells
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.prices import thresholds_of
from krimi_engine.imputation.prepared.review import reviewed
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel.workers import Cores, Workers, interpreter_bound, single_threaded_blas
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey, group_numbers
from krimi_engine.survey.screening import screen
from krimi_engine.validation.baselines import BASELINES, CARRY_FORWARD, carried_forward, title_of
from krimi_engine.validation.folds import (
    MIN_KNOWN_REGIONS,
    FoldScheme,
    broadly_surveyed,
    draw_cell_folds,
    draw_folds,
    mean_prices,
    without_cells,
    without_regions,
)

_SEEDS = 2**63


@dataclass(frozen=True, eq=False)
class ValidationPlan:
    """What all folds share. `prices` is (product, region), NaN where unobserved."""

    survey: Survey
    options: Options
    fold_scheme: FoldScheme
    prices: Floats
    folds: tuple[Integers, ...]
    # Where single cells are hidden, each one's fold as (product, region); every fold then has all regions.
    cell_folds: Integers | None = None

    @property
    def baselines(self) -> list[str]:
        """Prices can be carried forward only where a hidden region keeps its past."""
        keeps_past = self.survey.history is not None and self.fold_scheme.scheme in ("latest", "cells")
        usable = {CARRY_FORWARD: keeps_past, "inverse-distance": self.survey.regions.has_map}
        return [name for name in BASELINES if usable.get(name, True)]

    @property
    def methods(self) -> list[str]:
        """Those that can predict what is hidden."""
        return [
            name for name, method in METHODS.items() if method.covers_the_map or self.cell_folds is not None
        ]


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One entry for each hidden price whose product passed screening and is left in enough regions."""

    products: Integers
    regions: Integers
    # (imputation, entry)
    draws: Floats
    # The product's mean price in the regions that were not hidden.
    known_mean: Floats
    warnings: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class MethodResult:
    """A result for each fold, or else the `refusal` of a method that cannot run."""

    method: str
    folds: tuple[FoldResult, ...] = ()
    refusal: Message | None = None


def plan_validation(survey: Survey, options: Options, fold_scheme: FoldScheme) -> ValidationPlan:
    if fold_scheme.scheme == "blocks" and not survey.regions.has_map:
        raise InputError(
            Message(
                "This survey has no map, so no part of one can be hidden. Change {setting}.",
                setting=Setting("hide"),
            )
        )
    if fold_scheme.scheme == "latest" and len(survey.periods) <= fold_scheme.lapse:
        raise InputError(
            Message(
                "Hiding the last {lapse} periods needs a file with more than that, and this one has {count}. "
                "Hide fewer ({setting}), or whole regions.",
                lapse=fold_scheme.lapse,
                count=len(survey.periods),
                setting=Setting("lapse"),
            )
        )
    survey, notes = reviewed(survey, options)
    survey, options = (
        replace(survey, notes=(*survey.notes, *notes)),
        replace(options, leave_out=(), confirm=()),
    )
    prices = mean_prices(survey, options)
    observed = np.isfinite(prices)
    if fold_scheme.scheme == "cells":
        cells = draw_cell_folds(observed, fold_scheme)
        everywhere = (np.flatnonzero(observed.any(axis=0)),) * (cells.max() + 1)
        return ValidationPlan(survey, options, fold_scheme, prices, everywhere, cells)
    broad = broadly_surveyed(observed, survey.basket["weight"].to_numpy(dtype=float))
    folds = draw_folds(survey.regions.positions_km, np.asarray(observed.any(axis=0)), broad, fold_scheme)
    return ValidationPlan(survey, options, fold_scheme, prices, tuple(folds))


def cross_validate_methods(
    plan: ValidationPlan, methods: Sequence[str], workers: Workers, progress: Progress = silent
) -> tuple[MethodResult, ...]:
    """Every fold of every method or baseline is a piece of work of its own."""
    pieces = list(product(methods, range(len(plan.folds))))
    outcomes: dict[str, list[FoldResult | Message]] = {method: [] for method in methods}
    with single_threaded_blas():
        for done, outcome in enumerate(workers.map(_fold_or_refusal, plan, pieces)):
            outcomes[pieces[done][0]].append(outcome)
            progress((done + 1) / len(pieces))
    return tuple(_check(method, found) for method, found in outcomes.items())


def run_fold(plan: ValidationPlan, method: str, fold: int) -> FoldResult:
    hidden, scheme = plan.folds[fold], plan.fold_scheme
    # The fit is handed this survey and the options, and nothing else of the plan.
    if plan.cell_folds is None:
        rest = without_regions(plan.survey, hidden, scheme.lapse if scheme.scheme == "latest" else None)
    else:
        rest = without_cells(plan.survey, plan.cell_folds == fold)
    options = replace(plan.options, method=method, periods=None, seed=(plan.options.seed + fold + 1) % _SEEDS)
    notes: tuple[Note, ...] = ()
    if method not in (*BASELINES, *plan.methods):
        raise InputError(
            Message(
                "It says nothing about a hidden region. Hide single products ({cells}).",
                cells=Setting("hide", "cells"),
            )
        )
    if method in BASELINES:
        kept, draws = _by_baseline(rest, options, hidden)
    else:
        imputation = run_imputation(rest, options, Cores(1))
        kept, draws, notes = imputation.basket.index, imputation.prices[:, :, hidden], imputation.notes
    products = plan.survey.basket.index.get_indexer(kept)
    known = mean_prices(rest, options)[rest.basket.index.get_indexer(kept)]
    enough = np.isfinite(known).sum(axis=1, keepdims=True) >= MIN_KNOWN_REGIONS
    scored = enough & np.isfinite(plan.prices[products][:, hidden])
    if plan.cell_folds is not None:
        # All methods are scored on the cells that CPD can fill.
        linked = linked_cells(np.isfinite(known), group_numbers(plan.survey.basket)[products])
        scored &= (linked & (plan.cell_folds[products] == fold))[:, hidden]
    row, column = np.nonzero(scored)
    warnings = tuple(note for note in notes if note.warning)
    return FoldResult(
        products[row], hidden[column], draws[row, :, column].T, np.nanmean(known, axis=1)[row], warnings
    )


@interpreter_bound
def _fold_or_refusal(plan: ValidationPlan, piece: tuple[str, int]) -> FoldResult | Message:
    try:
        return run_fold(plan, *piece)
    except InputError as error:
        return error.message


def _check(method: str, outcomes: list[FoldResult | Message]) -> MethodResult:
    for outcome in outcomes:
        if isinstance(outcome, Message):
            return MethodResult(method, refusal=outcome)
    return MethodResult(method, tuple(outcome for outcome in outcomes if isinstance(outcome, FoldResult)))


def _by_baseline(survey: Survey, options: Options, hidden: Integers) -> tuple[pd.Index, Floats]:
    """Baselines get the products that the methods get, so that all are scored on the same prices."""
    cells = Cells.of(survey)
    screening, _ = screen(survey.basket, cells, thresholds_of(options))
    kept = np.asarray(screening["status"] != "removed")
    known = mean_prices(survey, options)[kept][:, cells.surveyed]
    positions_km = survey.regions.positions_km
    distances = distances_km(positions_km[cells.surveyed], positions_km[hidden])
    predicted = BASELINES[options.method].predict(known, distances)
    if options.method == CARRY_FORWARD and survey.history is not None:
        carried = carried_forward(survey, survey.basket[kept], options)[:, hidden]
        predicted = np.where(np.isnan(carried), predicted, carried)
    return survey.basket.index[kept], predicted[:, None]


_FEW_REGIONS = 30


def validation_notes(
    plan: ValidationPlan, checks: Sequence[MethodResult], chosen: Mask, scored: int, indexed: Integers
) -> Iterator[Note]:
    """`scored` prices of the `chosen` products were compared, and the index of the `indexed` regions."""
    yield from (*plan.survey.notes, *plan.survey.regions.notes)
    yield from _scope_notes(plan, chosen, scored, indexed)
    yield from _setting_notes(plan)
    for check in checks:
        if check.refusal:
            message = Message(
                "{method} was left out: {reason}", method=title_of(check.method), reason=check.refusal
            )
            yield Note("method-left-out", message, warning=True)
    yield from _fold_warnings(checks)


def _scope_notes(plan: ValidationPlan, chosen: Mask, scored: int, indexed: Integers) -> Iterator[Note]:
    observed = np.isfinite(plan.prices[chosen])
    if scored < observed.sum() and plan.cell_folds is not None:
        message = Message(
            "{left:,} of {all:,} regional prices are not scored: once hidden, no other quote of "
            "their group linked them, or their product was left in fewer than {fewest} regions.",
            left=observed.sum() - scored,
            all=observed.sum(),
            fewest=MIN_KNOWN_REGIONS,
        )
        yield Note("prices-not-scored", message)
    elif scored < observed.sum():
        message = Message(
            "{left:,} of {all:,} regional prices are not scored: without the hidden regions their product "
            "failed screening, or was left in fewer than {fewest} regions.",
            left=observed.sum() - scored,
            all=observed.sum(),
            fewest=MIN_KNOWN_REGIONS,
        )
        yield Note("prices-not-scored", message)
    thin = np.setdiff1d(np.flatnonzero(observed.any(axis=0)), indexed)
    if len(thin):
        message = Message(
            "These regions cover too little of the basket for an index, so only their prices are scored: "
            "{names}.",
            names=listing(np.array(plan.survey.regions.names)[thin], most=3),
        )
        yield Note("thin-regions", message)
    if len(indexed) < _FEW_REGIONS:
        message = Message(
            "The index scores rest on {count} regions, so each region moves a coverage by {step:.0f} "
            "percentage points.",
            count=len(indexed),
            step=100 / len(indexed),
        )
        yield Note("few-regions", message)


def _setting_notes(plan: ValidationPlan) -> Iterator[Note]:
    if plan.survey.modelled:
        message = Message(
            "Modelled products are not imputed and may rest on the hidden regions, so they are not "
            "scored: {names}.",
            names=listing(product.product for product in plan.survey.modelled),
        )
        yield Note("modelled-not-validated", message)
    if plan.options.elementary.startswith("kriged"):
        message = Message(
            "Imputed prices are compared with the mean of a hidden region's quotes, not with a kriged price."
        )
        yield Note("compared-with-means", message)


def _fold_warnings(checks: Sequence[MethodResult]) -> Iterator[Note]:
    """One note for each kind of warning, with its first case as the example."""
    cases: dict[str, list[tuple[str, Note]]] = {}
    for check in checks:
        for fold in check.folds:
            for note in fold.warnings:
                cases.setdefault(note.code, []).append((check.method, note))
    for code, found in cases.items():
        message = Message(
            "With regions hidden, {methods} warned, for example: {warning}",
            methods=enumeration([title_of(name) for name in dict.fromkeys(name for name, _ in found)]),
            warning=found[0][1].message,
        )
        yield Note(f"fold-{code}", message)
