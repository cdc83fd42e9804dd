"""KriMI: multiple imputation by Bayesian kriging as a mixed model (thesis 4.1, 7.4.1)."""

from collections.abc import Iterator

from krimi_engine.core.messages import Message
from krimi_engine.imputation.method import SAMPLER_OPTIONS, SPATIAL_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.per_product_run import fit_spatial_model, impute_multiply
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    return impute_multiply(fit_spatial_model(problem, workers, report), workers, report)


METHOD = Method(
    title=Message("KriMI"),
    description=Message(
        "Draws each product's prices many times from regional characteristics and the prices nearby."
    ),
    impute=impute,
    uses=SPATIAL_OPTIONS | SAMPLER_OPTIONS,
)
