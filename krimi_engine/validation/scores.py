"""Scores of predictions that are given as draws, and whether one method's lead is more than noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import InContext, Message, enumeration
from krimi_engine.indices.choice import reference_position, region_weights
from krimi_engine.indices.lowe import lowe_index, relative_to
from krimi_engine.indices.result import IndexResult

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


_CONFIDENCE = 0.95
# Index points; a smaller lead is rounding error.
_NO_LEAD = 1e-6


@dataclass(frozen=True, eq=False)
class Verdict:
    """`gaps` has a row per method, best first: how far its mean CRPS is `behind`, with the 95 % interval
    `behind_lower` to `behind_upper`. `tied` names the methods whose interval includes zero.
    """

    best: str
    tied: tuple[str, ...]
    gaps: pd.DataFrame
    sentence: Message


def judge(crps: pd.DataFrame, titles: Mapping[str, Message], blocks: Integers | None = None) -> Verdict:
    """From a loss, such as the index CRPS, of each hidden region (row) and method (column).

    Methods are compared in pairs on the same regions. The test is two-sided, which allows for the best
    having been picked after looking. Regions of one block share their errors, so with `blocks` the
    interval is the wider of those that take regions and blocks as independent.
    """
    means = crps.mean().sort_values(kind="stable")
    best = str(means.index[0])
    differences = crps[means.index].to_numpy() - crps[[best]].to_numpy()
    reach = _half_width(differences, np.arange(len(crps)))
    if blocks is not None:
        reach = np.maximum(reach, _half_width(differences, blocks))
    reach[0] = 0
    behind = means - means[best]
    gaps = pd.DataFrame({"behind": behind, "behind_lower": behind - reach, "behind_upper": behind + reach})
    tied = tuple(gaps.index[1:][gaps["behind_lower"][1:] < _NO_LEAD])
    return Verdict(best, tied, gaps.replace([np.inf, -np.inf], np.nan), _sentence(means, tied, titles))


def _half_width(differences: Floats, clusters: Integers) -> Floats:
    totals = pd.DataFrame(differences - differences.mean(axis=0)).groupby(clusters).sum().to_numpy()
    count = len(totals)
    if count < 2:
        return np.full(differences.shape[1], np.inf)
    error = np.sqrt((totals**2).sum(axis=0) * count / (count - 1)) / len(differences)
    return np.asarray(stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error)


def _sentence(means: pd.Series, tied: tuple[str, ...], titles: Mapping[str, Message]) -> Message:
    if tied:
        lead = Message(
            "but its lead over {others} could be chance",
            others=enumeration(
                [InContext("a method in a sentence", "{name}", name=titles[name]) for name in tied]
            ),
        )
    else:
        lead = Message("and that lead is more than noise")
    return Message(
        "On this survey {best} does best, with an error score of {score:.2f} index points against "
        "{next_score:.2f} for {next}, {lead}.",
        best=titles[means.index[0]],
        score=means.iloc[0],
        next=titles[means.index[1]],
        next_score=means.iloc[1],
        lead=lead,
    )


def has_truth(result: IndexResult) -> bool:
    """A modelled product has no true price."""
    return result.survey.true_prices is not None and not result.survey.modelled


def true_index(result: IndexResult) -> Floats:
    """What the result estimates: the index of the true prices, with its products, weights and reference."""
    regions, choice = result.survey.regions, result.choice
    prices = pd.DataFrame(result.survey.true_prices).loc[list(regions.keys), result.imputation.basket.index]
    index, _ = lowe_index(prices.to_numpy().T[:, None], result.weights, region_weights(regions, choice))
    if choice.reference == "region":
        index, _ = relative_to(index, None, reference_position(regions, choice))
    return np.asarray(index[0])


def against_truth(result: IndexResult, regions: Mask) -> dict[str, float]:
    """The error of the index in these regions, and how often its 95 % interval holds the truth.

    As among hidden regions, a single imputation counts as having no interval.
    """
    table, truth = result.index[regions], true_index(result)[regions]
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    ranks = pd.DataFrame({"index": table["index"].to_numpy(), "truth": truth}).rank()
    return {
        "index_rmse": root_mean_square(table["index"].to_numpy() - truth),
        "rank_correlation": float(ranks.corr().iloc[0, 1]),
        "coverage": float(
            np.where(np.isnan(lower) | (result.imputation.m == 1), np.nan, inside(truth, lower, upper)).mean()
        ),
        "width": float((upper - lower).mean()) if result.imputation.m > 1 else np.nan,
    }
