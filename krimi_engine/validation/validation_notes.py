"""What a validation decided by itself, and what it could not score."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Integers, Mask
from krimi_engine.core.messages import Message, enumeration, listing
from krimi_engine.core.notes import Note
from krimi_engine.validation.cross_validation import MethodResult, ValidationPlan
from krimi_engine.validation.folds import MIN_KNOWN_REGIONS
from krimi_engine.validation.titles import title_of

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


def price_verdict(scores: pd.DataFrame) -> Note:
    """Each hidden cell informs the other folds, so over all folds a region's own mean returns exactly."""
    best, second = (row for _, row in scores.nsmallest(2, "price_rmse").iterrows())
    message = Message(
        "With single products hidden, the index scores flatter a method that copies a region's mean, such "
        "as CPD. Judge by the prices: {best} misses them by {error:.1f} %, and {second} by {next:.1f} %.",
        best=title_of(best["method"]),
        error=best["price_rmse"],
        second=title_of(second["method"]),
        next=second["price_rmse"],
    )
    return Note("judge-by-prices", message, warning=True)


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
