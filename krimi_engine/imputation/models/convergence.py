"""Whether Markov chains have settled: split R-hat and effective sample size (Vehtari et al. 2021)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from krimi_engine.core.arrays import Floats
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note

# The paper asks for 1.01 and 400, to estimate tail quantiles from four chains. Imputations need less: at
# most 100 states are used, and most of their spread is drawn anew from each.
ACCEPTABLE_RHAT, ACCEPTABLE_ESS = 1.05, 100
# Short of these, a run is warned of.
USABLE_RHAT, USABLE_ESS = 1.1, 50


@dataclass(frozen=True, eq=False)
class Convergence:
    """`table` has `parameter`, `rhat` and `ess`; `traces` holds (chain, sweep) for some of its parameters."""

    table: pd.DataFrame
    traces: dict[str, Floats]
    # Whether a chain was started a second time.
    restarted: bool = False

    @cached_property
    def worst_rhat(self) -> float:
        return float(self.table["rhat"].max())

    @cached_property
    def smallest_ess(self) -> float:
        return float(self.table["ess"].min())

    @property
    def agree(self) -> bool:
        return self.worst_rhat <= ACCEPTABLE_RHAT and self.smallest_ess >= ACCEPTABLE_ESS

    @property
    def usable(self) -> bool:
        return self.worst_rhat <= USABLE_RHAT and self.smallest_ess >= USABLE_ESS

    def trace_table(self) -> pd.DataFrame:
        parts = []
        for name, trace in self.traces.items():
            chain, sweep = np.indices(trace.shape).reshape(2, -1) + 1
            parts.append(
                pd.DataFrame({"parameter": name, "chain": chain, "sweep": sweep, "value": trace.ravel()})
            )
        return pd.concat(parts, ignore_index=True)

    def note(self, remedy: Message) -> Note:
        figures = Message(
            "the largest R-hat is {rhat:.2f} and the smallest effective sample size {ess:,.0f}",
            rhat=self.worst_rhat,
            ess=self.smallest_ess,
        )
        if self.agree:
            message = Message("The sampler's chains agree: {figures}.", figures=figures)
            return Note("converged", message)
        if self.usable:
            message = Message(
                "The sampler's run is short: {figures}. That is enough to read a map. For figures "
                "to publish: {remedy}",
                figures=figures,
                remedy=remedy,
            )
            return Note("short-chains", message)
        message = Message(
            "The sampler has not quite settled: {figures}. {remedy}", figures=figures, remedy=remedy
        )
        return Note("not-converged", message, warning=True)


def diagnose(names: list[str], traces: Floats) -> pd.DataFrame:
    """R-hat and bulk effective sample size of (parameter, chain, sweep) traces.

    R-hat is the larger of the rank-normalised split one and the folded one, which sees unequal spreads.
    """
    half = traces.shape[2] // 2
    split = np.concatenate([traces[:, :, :half], traces[:, :, -half:]], axis=1)
    scores = _normal_scores(split)
    constant = np.ptp(split, axis=(1, 2)) == 0
    with np.errstate(all="ignore"):
        within, pooled = _variances(scores)
        folded = _variances(_normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True))))
        rhat = np.sqrt(
            np.maximum(pooled / np.maximum(within, 1e-12), folded[1] / np.maximum(folded[0], 1e-12))
        )
        ess = _effective_size(scores, within, pooled)
    return pd.DataFrame(
        {
            "parameter": names,
            "rhat": np.where(constant, 1.0, rhat),
            "ess": np.where(constant, split[0].size, ess),
        }
    )


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and pooled over them."""
    within, length = scores.var(axis=2, ddof=1).mean(axis=1), scores.shape[2]
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _normal_scores(traces: Floats) -> Floats:
    ranks = pd.DataFrame(traces.reshape(len(traces), -1).T).rank().to_numpy().T
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))).reshape(traces.shape)


def _effective_size(scores: Floats, within: Floats, pooled: Floats) -> Floats:
    length = scores.shape[2]
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :, :length].mean(axis=1) / length
    correlation = 1 - (within[:, None] - autocovariance) / pooled[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence: sums of adjacent lags, while they stay positive and fall.
    pairs = correlation[:, : length // 2 * 2].reshape(len(scores), -1, 2).sum(axis=2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return np.asarray(scores[0].size / np.maximum(time, 1 / np.log10(scores[0].size)))
