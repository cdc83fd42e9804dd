"""Which method does best, and whether its lead is more than noise."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.messages import InContext, Message, enumeration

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
