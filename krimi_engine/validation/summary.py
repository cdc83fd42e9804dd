"""A validation in words, and as text for the terminal."""

from collections.abc import Collection
from itertools import takewhile

import pandas as pd
from scipy.special import bdtr

from krimi_engine.core.messages import Message, Plural, enumeration, joined
from krimi_engine.imputation.methods import METHODS, recommendation
from krimi_engine.imputation.options import Options
from krimi_engine.validation.baselines import title_of
from krimi_engine.validation.cross_validation import ValidationPlan
from krimi_engine.validation.run import WholeMaps
from krimi_engine.validation.scores import LEVEL
from krimi_engine.validation.scoring import Validation

_UNLIKELY = 0.025
_SCORE_COLUMNS = {
    "index_crps": ("CRPS", ".2f"),
    "index_rmse": ("RMSE", ".2f"),
    "index_coverage": ("coverage", ".0%"),
    "index_width": ("width", ".2f"),
    "price_crps": ("CRPS", ".2f"),
    "price_rmse": ("RMSE", ".2f"),
    "price_coverage": ("coverage", ".0%"),
    "price_width": ("width", ".1f"),
}
_TRUTH_COLUMNS = {
    "index_rmse": ("RMSE", ".2f"),
    "rank_correlation": ("rank correlation", ".2f"),
    "coverage": ("coverage", ".0%"),
    "width": ("width", ".2f"),
}


def procedure(plan: ValidationPlan) -> Message:
    if plan.cell_folds is not None:
        return Message(
            "The {cells:,} surveyed prices of a product in a region were hidden in {folds} "
            "folds, and each time estimated from the rest.",
            cells=int((plan.cell_folds >= 0).sum()),
            folds=len(plan.folds),
        )
    manner = {
        "random": Message("at random"),
        "blocks": Message("in blocks of neighbours"),
        "latest": Plural(
            "for their last period", "for their last {count} periods", count=plan.fold_scheme.lapse
        ),
    }
    return Message(
        "The {regions:,} regions with quotes were hidden {manner}, in {folds} folds, and each time estimated "
        "from the rest.",
        regions=sum(len(fold) for fold in plan.folds),
        manner=manner[plan.fold_scheme.scheme],
        folds=len(plan.folds),
    )


def estimate_finding(validation: Validation) -> Message:
    """Whose estimates are closest, leaving the intervals aside."""
    verdict, errors = validation.closest, validation.scores.set_index("method")["index_rmse"]
    # A few huge misses make a far worse method look tied. That holds only if all closer ones are tied too.
    tied = list(takewhile(verdict.tied.__contains__, verdict.gaps.index[1:]))
    # One extreme region can hide any lead in squared errors, so the error score must agree.
    if all("mean" in (each.best, *each.tied) for each in (verdict, validation.verdict)):
        judgement = Message("No method is clearly closer than the plain mean.")
    elif tied:
        judgement = Message("Within chance of it: {others}.", others=enumeration([*map(title_of, tied)]))
    else:
        judgement = Message("No other comes within chance of it.")
    return Message(
        "The closest estimates are those of {method}, typically {error:.2f} points off. {judgement}",
        method=title_of(verdict.best),
        error=errors[verdict.best],
        judgement=judgement,
    )


def _held(validation: Validation, method: str) -> pd.Series:
    return validation.regions.loc[validation.regions["method"] == method, "held"]


def too_narrow(validation: Validation, method: str) -> bool:
    """Whether a method's index intervals missed more often than chance explains, by a binomial test."""
    held = _held(validation, method)
    return bool(held.notna().all() and bdtr(int(held.sum()), len(held), LEVEL) < _UNLIKELY)


def recommended(validation: Validation, flawed: Collection[str] = ()) -> str:
    """The default, unless a method whose intervals hold has a clearly better error score on this survey.

    The intervals of the `flawed` are known to be too narrow, even if a small test cannot show it.
    """
    verdict, default = validation.verdict, Options.method
    sound = [
        str(name)
        for name in verdict.gaps.index
        if name in METHODS
        and METHODS[name].multiple
        and name not in flawed
        and not too_narrow(validation, name)
    ]
    keeps_up = default not in verdict.gaps.index or default in (verdict.best, *verdict.tied)
    return verdict.best if sound[:1] == [verdict.best] and not keeps_up else default


def advice(validation: Validation, flawed: Collection[str] = ()) -> Message:
    method = recommended(validation, flawed)
    reason = Message("It did clearly better in this test than the default.")
    if method == Options.method:
        reason = Message("No method whose intervals hold did clearly better in this test.")
    return joined([recommendation(method), reason], " ")


def intervals_that_hold(validation: Validation, flawed: Collection[str] = ()) -> Message:
    with_intervals = [name for name in validation.scores["method"] if _held(validation, name).notna().all()]
    holding, narrow = (
        [
            title_of(name)
            for name in with_intervals
            if (name in flawed or too_narrow(validation, name)) == flag
        ]
        for flag in (False, True)
    )
    parts = [
        Message("The intervals of **{methods}** hold.", methods=enumeration(holding))
        if holding
        else Message("No method's intervals hold.")
    ]
    parts += [Message("Those of {methods} are too narrow.", methods=enumeration(narrow))] if narrow else []
    return joined(parts, " ")


def interval_finding(validation: Validation, method: str) -> Message:
    held = _held(validation, method)
    if held.isna().any():
        return Message(
            "{method} gives one figure for each region, and no range for how wrong it may be.",
            method=title_of(method),
        )
    hits, count = int(held.sum()), len(held)
    if too_narrow(validation, method):
        judgement = Message("they are too narrow")
    elif bdtr(count - hits, count, 1 - LEVEL) < _UNLIKELY:
        judgement = Message("they are wider than they need be")
    else:
        judgement = Message("the gap to 90 % could be chance")
    return Message(
        "The 90 % intervals of {method} held the observed index in {hits:,} of {count:,} hidden regions "
        "({percent:.0f} %): {judgement}.",
        method=title_of(method),
        hits=hits,
        count=count,
        percent=100 * hits / count,
        judgement=judgement,
    )


def summary_text(validation: Validation, maps: WholeMaps) -> str:
    parts = []
    scores = _table(validation.scores, _SCORE_COLUMNS)
    heading = scores.splitlines()[0]
    targets = (
        "Index, in points".ljust(heading.rindex("CRPS") - heading.index("CRPS"))
    ) + "Prices, in per cent"
    parts.append(
        f"{procedure(validation.plan)}\nLower CRPS and RMSE are better. Coverage should be near 90 %.\n\n"
        f"{' ' * heading.index('CRPS')}{targets}\n{scores}"
    )
    patterns = validation.patterns
    if validation.plan.survey.regions.has_map:
        parts.append(
            f"Likeness of the hidden regions' index within {patterns.layout.neighbour_km:,.0f} km:\n"
            + _table(
                patterns.moran,
                {"moran_i": ("Moran's I", ".2f"), "low": ("5 %", ".2f"), "high": ("95 %", ".2f")},
            )
        )
    if maps.truth is not None:
        parts.append(
            "Against the true index, with nothing hidden. Coverage should be near 95 %:\n"
            + _table(maps.truth, _TRUTH_COLUMNS)
        )
    return "\n\n".join(parts)


def _table(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> str:
    names = ["", *table["method"]]
    lines = [name.ljust(max(map(len, names))) for name in names]
    for column, (heading, spec) in columns.items():
        cells = [heading, *("-" if pd.isna(value) else format(value, spec) for value in table[column])]
        lines = [f"{line}  {cell:>{max(map(len, cells))}}" for line, cell in zip(lines, cells, strict=True)]
    return "\n".join(lines)
