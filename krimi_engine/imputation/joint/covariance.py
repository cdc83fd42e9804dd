"""The covariance parameters of the joint model's fields, and draws of them given the fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krimi_engine.core.arrays import Floats, Integers

# The values of ρ, the structured share of a field's variance.
SHARES = np.array([0.05, 0.25, 0.5, 0.7, 0.85, 0.95])
# Values are standardised to a variance of 1; a prior's far tail must not make prices overflow.
MAX_VARIANCE = 25.0
# The same for quotes inside a region, whose prior has a heavier tail: three times the spread of all quotes.
MAX_NOISE = 9.0


@dataclass(frozen=True, eq=False)
class CovarianceParameters:
    """The parameters of Σ = v [ρ T + (1 − ρ) I] for some fields.

    Attributes
    ----------
    structure : ndarray of int, shape (field,)
        Which of the structures T of `Kernels`: a range and a trend share.
    share : ndarray of int, shape (field,)
        The position of ρ in `SHARES`.
    variance : ndarray of shape (field,)
        v.
    """

    structure: Integers
    share: Integers
    variance: Floats

    def __getitem__(self, rows: slice | Integers) -> "CovarianceParameters":
        return CovarianceParameters(self.structure[rows], self.share[rows], self.variance[rows])

    @classmethod
    def joined(cls, parts: list["CovarianceParameters"]) -> "CovarianceParameters":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    @cached_property
    def independent_variance(self) -> Floats:
        """v (1 − ρ): the variance of the part that is neither spatial nor trend."""
        return np.asarray(self.variance * (1 - SHARES[self.share]))


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """What fields say about their grid point k = (T, ρ), with v integrated out.

    Attributes
    ----------
    likelihood : ndarray of shape (field, grid point)
        m(k), up to a factor for each field.
    shape : ndarray of shape (field,)
    rates : ndarray of shape (field, grid point)
        Given k, v is IG(shape, rate).
    """

    likelihood: Floats
    shape: Floats
    rates: Floats

    @classmethod
    def joined(cls, parts: list["MarginalLikelihood"], order: Integers) -> "MarginalLikelihood":
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts])[order] for name in cls.__annotations__)
        )

    def draw(self, prior: Floats, rng: np.random.Generator) -> CovarianceParameters:
        """Draw k from p(k | field) ∝ π(k) m(k), and then v given k, capped at `MAX_VARIANCE`.

        `prior` is π, of shape (field, grid point).
        """
        chosen = draw_categories(self.likelihood * prior, rng)
        variance = self.rates[np.arange(len(chosen)), chosen] / rng.standard_gamma(self.shape)
        structure, share = np.divmod(chosen, len(SHARES))
        return CovarianceParameters(structure, share, np.minimum(variance, MAX_VARIANCE))


def draw_categories(weights: Floats, rng: np.random.Generator) -> Integers:
    """One column for each row, with probabilities proportional to the weights."""
    mass = weights.cumsum(axis=1)
    return np.asarray((mass >= rng.random((len(mass), 1)) * mass[:, -1:]).argmax(axis=1))
