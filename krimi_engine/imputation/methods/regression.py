"""Single imputation by the conditional mean of a least-squares regression (thesis 7.1)."""

from collections.abc import Iterator

from krimi_engine.core.messages import Message
from krimi_engine.imputation.method import Method, PriceBlock, Report
from krimi_engine.imputation.per_product.model import plain_model
from krimi_engine.imputation.per_product_run import impute_once
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    return impute_once(plain_model(problem), workers, report)


METHOD = Method(
    title=Message("Regression"),
    description=Message(
        "Predicts each price once from regional characteristics, without regard to location."
    ),
    impute=impute,
)
