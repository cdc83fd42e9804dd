"""Single imputation by universal, ordinary or simple kriging with REML variances (thesis 3.3, 7.2)."""

from collections.abc import Iterator

from krimi_engine.core.messages import Message
from krimi_engine.imputation.method import SPATIAL_OPTIONS, Method, PriceBlock, Report
from krimi_engine.imputation.per_product_run import fit_spatial_model, impute_once
from krimi_engine.imputation.problem import Problem
from krimi_engine.parallel.workers import Workers


def impute(problem: Problem, workers: Workers, report: Report) -> Iterator[PriceBlock]:
    return impute_once(fit_spatial_model(problem, workers, report), workers, report)


METHOD = Method(
    title=Message("Kriging"),
    description=Message("Predicts each price once from regional characteristics and the prices nearby."),
    impute=impute,
    uses=SPATIAL_OPTIONS | {"kriging"},
)
