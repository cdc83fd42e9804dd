"""Rubin's rules (thesis 2.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from krimi_engine.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Pooled:
    """Estimates pooled over imputations. What cannot be estimated is NaN."""

    estimate: Floats
    within: Floats
    between: Floats
    total: Floats
    df: Floats
    fmi: Floats

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.total)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        # A single imputation has no degrees of freedom to lose, and gets the normal interval.
        quantile = stdtrit(np.where(np.isnan(self.df), np.inf, self.df), (1 + level) / 2)
        margin = quantile * self.standard_error
        return self.estimate - margin, self.estimate + margin


def pool(estimates: Floats, variances: Floats | None) -> Pooled:
    """Pool along the first axis. `variances` are the complete-data variances, or None if unknown."""
    m = len(estimates)
    estimate = estimates.mean(axis=0)
    unknown = np.full_like(estimate, np.nan, dtype=float)
    within = unknown if variances is None else variances.mean(axis=0)
    if m == 1:
        return Pooled(estimate, within, unknown, within, unknown, unknown)
    # Equal estimates give exactly zero when measured from one of them, not from their rounded mean.
    between = (estimates - estimates[0]).var(axis=0, ddof=1)
    added = (1 + 1 / m) * between
    if variances is None:
        return Pooled(estimate, within, between, added, np.where(between > 0, m - 1.0, np.inf), unknown)
    total = within + added
    share = np.divide(added, total, out=np.zeros_like(total, dtype=float), where=added > 0)
    with np.errstate(divide="ignore", over="ignore"):
        df = (m - 1) / share**2
    # (r + 2/(ν + 3)) / (r + 1), written in share = r/(r + 1) so that a within variance of zero works.
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(estimate, within, between, total, df, fmi)
