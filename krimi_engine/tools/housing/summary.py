"""A fit in tables and text: its quality, its coefficients, and its rivals."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import betaincinv, fdtrc, ndtri, stdtr

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.formula.terms import Call, Formula, Name, Term
from krimi_engine.tools.housing.design import Parametric, TermBlock
from krimi_engine.tools.housing.effects import Effect
from krimi_engine.tools.housing.fitting import Criterion, Family
from krimi_engine.tools.housing.model import HedonicModel, fit_model, separate_tenures
from krimi_engine.tools.housing.sales import Sales, usable_sales
from krimi_engine.tools.housing.smooths import even_sample
from krimi_engine.tools.housing.specification import level_text, response_column, smooth_of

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


_LEVEL = 0.05


def compare_models(
    sales: Sales,
    candidates: Sequence[tuple[Formula, Family]],
    criterion: Criterion = "reml",
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row per candidate, best AIC first, all on the sales that each of them can use.

    `family` holds a `Message`.
    """
    if len({response_column(formula) for formula, _ in candidates}) > 1:
        raise InputError(
            Message("The models to compare must explain the same price. Give them the same left side.")
        )
    common = usable_sales(sales, [separate_tenures(formula, sales, []) for formula, _ in candidates])
    rows = []
    for done, (formula, family) in enumerate(candidates):
        progress(done / len(candidates))
        model = fit_model(common, formula, family, criterion)
        facts = {"formula": str(model.formula), "family": family_label(model)}
        rows.append(facts | asdict(quality(model)) | {"converged": model.fit.converged})
    table = pd.DataFrame(rows).drop_duplicates(["formula", "family"]).sort_values("aic", ignore_index=True)
    table.insert(table.columns.get_loc("aic") + 1, "aic_above_best", table["aic"] - table["aic"].min())
    return table


@dataclass(frozen=True)
class MapChange:
    """`spread` is the standard deviation, across the places of the sales, of the change from the first date
    to the last: in percent under the log link, otherwise in money."""

    term: str
    edf: float
    statistic: float
    p_value: float
    aic_gain: float
    spread: float
    in_percent: bool

    @property
    def verdict(self) -> Message:
        if not self.p_value < _LEVEL:
            return Message(
                "The sales give no clear sign that the price map changes over time (p = {p:.2f}).",
                p=self.p_value,
            )
        return Message(
            "The price map changes over time (p {sign} {p:.3f}). Over the whole period, places typically "
            "gain or lose {spread:,.1f}{unit} against the common trend. To allow for it, add {term} to the "
            "formula.",
            sign="<" if self.p_value < 0.001 else "=",
            p=max(self.p_value, 0.001),
            spread=self.spread,
            unit=" %" if self.in_percent else "",
            term=self.term,
        )


def map_change(model: HedonicModel) -> MapChange:
    """Test the tensor-product interaction of place and time, beside the main effects of both."""
    sales = model.sales
    place = next(
        (s.spec for _, s in model.design.smooths if s.spec.function == "s" and len(s.spec.variables) == 2),
        None,
    )
    if place is None or sales.time is None or sales.time in place.columns:
        raise InputError(
            Message("To test whether the map changes, the formula needs a date and s(lon, lat).")
        )
    variables = (*place.variables, Name(sales.time))
    interactions = [
        term
        for term in model.formula.terms
        if (spec := smooth_of(term)) and spec.function == "ti" and set(spec.variables) == set(variables)
    ]
    others = tuple(term for term in model.formula.terms if term not in interactions)

    def with_terms(terms: tuple[Term, ...]) -> HedonicModel:
        return fit_model(sales, replace(model.formula, terms=terms), model.family, model.criterion)

    term = Term((Call("ti", variables),))
    still = with_terms(others) if interactions else model
    changing = with_terms((*others, term))
    test = smooth_table(changing).iloc[-1]
    block, smooth = changing.design.smooths[-1]
    sample = sales.frame.iloc[even_sample(len(sales.frame), 2000)]
    first, last = (
        smooth.columns(sample.assign(**{sales.time: date})) @ changing.fit.coefficients[block.span]
        for date in sales.frame[sales.time].agg(["min", "max"])
    )
    return MapChange(
        term=str(term),
        edf=float(test["edf"]),
        statistic=float(test["F"]),
        p_value=float(test["p_value"]),
        aic_gain=quality(still).aic - quality(changing).aic,
        spread=float(np.std(last - first)) * (100 if model.multiplicative else 1),
        in_percent=model.multiplicative,
    )


def summary_text(model: HedonicModel, comparison: pd.DataFrame | None, notes: Sequence[Note]) -> str:
    facts = quality(model)
    parts = [
        f"Formula: {model.formula}\nFamily: {family_label(model)}; smoothing by {model.criterion.upper()}",
        _listed("Parametric terms", coefficient_table(model)),
        _listed("Smooth terms", smooth_table(model)),
        f"Sales: {facts.sales:,}\nEffective degrees of freedom: {facts.edf:.2f}\n"
        f"Deviance explained: {100 * facts.deviance_explained:.1f} %\n"
        f"Median absolute error in the sample: {facts.median_error_percent:.1f} %\n"
        f"Scale: {facts.scale:.5g}\nAIC: {facts.aic:,.1f}\nGCV: {facts.gcv:.5g}",
    ]
    if comparison is not None:
        shown = comparison[["formula", "family", "edf", "aic_above_best", "gcv", "deviance_explained"]]
        parts.append(_listed(f"Comparison on {comparison['sales'].iloc[0]:,} sales, best AIC first", shown))
    parts.append("\n".join(f"{'Warning' if note.warning else 'Note'}: {note}" for note in notes))
    return "\n\n".join(filter(None, parts)) + "\n"


def _listed(title: str, table: pd.DataFrame) -> str:
    text = table.to_string(index=False, float_format="{:.5g}".format, na_rep="–")
    return "" if table.empty else f"{title}\n{text}"


def prediction_table(dwellings: pd.DataFrame, valued: pd.DataFrame) -> pd.DataFrame:
    """The input's columns and the valuation. An input column named like a result gets `input_` before it."""
    given = dwellings.rename(columns={name: f"input_{name}" for name in valued.columns})
    return pd.concat([given, valued], axis=1).reset_index(drop=True)


def effect_table(effects: Sequence[Effect]) -> pd.DataFrame:
    """All effects in one table. Numbers stand in `x` and `y`, dates and categories in `at`."""
    parts = []
    for effect in effects:
        table = effect.table.dropna(subset="effect").assign(term=effect.term)
        for axis in ("x", "y")[: len(effect.axes)]:
            if table[axis].dtype.kind != "f":
                table["at"] = table.pop(axis).map(level_text)
        parts.append(table)
    columns = ["term", "x", "y", "at", "effect", "se", "lower", "upper"]
    return pd.concat(parts).reindex(columns=columns) if parts else pd.DataFrame(columns=columns)
