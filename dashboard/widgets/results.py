"""Imputations and indices for the visitor's settings. Only a change of `Options` imputes anew."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_PRICES
from krimi_engine.core.messages import Message
from krimi_engine.core.progress import COMPILING, Progress, compiling
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.indices.series import IndexSeries, index_series
from krimi_engine.reporting.figures.index import provenance_of
from krimi_engine.study.study import Study

from ..server import jobs
from ..server.cache import cached, shared
from ..server.imputations import automatic_m, imputation_work
from ..state.study import (
    DEFAULT_CORRELATIONS,
    M_PRESETS,
    current_options,
    current_study,
    current_survey,
    inputs_at,
)
from .text import md, set_provenance

Value = TypeVar("Value")
POLL_SECONDS = 0.25
# On a larger survey, results that nobody has asked for would take too much memory.
_MAX_PREPARED_CELLS = 60_000
# Of the cache, for completed tables. Their fits take the rest.
_PREPARED_SHARE = 0.8
_MAX_SERIES_PERIODS = 25


def computed(key: Hashable, work: Callable[[Progress], Value], label: Message) -> Value:
    """Like `cached`, for long work: it shows a progress bar and goes on while the visitor clicks.

    `work` runs in another thread, where it cannot use Streamlit or the visitor's state.
    """
    bar = st.empty()
    while True:
        job = jobs.start(key, work)
        while not jobs.wait_for_any([job], POLL_SECONDS):
            bar.progress(min(job.share, 1.0), while_waiting(label))
        bar.empty()
        if not isinstance(job.future.exception(), CancelledError):
            return job.future.result()


def while_waiting(label: Message) -> str:
    return md(COMPILING if compiling.is_set() else label)


def expect_next(columns: list[Study]) -> None:
    jobs.expect(_likely_work(columns))


def _likely_work(columns: list[Study]) -> Iterator[jobs.Piece]:
    """What a demonstration turns to next: a period further, another correlation function, another m."""
    inputs = columns[0].inputs
    survey, periods = inputs.survey, inputs.as_read.periods
    if len(survey.regions) * len(survey.basket) > _MAX_PREPARED_CELLS:
        return
    at = periods.index(survey.period)
    near = [periods[step] for step in (at + 1, at - 1, at + 2, at - 2) if 0 <= step < len(periods)]
    changes: list[dict[str, Any]] = [
        {"inputs": inputs_at(inputs.as_read, period, inputs.added)} for period in near
    ]
    changes += [{"correlation": name, "smoothness": None} for name in DEFAULT_CORRELATIONS]
    changes += [{"m": m} for m in (automatic_m(survey), *M_PRESETS)]
    # What is on the screen must not be pushed out of the cache by what may come.
    work, room = {}, _PREPARED_SHARE * shared.usual_bytes
    for study in [*columns, *(column.revised(**change) for change in changes for column in columns)]:
        key, compute = imputation_work(study)
        if key not in work:
            tables = study.options.m if METHODS[study.options.method].multiple else 1
            room -= 8 * tables * len(study.survey.regions) * len(study.survey.basket)
        if room >= 0:
            work[key] = partial(_with_index, compute, study.choice)
    # What is there already must not make room for the rest.
    for key in work:
        shared.peek(key)
    yield from work.items()


def _with_index(
    compute: Callable[[Progress], Imputation], choice: IndexChoice, progress: Progress
) -> Imputation:
    imputation = compute(progress)
    with suppress(InputError):
        result = result_of(imputation, choice)
        _ = result.index, result.notes, result.variogram_parts
    return imputation


def stored_as(imputation: Imputation, choice: IndexChoice) -> Hashable:
    return ("result", imputation.survey.digest, imputation.options, choice)


def result_of(imputation: Imputation, choice: IndexChoice) -> IndexResult:
    return cached(stored_as(imputation, choice), lambda: compute_index(imputation, choice))


def result_for(study: Study) -> IndexResult:
    label = Message("Estimating the missing prices: {method}", method=METHODS[study.options.method].title)
    return result_of(computed(*imputation_work(study), label), study.choice)


def current_result(**decisions: Any) -> IndexResult:
    """Of the visitor's study, or as it would be with these decisions. The page's tables are of the last."""
    result = result_for(current_study().revised(**decisions))
    set_provenance(cached(("provenance", result_key(result)), lambda: provenance_of(result)))
    return result


def result_key(result: IndexResult) -> Hashable:
    """Stands for the result in a cache key."""
    return (result.survey.digest, result.imputation.options, result.choice)


def current_series() -> IndexSeries | None:
    """Up to the chosen period. A large survey's has fewer imputations, but no fewer than the default."""
    survey, options = current_survey(), current_options()
    if len(periods := survey.periods[-_MAX_SERIES_PERIODS:]) < 2:
        return None
    most = max(MAX_PRICES // (len(periods) * len(survey.regions) * len(survey.basket)), Options.m)
    result = current_result(periods=f"{periods[0]}:", m=min(options.m, most))
    return cached(("series", result_key(result)), lambda: index_series(result))
