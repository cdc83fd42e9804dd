"""The field and the priors that all products of a run share."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.models.per_product.batches import (
    Batch,
    SlopePrior,
    make_batch,
    nugget_share,
    slope_prior,
)
from krimi_engine.imputation.models.per_product.decomposition import Decomposition, decompose
from krimi_engine.imputation.models.per_product.ranges import spatial_factor
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.spatial.fields import Field, contrast_variance


@dataclass(frozen=True, eq=False)
class ProductSetup:
    """`nugget` and `sill` are the centres of each product's priors for σ² and τ², in units of y."""

    problem: Problem
    field: Field | None
    slopes: SlopePrior
    nugget: Floats
    sill: Floats
    # The products that are estimated without a prior on β.
    flat: Mask | None = None

    def batch(self, products: Integers) -> tuple[Batch, tuple[Field, Decomposition] | None]:
        batch = make_batch(self.problem, products, self.slopes, self.nugget, self.flat)
        return batch, None if self.field is None else (
            self.field,
            decompose(batch, self.field.surveyed_covariance),
        )


def plain_setup(problem: Problem) -> ProductSetup:
    return ProductSetup(problem, None, slope_prior(problem), np.ones(len(problem)), np.zeros(len(problem)))


def spatial_setup(problem: Problem, slopes: SlopePrior, field: Field) -> ProductSetup:
    """The priors split each product's unit variance between nugget and field as all products suggest."""
    share = nugget_share(problem)
    ratio = spatial_factor(problem, slopes, field.surveyed_covariance) * (1 - share) / share
    nugget = 1 / (1 + ratio)
    sill = ratio * nugget / contrast_variance(field.surveyed_covariance)
    return ProductSetup(problem, field, slopes, nugget, sill)
