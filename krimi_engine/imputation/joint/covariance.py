"""The covariance parameters of the joint model's fields."""

from typing import NamedTuple

import numpy as np

from krimi_engine.core.arrays import Floats, Integers

# The values of ρ, the structured share of a field's variance.
SHARES = np.array([0.05, 0.25, 0.5, 0.7, 0.85, 0.95])
SHARE_COUNT = len(SHARES)
# Values are standardised to a variance of 1; a prior's far tail must not make prices overflow.
MAX_VARIANCE = 25.0
# The same for quotes inside a region, whose prior has a heavier tail: three times the spread of all quotes.
MAX_NOISE = 9.0


class CovarianceParameters(NamedTuple):
    """The parameters of Σ = v [ρ T + (1 − ρ) I], each of shape (field,).

    `structure` says which T of `Kernels`: a range and a trend share. `share` is ρ's position in `SHARES`.
    """

    structure: Integers
    share: Integers
    variance: Floats

    @property
    def independent_variance(self) -> Floats:
        """v (1 − ρ)"""
        return np.asarray(self.variance * (1 - SHARES[self.share]))

    def of(self, rows: Integers) -> "CovarianceParameters":
        return CovarianceParameters(self.structure[rows], self.share[rows], self.variance[rows])


def draw_categories(weights: Floats, rng: np.random.Generator) -> Integers:
    """One column for each row, with probabilities proportional to the weights."""
    mass = weights.cumsum(axis=1)
    return np.asarray((mass >= rng.random((len(mass), 1)) * mass[:, -1:]).argmax(axis=1))
