"""What the covariates explain of each product's lasting deviations.

Variances and correlations are estimated from what they leave. Otherwise a strong trend, such as that of rents
on income, would count as scatter in every region that was never visited.
"""

from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.panel.model import PanelData

# A product's slopes are estimated if it has this many regions for each coefficient.
_REGIONS_PER_COEFFICIENT = 4
_COLLINEAR = 0.01


@dataclass(frozen=True, eq=False)
class Detrended:
    """Arrays are (product,)."""

    data: PanelData
    # The prior variance of each slope, which the draws then learn afresh with its uncertainty.
    slope_variance: Floats
    # By how much the residuals' variance falls short, for the degrees of freedom that the fit took.
    inflation: Floats


def detrended(data: PanelData, design: Floats) -> Detrended:
    """By least squares on each series' mean. `design` is (surveyed region, term)."""
    counts, terms = data.comparable.sum(axis=2), design.shape[1]
    regions = (counts > 0).sum(axis=1)
    enough = regions >= _REGIONS_PER_COEFFICIENT * (terms + 1)
    if not terms or not enough.any():
        return Detrended(data, np.zeros(len(counts)), np.ones(len(counts)))
    rows = np.column_stack([np.ones(len(design)), design]) * ((counts > 0) & enough[:, None])[:, :, None]
    means = (data.deviations * data.comparable).sum(axis=2) / np.maximum(counts, 1)
    coefficients = np.matvec(np.linalg.pinv(rows, rtol=_COLLINEAR), means)
    left = replace(data, deviations=data.deviations - np.matvec(rows, coefficients)[:, :, None] * data.seen)
    inflation = np.where(enough, (regions - 1) / np.maximum(regions - 1 - terms, 1), 1.0)
    return Detrended(left, np.square(coefficients[:, 1:]).mean(axis=1), inflation)
