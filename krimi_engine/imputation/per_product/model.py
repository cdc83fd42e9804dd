"""The field and the priors that all products of a run share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.method import Report
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.per_product.batches import Batch, make_batch
from krimi_engine.imputation.per_product.posterior import Spectrum
from krimi_engine.imputation.per_product.priors import SlopePrior, nugget_share, slope_prior
from krimi_engine.imputation.per_product.ranges import estimate_range, spatial_factor
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.fields import Field, contrast_variance


@dataclass(frozen=True, eq=False)
class ProductModel:
    """`nugget` and `sill` are the centres of each product's priors for σ² and τ², in units of y."""

    problem: Problem
    field: Field | None
    slopes: SlopePrior
    nugget: Floats
    sill: Floats
    # The products that are estimated without a prior on β.
    flat: Mask | None = None

    def batch(self, products: Integers) -> tuple[Batch, tuple[Field, Spectrum] | None]:
        batch = make_batch(self.problem, products, self.slopes, self.nugget, self.flat)
        return batch, None if self.field is None else (self.field, Spectrum.of(batch, self.field.among))


def plain_model(problem: Problem) -> ProductModel:
    return ProductModel(problem, None, slope_prior(problem), np.ones(len(problem)), np.zeros(len(problem)))


def spatial_model(
    problem: Problem, report: Report, make_field: Callable[[Problem, float | None], Field]
) -> ProductModel:
    slopes = slope_prior(problem)
    report.range_km = problem.options.range_km
    if report.range_km is None and problem.options.correlation != NEIGHBOURS:
        report.range_km, note = estimate_range(problem, slopes)
        report.notes.append(note)
    field = make_field(problem, report.range_km)
    report.notes += field.notes
    share = nugget_share(problem)
    visible = spatial_factor(problem, slopes, field.among) * (1 - share) / share
    nugget = 1 / (1 + visible)
    return ProductModel(problem, field, slopes, nugget, visible * nugget / contrast_variance(field.among))
