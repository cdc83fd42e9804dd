"""Scores of predictions that are given as draws along the first axis."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from krimi_engine.core.arrays import Floats, Integers, Mask

LEVEL = 0.9
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, LEVEL, 0.95)
# The smallest and the largest of 19 draws hold a twentieth with a probability of 90 %.
MIN_DRAWS = 19
# A price that never varies must count as held, whatever rounding did to it.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Scored:
    """Predictions beside what was observed. A single draw has no interval: its ends and `held` are NaN."""

    observed: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    crps: Floats
    # (level, value): 1 if the central interval at that one of LEVELS holds the observed value, else 0.
    covered: Floats

    def columns(self) -> dict[str, Floats]:
        return {
            "observed": self.observed,
            "imputed": self.estimate,
            "lower": self.lower,
            "upper": self.upper,
            "error": self.estimate - self.observed,
            "crps": self.crps,
            "held": self.covered[LEVELS.index(LEVEL)],
        }


def score(draws: Floats, observed: Floats) -> Scored:
    ordered = np.sort(draws, axis=0)
    covered = np.array([_held(ordered, observed, level) for level in LEVELS], dtype=np.float32)
    return Scored(observed, draws.mean(axis=0), *central(ordered, LEVEL), crps(ordered, observed), covered)


def crps(ordered: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score of sorted draws, in its fair form, which no m favours.

    It is E|X − y| − E|X − X'|/2, and for a single draw the absolute error.
    """
    m = len(ordered)
    half_gap = (2 * np.arange(m) - m + 1) @ ordered / (m * (m - 1)) if m > 1 else 0
    return np.asarray(np.abs(ordered - observed).mean(axis=0) - half_gap)


def central(ordered: Floats, level: float) -> tuple[Floats, Floats]:
    """The central interval of sorted draws, with the i-th of m at probability i/(m + 1).

    A further draw then falls inside with just that probability. NaN if the draws are too few for the level.
    """
    m = len(ordered)
    rank = round((1 - level) / 2 * (m + 1), 9)
    if rank < 1:
        unknown = np.full(ordered.shape[1:], np.nan)
        return unknown, unknown
    below, part = int(rank) - 1, rank % 1
    lower = ordered[below] + part * (ordered[below + 1] - ordered[below])
    upper = ordered[-1 - below] + part * (ordered[-2 - below] - ordered[-1 - below])
    return lower, upper


def inside(observed: Floats, lower: Floats, upper: Floats) -> Mask:
    slack = _ROUNDING * np.abs(observed)
    return np.asarray((lower - slack <= observed) & (observed <= upper + slack))


def root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _held(ordered: Floats, observed: Floats, level: float) -> Floats:
    lower, upper = central(ordered, level)
    return np.where(np.isnan(lower), np.nan, inside(observed, lower, upper))


def with_own_spread(scored: Scored, regions: Integers, kinds: Integers) -> Scored:
    """A single figure with the CRPS of a normal distribution around it, so that it compares with draws.

    The spread is the root mean square of the errors of the same kind, such as a product, in other regions.
    The figure still has no interval of its own.
    """
    errors = scored.estimate - scored.observed
    squares = errors**2

    def elsewhere(values: Floats, classes: Integers) -> Floats:
        own = classes * (regions.max() + 1) + regions
        return np.asarray(np.bincount(classes, values)[classes] - np.bincount(own, values)[own])

    ones, alike = np.ones(len(errors)), np.zeros_like(kinds)
    overall = elsewhere(squares, alike) / np.maximum(elsewhere(ones, alike), 1)
    spread = np.sqrt(np.maximum((elsewhere(squares, kinds) + overall) / (elsewhere(ones, kinds) + 1), 1e-24))
    z = errors / spread
    # Gneiting and Raftery (2007), section 4.2.
    normal = z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
    return replace(scored, crps=spread * normal)
