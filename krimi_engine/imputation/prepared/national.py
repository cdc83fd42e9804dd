"""Each product's national price over time, linked across gaps and across breaks of currency or pack."""

from dataclasses import dataclass
from math import inf, log

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.options import Pairs
from krimi_engine.imputation.prepared.pooling import group_mean
from krimi_engine.imputation.prepared.visits import nearest_seen
from krimi_engine.io.tables.periods import period_name
from krimi_engine.survey.model import group_numbers
from krimi_engine.survey.products import product_listing

BREAK, NO_BREAK = "yes", "no"
ANSWERS = {BREAK: Message("a change of currency or pack"), NO_BREAK: Message("a real change of prices")}
_ROUNDS = 30
# A region's usual deviation is shrunk as if it had this many more periods at none.
_SHRINKAGE = 0.3
# Factors from which a jump is warned of, and from which it counts as a break until the user denies it.
_OF_ALL, _OF_ONE = (1.2, 6.0), (5.0, 20.0)
# All prices jump if this share of the products does, by this many times the other periods' typical step.
_NEARLY_ALL, _TYPICAL_STEPS = 0.8, 5.0


def national_prices(logs: Floats) -> Floats:
    """(product, period) effects beside each cell's usual deviation, from logs with NaN for gaps.

    A period's plain mean would move with the set of regions that report.
    """
    seen, values = np.isfinite(logs), np.nan_to_num(logs)
    weights, totals = seen.astype(float), values.sum(axis=1)
    counts, usual = np.maximum(seen.sum(axis=1), 1), np.zeros(logs.shape[:2])
    sums, shrunk_counts = values.sum(axis=2), seen.sum(axis=2) + _SHRINKAGE
    for _ in range(_ROUNDS):
        national = (totals - np.vecmat(usual, weights)) / counts
        usual = (sums - np.matvec(weights, national)) / shrunk_counts
        usual -= (usual.sum(axis=1) / np.maximum(seen.any(axis=2).sum(axis=1), 1))[:, None] * seen.any(axis=2)
    return np.where(seen.any(axis=1), national, np.nan)


@dataclass(frozen=True)
class Jump:
    """Of one product's price or of all, into `period`. `key` names it in the option `breaks`."""

    key: str
    period: str
    product: Message | None
    factor: float
    presumed_break: bool

    @property
    def words(self) -> Message:
        return Message(
            "{what} in {period}, by a factor of {factor:,.3g}",
            what=self.product or Message("all prices"),
            period=period_name(self.period),
            factor=self.factor,
        )


@dataclass(frozen=True, eq=False)
class NationalPrices:
    """Tables are (product, period)."""

    # In logs, and in today's currency and pack. Where a product has no quote, it moves with its group.
    logs: Floats
    quoted: Mask
    # The first period whose level can be compared with the last.
    linked_from: int
    # Those on which the user has not decided.
    jumps: tuple[Jump, ...]
    # For every run, and for a series alone.
    notes: tuple[Note, ...]
    series_notes: tuple[Note, ...]


def link_national(
    as_quoted: Floats, basis: Integers, basket: pd.DataFrame, periods: tuple[str, ...], breaks: Pairs
) -> NationalPrices:
    """From (product, period) logs with NaN for gaps, and the numbers of their currencies and packs."""
    quoted = np.isfinite(as_quoted)
    last = nearest_seen(quoted)

    def steps_of(table: np.ndarray) -> Floats:
        """Into each period, from the product's last quoted one."""
        return np.diff(np.take_along_axis(table, last, axis=1), axis=1, prepend=np.nan)

    broken, decided, logs = np.nan_to_num(steps_of(basis)) != 0, np.zeros_like(quoted), as_quoted.copy()
    keys, idle = basket.index.str.replace("=", "≈"), []
    for key, answer in breaks:
        period, _, product = key.partition("|")
        rows = np.asarray(keys == product) if product else np.ones(len(keys), dtype=bool)
        factor = _conversion(key, answer)
        if period not in periods[1:] or not rows.any():
            idle.append(key)
            continue
        at = periods.index(period)
        # A product meets the break where it is next quoted.
        meets = (
            rows[:, None] & quoted & (quoted[:, at:].argmax(axis=1)[:, None] + at == np.arange(len(periods)))
        )
        meets &= quoted[:, :at].any(axis=1, keepdims=True)
        logs[rows, :at] -= log(factor)
        broken[meets], decided[meets] = answer == BREAK, True
    compared = quoted & (quoted.cumsum(axis=1) > 1)
    jumps = _jumps(np.where(compared & ~broken, steps_of(logs), np.nan), decided, basket, periods)
    for jump, rows in jumps:
        broken[rows, periods.index(jump.period)] |= jump.presumed_break
    broken &= compared
    unlinked = np.flatnonzero(broken.any(axis=0) & (broken | ~compared).all(axis=0))
    linked_from, found = int(unlinked.max(initial=0)), tuple(jump for jump, _ in jumps)
    return NationalPrices(
        _linked(logs, broken, group_numbers(basket)),
        quoted,
        linked_from,
        found,
        _jump_notes(found, idle),
        _link_notes(basket, periods, broken, ~quoted, linked_from),
    )


def break_in_words(key: str, answer: str) -> Message:
    period, _, product = key.partition("|")
    return Message(
        "{what} in {period}: {answer}",
        what=product or Message("all prices"),
        period=period_name(period),
        answer=ANSWERS.get(answer) or Message("earlier prices are divided by {factor}", factor=answer),
    )


def _conversion(key: str, answer: str) -> float:
    """How many old units make a new one."""
    factor = 1.0 if answer in (BREAK, NO_BREAK) else float(pd.to_numeric(answer, errors="coerce"))
    if not 0 < factor < inf:
        raise InputError(
            Message(
                "{setting} says '{answer}' for {key}. Give yes for a break, no for a real change of prices, "
                "or the number by which the earlier prices are to be divided.",
                setting=Setting("breaks"),
                answer=answer,
                key=key,
            )
        )
    return factor


def _jumps(
    steps: Floats, decided: Mask, basket: pd.DataFrame, periods: tuple[str, ...]
) -> list[tuple[Jump, Mask]]:
    """With the products that make each. `steps` are NaN where there is nothing to compare."""
    known, found = np.isfinite(steps), []
    typical = pd.DataFrame(steps).median().to_numpy()
    for at in np.flatnonzero(known.any(axis=0)):
        others = np.delete(typical, at)
        others = others[np.isfinite(others)]
        usual = float(np.median(others)) if len(others) else 0.0
        scatter = float(np.median(np.abs(others - usual))) if len(others) else 0.0
        excess, rows = typical[at] - usual, known[:, at]
        large = min(abs(excess), abs(typical[at])) > max(log(_OF_ALL[0]), _TYPICAL_STEPS * scatter)
        open_question = not decided[rows, at].all()
        if large and open_question and ((steps[rows, at] - usual) / excess > 0.5).mean() >= _NEARLY_ALL:
            factor, presumed = float(np.exp(typical[at])), bool(abs(excess) > log(_OF_ALL[1]))
            found.append((Jump(periods[at], periods[at], None, factor, presumed), rows & ~decided[:, at]))
            continue
        own = np.minimum(np.abs(steps[:, at]), np.abs(steps[:, at] - typical[at] * (rows.sum() > 2)))
        for row in np.flatnonzero((own > log(_OF_ONE[0])) & ~decided[:, at]):
            key = f"{periods[at]}|{basket.index[row]}".replace("=", "≈")
            factor, presumed = float(np.exp(steps[row, at])), bool(own[row] > log(_OF_ONE[1]))
            jump = Jump(key, periods[at], product_listing(basket.iloc[[row]]), factor, presumed)
            found.append((jump, np.arange(len(basket)) == row))
    return found


def _linked(logs: Floats, broken: Mask, groups: Integers) -> Floats:
    """Over a gap or a break, a product moves as its group does (class-mean imputation).

    It catches up when it is quoted again, and it ends at its last quoted price, moved on to today.
    """
    quoted, steps = np.isfinite(logs), np.diff(logs, axis=1, prepend=np.nan)
    continuous = np.isfinite(steps) & ~broken
    of_group = np.column_stack(
        [
            group_mean(np.where(known, step, 0), known * 1.0, groups, default=0.0)
            for step, known in zip(steps.T, continuous.T, strict=True)
        ]
    ).cumsum(axis=1)
    beside_group = np.take_along_axis(logs - of_group, nearest_seen(quoted), axis=1)
    own = np.where(broken, 0, np.diff(beside_group, axis=1, prepend=beside_group[:, :1])).cumsum(axis=1)
    return np.asarray(of_group + own - own[:, -1:] + beside_group[:, -1:])


def _jump_notes(jumps: tuple[Jump, ...], idle: list[str]) -> tuple[Note, ...]:
    notes = []
    for presumed in (False, True):
        if alike := [jump for jump in jumps if jump.presumed_break == presumed]:
            message = Message(
                "Prices jump: {jumps}. Such a jump counts as {taken_as}. Regional differences are not "
                "affected. Confirm or deny a break ({setting}).",
                jumps=listing([jump.words for jump in alike], 5, "; "),
                taken_as=ANSWERS[BREAK if presumed else NO_BREAK],
                setting=Setting("breaks", (alike[0].key, NO_BREAK if presumed else BREAK)),
            )
            notes.append(Note("price-jump", message, warning=True))
    if idle:
        message = Message(
            "These decisions on breaks name no period or product that is in use, and have no effect: {keys}.",
            keys=listing(idle),
        )
        notes.append(Note("breaks-unmatched", message, warning=True))
    return tuple(notes)


def _link_notes(
    basket: pd.DataFrame, periods: tuple[str, ...], broken: Mask, absent: Mask, linked_from: int
) -> tuple[Note, ...]:
    notes = []
    if broken.any():
        message = Message(
            "The currency or pack changes for {names}. Regional differences carry over; the price level is "
            "linked by the other products' change.",
            names=product_listing(basket[broken.any(axis=1)]),
        )
        notes.append(Note("series-break", message))
    if linked_from:
        message = Message(
            "All prices change their currency or unit after {period}, so price levels cannot be compared "
            "across that date. For a whole series, say how many old units make a new one ({setting}).",
            setting=Setting("breaks"),
            period=periods[linked_from - 1],
        )
        notes.append(Note("series-unlinked", message, warning=True))
    if absent.any():
        message = Message(
            "In periods without any quote, the national price of these products moves with their "
            "group: {names}.",
            names=product_listing(basket[absent.any(axis=1)]),
        )
        notes.append(Note("product-gaps", message))
    return tuple(notes)
