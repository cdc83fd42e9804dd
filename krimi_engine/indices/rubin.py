"""Rubin's rules (thesis 2.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from krimi_engine.core.arrays import Floats

# Between these relative 95 % margins, the interval of a positive quantity turns into that of the lognormal
# distribution with the same mean and variance.
SKEWED_MARGINS = (0.2, 0.4)
_FARTHEST_SCORE = 32.0


@dataclass(frozen=True, eq=False)
class Pooled:
    """Estimates pooled over imputations. What cannot be estimated is NaN."""

    estimate: Floats
    within: Floats
    between: Floats
    total: Floats
    df: Floats
    fmi: Floats
    # Whether the quantity cannot be negative, as an index or a cost.
    positive: bool = False

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.total)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        quantile = stdtrit(self._df, (1 + level) / 2)
        return self._at(-quantile), self._at(quantile)

    def chance_above(self, threshold: float) -> Floats:
        """The probability of a true value above the threshold, from the distribution behind the interval.

        Counting imputations instead would ignore sampling error, and could only move in steps of 1/m. It is
        NaN where there is no variance to go by, and for a value exactly at the threshold without error.
        """
        distance = np.where(np.isclose(self.estimate, threshold, rtol=1e-12), 0.0, threshold - self.estimate)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = distance / self.standard_error
        if (skewed := self._skew > 0).any():
            found, step = np.zeros_like(score), _FARTHEST_SCORE
            while (step := step / 2) > 1e-9:
                found += np.where(self._at(found) < threshold, step, -step)
            score = np.where(skewed, found, score)
        return np.asarray(stdtr(self._df, -score))

    @property
    def _df(self) -> Floats:
        """A single imputation has no degrees of freedom to lose, and gets the normal interval."""
        return np.where(np.isnan(self.df), np.inf, self.df)

    @property
    def _skew(self) -> Floats:
        """From 0 for Rubin's symmetric interval to 1 for the lognormal one, with no jump between them."""
        if not self.positive:
            return np.zeros_like(self.estimate)
        margin = stdtrit(self._df, 0.975) * self.standard_error / self.estimate
        return np.asarray(np.interp(np.nan_to_num(margin), SKEWED_MARGINS, (0, 1)))

    def _at(self, score: Floats) -> Floats:
        """The value that lies so many standard errors up."""
        symmetric, skew = self.estimate + score * self.standard_error, self._skew
        if not skew.any():
            return symmetric
        variance = np.log1p(self.total / self.estimate**2)
        lognormal = self.estimate * np.exp(score * np.sqrt(variance) - variance / 2)
        return np.asarray((1 - skew) * symmetric + skew * lognormal)


def pool(estimates: Floats, variances: Floats | None, *, positive: bool = False) -> Pooled:
    """Pool along the first axis. `variances` are the complete-data variances, or None if unknown."""
    m = len(estimates)
    estimate = estimates.mean(axis=0)
    unknown = np.full_like(estimate, np.nan, dtype=float)
    within = unknown if variances is None else variances.mean(axis=0)
    if m == 1:
        return Pooled(estimate, within, unknown, within, unknown, unknown, positive)
    # Equal estimates give exactly zero when measured from one of them, not from their rounded mean.
    between = (estimates - estimates[0]).var(axis=0, ddof=1)
    added = (1 + 1 / m) * between
    if variances is None:
        return Pooled(
            estimate, within, between, added, np.where(between > 0, m - 1.0, np.inf), unknown, positive
        )
    total = within + added
    share = np.divide(added, total, out=np.zeros_like(total, dtype=float), where=added > 0)
    with np.errstate(divide="ignore", over="ignore"):
        df = (m - 1) / share**2
    # (r + 2/(ν + 3)) / (r + 1), written in share = r/(r + 1) so that a within variance of zero works.
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(estimate, within, between, total, df, fmi, positive)


def quantile_table(m: int, probability: float, steps: int = 256) -> Floats:
    """Of the t distribution, as the imputations' share of the total variance runs evenly from 0 to 1."""
    with np.errstate(divide="ignore"):
        df = (m - 1) / np.linspace(0, 1, steps + 1) ** 2 if m > 1 else np.full(steps + 1, np.inf)
    return np.asarray(stdtrit(df, probability))
