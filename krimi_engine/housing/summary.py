"""The tables that describe a fitted model: its quality, its coefficients, its smooths and its residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, fdtrc, ndtri, stdtr

from krimi_engine.core.messages import Message
from krimi_engine.housing.bases import even_sample
from krimi_engine.housing.design import Parametric, TermBlock
from krimi_engine.housing.model import HedonicModel

_LOG_NORMAL = Message("normal log price")


@dataclass(frozen=True)
class Quality:
    """`aic` is that of the prices themselves, and compares across families; `gcv` only within one."""

    sales: int
    edf: float
    scale: float
    deviance: float
    deviance_explained: float
    aic: float
    gcv: float
    median_error_percent: float


def family_label(model: HedonicModel) -> Message:
    return _LOG_NORMAL if model.logged else model.family.label


def quality(model: HedonicModel) -> Quality:
    fit, family, observed = model.fit, model.family, model.observed
    count, edf = len(observed), float(fit.edf.sum())
    null_deviance = float(family.deviances(observed, np.full(count, observed.mean())).sum())
    jacobian = float(observed.sum()) if model.logged else 0.0
    log_likelihood = family.log_likelihood(observed, family.mean(fit.predictor)) - jacobian
    return Quality(
        sales=count,
        edf=edf,
        scale=fit.scale,
        deviance=fit.deviance,
        deviance_explained=1 - fit.deviance / null_deviance if np.ptp(observed) else 0.0,
        aic=2 * (edf + 1 - log_likelihood),
        gcv=count * fit.deviance / fit.residual_df**2,
        median_error_percent=100
        * float(np.median(np.abs(model.mean_price(fit.predictor) / model.prices - 1))),
    )


def coefficient_table(model: HedonicModel) -> pd.DataFrame:
    """The parametric coefficients on the scale of the link; a redundant one is empty."""
    fit = model.fit
    parametric = [block.source for block in model.design.blocks if isinstance(block.source, Parametric)]
    names = [name or "intercept" for source in parametric for name in source.names]
    contrasts = np.eye(len(names), model.design.width)
    contrasts[0] -= fit.centres
    estimates = np.where(fit.kept[: len(names)], contrasts @ fit.coefficients, np.nan)
    errors = np.where(fit.kept[: len(names)], np.sqrt(model.variance(contrasts)), np.nan)
    ratios = estimates / errors
    p_values = 2 * stdtr(fit.residual_df, -np.abs(ratios))
    return pd.DataFrame(
        {"term": names, "estimate": estimates, "se": errors, "t": ratios, "p_value": p_values}
    )


def smooth_table(model: HedonicModel) -> pd.DataFrame:
    """Each smooth's effective degrees of freedom, and the test that it is zero."""
    rows = [
        (
            block.label,
            int(model.fit.kept[block.span].sum()),
            model.fit.edf[block.span].sum(),
            *_test(model, block),
        )
        for block, _ in model.design.smooths
    ]
    return pd.DataFrame(rows, columns=["term", "columns", "edf", "test_df", "F", "p_value"])


def _test(model: HedonicModel, block: TermBlock) -> tuple[int, float, float]:
    """mgcv's Wald test on the leading directions of the term's covariance, with the rank rounded up."""
    fit, span = model.fit, block.span
    sizes = np.sqrt(np.maximum(np.diagonal(fit.gram)[span], 1e-300))
    values, vectors = np.linalg.eigh(fit.gram[span, span] / np.outer(sizes, sizes))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes
    variances, directions = np.linalg.eigh(root @ fit.covariance[span, span] @ root.T)
    rank = max(
        1, min(int(np.ceil(fit.test_edf[span].sum() - 0.05)), int(np.sum(variances > 1e-12 * variances[-1])))
    )
    if variances[-1] <= 0:
        return 0, np.nan, np.nan
    projected = directions[:, -rank:].T @ root @ fit.coefficients[span]
    statistic = float(np.sum(projected**2 / variances[-rank:])) / rank
    return rank, statistic, float(fdtrc(rank, fit.residual_df, statistic))


def residual_table(model: HedonicModel, most: int = 2000) -> pd.DataFrame:
    """Quantile residuals in rising order, with the normal quantile of each and its 95 % band.

    Of many sales an even sample of that order is kept, which has the same distribution.
    """
    family, fit = model.family, model.fit
    mean = family.mean(fit.predictor)
    residuals = family.quantile_residuals(model.observed, mean, fit.scale)
    count = len(residuals)
    ranks = even_sample(count, most)
    chosen = np.argsort(residuals)[ranks]
    table = model.sales.frame.index[chosen].to_frame(index=False)
    table["price"], table["fitted"] = model.prices[chosen], model.mean_price(fit.predictor[chosen])
    table["residual"], table["normal_quantile"] = residuals[chosen], ndtri((ranks + 0.5) / count)
    for bound, share in (("lower", 0.025), ("upper", 0.975)):
        table[bound] = ndtri(betaincinv(ranks + 1, count - ranks, share))
    return table
