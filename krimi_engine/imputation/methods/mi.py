"""Multiple imputation by normal-inverse-gamma regression (thesis 7.3)."""

from collections.abc import Iterator

from krimi_engine.core.messages import Message
from krimi_engine.imputation.method import SAMPLER_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.per_product.model import plain_model
from krimi_engine.imputation.per_product_run import impute_multiply
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    return impute_multiply(plain_model(problem), workers, report)


METHOD = Method(
    title=Message("Multiple imputation"),
    description=Message(
        "Draws each price many times from regional characteristics, without regard to location."
    ),
    impute=impute,
    uses=SAMPLER_OPTIONS,
)
