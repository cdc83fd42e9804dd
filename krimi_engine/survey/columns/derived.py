"""Finds the supposed products that are none: totals, multiples, quotients or other periods of the rest.

A table of prices here has a column for each, in the file's order, and a row for each place and period.
"""

import re
from itertools import chain, combinations

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.survey.columns.content import MOST_KINDS, are_size_classes
from krimi_engine.survey.columns.labels import is_summary

MOST_PRODUCTS, _MOST_ROWS, _FEWEST_ROWS = 40, 300, 8
# Rounding stays within this share of a price, and one period's prices within this of the next one's.
_ROUNDING, _NEXT_PERIOD = 0.004, 0.12
# Above this correlation prices move as one, and any arithmetic between them is an accident of their levels.
_AS_ONE = 0.995
# Among goods that differ by more than this factor, `Total` at a middling price is a brand.
_LIKE_PARTS = 8.0


def product_sets(prices: pd.DataFrame) -> list[tuple[str, ...]]:
    """The sets of columns that may be the goods, the likeliest first. Several are a question."""
    names = tuple(prices)
    if not 1 < len(names) <= MOST_PRODUCTS:
        return [names]
    prices = prices.where(prices > 0).dropna(thresh=2)
    prices = prices.iloc[:: len(prices) // _MOST_ROWS + 1]
    if latest := _latest_of_a_series(prices):
        return [(latest,), names]
    logs = np.log(prices)
    gaps = {name: logs.sub(logs[name], axis=0) for name in names}
    # One typing error lowers a correlation, but leaves most gaps between two prices as they were.
    scatter = pd.DataFrame({name: (gap - gap.median()).abs().median() for name, gap in gaps.items()})
    apart = (prices.corr(min_periods=_FEWEST_ROWS) < _AS_ONE) & (scatter > 2 * _ROUNDING)
    sums = tuple(name for name in names if apart[name].sum() > 1 and adds_up(prices, name))
    # Several, or one of two figures, are prices beside their parts or their bounds. Else it is a basket's.
    if len(sums) > 1 or (sums and len(names) == 3 and not is_summary(sums[0])):
        return [sums]
    parts = prices[[name for name in names if not is_summary(name) and name not in sums]]
    names = tuple(
        name for name in names if name in parts or not (name in sums or _spans(prices[name], parts))
    )
    twins = [(a, b) for a, b in combinations(names, 2) if _is_fixed(gaps[a][b], logs[a])]
    # Where three or more move as one, they are goods at one price level.
    if apart.any(axis=None) and len({*chain(*twins)}) == 2 * len(twins):
        names = tuple(name for name in names if name not in dict(twins).values())
    for a, b, c in combinations(names, 3) if len(names) <= MOST_KINDS else ():
        for one, other, product in ((a, b, c), (a, c, b), (b, c, a)):
            factors = logs[one], logs[other]
            if apart.at[one, other] and _is_fixed(logs[product] - sum(factors), *factors, or_equal=True):
                return [(one,), (other,), (product,), names]
    return [names]


def adds_up(prices: pd.DataFrame, total: str) -> bool:
    """Whether it is the sum or the plain mean of columns before it, after it or around it."""
    values, at = prices[prices[total] > 0].to_numpy(), prices.columns.get_loc(total)
    before, after = values[:, :at][:, ::-1], values[:, at + 1 :]
    for run in (before, after, np.hstack([before[:, :1], after]), np.hstack([before, after])):
        sums, counts = np.nancumsum(run, axis=1)[:, 1:], np.cumsum(run > 0, axis=1)[:, 1:]
        # A mean of nearly equal prices fits anything.
        differ = np.fmax.accumulate(run, axis=1)[:, 1:] > 1.05 * np.fmin.accumulate(run, axis=1)[:, 1:]
        for fitted, tested in ((sums, counts > 1), (sums / counts.clip(1), differ)):
            fits = (abs(fitted / values[:, [at]] - 1) < _ROUNDING) & tested
            if ((fits.sum(axis=0) >= 0.9 * tested.sum(axis=0)) & (fits.sum(axis=0) > len(values) / 2)).any():
                return True
    return False


def _spans(total: pd.Series, parts: pd.DataFrame) -> bool:
    """A mean lies among parts of a like price, and a basket's cost above. One part need not be all."""
    low, high, known = parts.min(axis=1), parts.max(axis=1), total.notna() & parts.notna().any(axis=1)
    least = np.where(high / low > _LIKE_PARTS, high, low) / np.where(parts.count(axis=1) > 1, 1.02, 2.0)
    return bool(known.any() and (total >= least)[known].mean() >= 0.8)


def _is_fixed(gap: pd.Series, *varying: pd.Series, or_equal: bool = False) -> bool:
    """Whether a difference of logs stays the same while these vary. Two goods may well cost the same."""
    gap = gap.dropna().to_numpy()
    if len(gap) < _FEWEST_ROWS or np.quantile(abs(gap - np.median(gap)), 0.9) > _ROUNDING / 2:
        return False
    return all(logs.std() > 4 * _ROUNDING for logs in varying) and (or_equal or abs(np.median(gap)) > 0.01)


def _latest_of_a_series(prices: pd.DataFrame) -> str:
    """Of labels that only count on, over prices that hardly move: periods in a form that cannot be read."""
    numbers = {name: [*map(float, re.findall(r"\d+", name))] for name in prices}
    if len({re.sub(r"\d+", "0", name) for name in numbers}) > 1 or are_size_classes(numbers):
        return ""
    ordered = sorted(numbers, key=lambda name: sorted(numbers[name], reverse=True))
    steps = np.diff([numbers[name] for name in ordered], axis=0)
    moves = np.log(prices[ordered]).diff(axis=1).abs().mean().median()
    return ordered[-1] if (steps == 1).any(axis=1).all() and 0 < moves < _NEXT_PERIOD else ""


def derived_note(file: str, names: list[str], remedy: object) -> list[Note]:
    message = Message(
        "{file}: these are totals, parts or multiples of the prices beside them, and are left out: {names}. "
        "They stay if you name them ({choice}).",
        file=file,
        names=listing(names),
        choice=remedy,
    )
    return [Note("derived-products", message, warning=True)] if names else []
