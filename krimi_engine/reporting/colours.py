"""Colour classes for maps, safe for colour-blind readers. Pages and exported maps share them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, log10

import numpy as np
from numpy.typing import ArrayLike

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import Message

MISSING = "#b4b9be"
MAX_CLASSES = 9
_DIVERGING = (
    "#1d5a96", "#3f88c0", "#84b8da", "#bad9eb", "#e4eef3",
    "#fbeedc", "#fbd3a2", "#f3ab63", "#da762a", "#a3470f",
)  # fmt: skip
# Round breaks that grow outwards, so that small differences and the extremes both show. The last is the key.
_LADDERS = {1: (0.1, 0.2, 0.5), 1.5: (0.2, 0.5, 1), 2: (0.2, 0.5, 1), 3: (0.5, 1, 2), 5: (0.5, 1, 2)}
_SEQUENTIAL = ("#f4f1f8", "#dcd6ec", "#bdb4dc", "#9c8fc8", "#7d68b1", "#5f4399", "#41237a")
_CATEGORIES = (
    "#3f88c0", "#f3ab63", "#1b9e85", "#b0569b", "#e6d55a", "#41237a", "#c6dfee", "#a3470f", "#f3f0e9",
)  # fmt: skip
CHEAP_FILL, NEUTRAL_FILL, EXPENSIVE_FILL = _DIVERGING[1], "#f3f0e9", _DIVERGING[8]
# A few extreme regions would otherwise leave all others in one class; the outer classes are open.
_COVERED_SHARE = 0.96
# In points or per cent.
_LEAST_CHANGE = 0.2


@dataclass(frozen=True)
class Scale:
    """A few colours. `breaks` lie between them; a scale of categories has `categories` instead."""

    colours: tuple[str, ...]
    breaks: tuple[float, ...] = ()
    categories: tuple[Message, ...] = ()
    centre: float | None = None

    def classes(self, values: ArrayLike) -> Integers:
        """Each value's position in `colours`, and one past the end where it is missing."""
        numbers = np.asarray(values, dtype=float)
        found = np.nan_to_num(numbers) if self.categories else np.digitize(numbers, self.breaks)
        return np.where(np.isnan(numbers), len(self.colours), found).astype(np.int64)


def _finite(columns: Sequence[ArrayLike]) -> Floats:
    values = np.concatenate([np.zeros(0), *(np.asarray(column, dtype=float).ravel() for column in columns)])
    return np.asarray(values[np.isfinite(values)])


def _round_step(wanted: float) -> float:
    if wanted < 1e-9:
        return 1.0
    power = 10.0 ** floor(log10(wanted))
    return power * min((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), key=lambda step: abs(step * power - wanted))


def _reach(values: Floats) -> float:
    return float(np.quantile(values, _COVERED_SHARE) or values.max()) if len(values) else 0.0


def diverging(*columns: ArrayLike, centre: float = 100.0) -> Scale:
    """One scale for all the columns: blue below the centre, orange above."""
    distances = np.abs(_finite(columns) - centre)
    reach = min(0.9 * distances.max(initial=0), 2 * _reach(distances), centre / 2 or np.inf)
    power = 10.0 ** floor(log10(reach)) if reach > 1e-9 else 1.0
    top = max((step for step in _LADDERS if step * power <= reach), default=1)
    steps = [power * step for step in (*_LADDERS[top], top)]
    offsets = (*(-step for step in reversed(steps)), 0, *steps)
    return Scale(_DIVERGING, tuple(round(centre + offset, 10) for offset in offsets), centre=centre)


def level_scale(typical: ArrayLike, *indices: ArrayLike) -> Scale:
    """For price levels that spread as `typical` does around 100, whatever stands at 100 in the `indices`.

    The breaks lie closest where most regions do. Blue stays below 100, and orange above.
    """
    around, values = diverging(typical), _finite(indices)
    offsets = np.array(around.breaks) - 100
    step = offsets[offsets > 0][0]
    middle = float(values.mean()) if len(values) else 100.0
    if abs(middle - 100) <= 2 * step:
        return around
    breaks = step * round(middle / step) + offsets * max(round(middle / 100), 1) / max(round(100 / middle), 1)
    breaks[np.abs(breaks - 100).argmin()] = 100
    below = int((breaks <= 100).sum())
    colours = (*_shades(_DIVERGING[4::-1], below)[::-1], *_shades(_DIVERGING[5:], len(breaks) + 1 - below))
    return Scale(colours, tuple(breaks.round(10).tolist()), centre=100)


def _shades(light_to_dark: Sequence[str], count: int) -> tuple[str, ...]:
    known = np.array([list(bytes.fromhex(colour[1:])) for colour in light_to_dark])
    known = np.vstack([known, 0.55 * known[-1]])
    wanted = np.arange(count) if count <= len(known) else np.linspace(0, len(known) - 1, count)
    mixed = np.column_stack([np.interp(wanted, np.arange(len(known)), channel) for channel in known.T])
    return tuple(f"#{colour.round().astype(np.uint8).tobytes().hex()}" for colour in mixed)


def change_scale(*changes: ArrayLike, noise: float = 0.0) -> Scale:
    """Around zero, with one neutral class for changes within the noise, or too small to matter."""
    steps = np.array(diverging(*changes, centre=0).breaks[-4:])
    if not _finite(changes).any() or steps[0] < max(noise, _LEAST_CHANGE):
        least = max(noise, _LEAST_CHANGE)
        rungs = np.outer(10.0 ** (floor(log10(least)) + np.arange(3)), (1, 2, 5)).ravel()
        steps = rungs[rungs >= least * (1 - 1e-9)][:4]
    breaks = np.concatenate([-steps[::-1], steps]).round(10)
    return Scale((*_DIVERGING[:4], NEUTRAL_FILL, *_DIVERGING[6:]), tuple(breaks.tolist()))


def sequential(*columns: ArrayLike, from_zero: bool = True) -> Scale:
    """One scale for all the columns, from light to dark."""
    values = _finite(columns)
    low = 0.0 if from_zero or not len(values) else float(np.quantile(values, 1 - _COVERED_SHARE))
    step = _round_step(_reach(np.maximum(values - low, 0)) / (len(_SEQUENTIAL) - 0.5))
    first = round(low / step) + 1
    return Scale(_SEQUENTIAL, tuple(round(step * (first + n), 10) for n in range(len(_SEQUENTIAL) - 1)))


def categorical(labels: Sequence[Message], colours: Sequence[str] | None = None) -> Scale:
    """For values that are positions in `labels`."""
    if len(labels) > MAX_CLASSES:
        raise ValueError(f"A map tells at most {MAX_CLASSES} categories apart.")
    return Scale(tuple(colours or _CATEGORIES[: len(labels)]), categories=tuple(labels))
