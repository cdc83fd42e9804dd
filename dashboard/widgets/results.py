"""Imputations and indices for the visitor's settings. Only a change of `Options` imputes anew."""

from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from typing import TypeVar

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.core.progress import Progress
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.registry import METHODS, without_unused
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.choice import IndexChoice
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.survey.model import Survey

from ..server import jobs
from ..server.cache import cached
from ..state.settings import current_choice, current_options
from ..state.survey import current_survey
from .text import md

Value = TypeVar("Value")
POLL_SECONDS = 0.25


def computed(key: Hashable, work: Callable[[Progress], Value], label: Message) -> Value:
    """Like `cached`, for long work: it shows a progress bar and goes on while the visitor clicks.

    `work` runs in another thread, where it cannot use Streamlit or the visitor's state.
    """
    bar = st.empty()
    while True:
        job = jobs.start(key, work)
        while not jobs.wait_for_any([job], POLL_SECONDS):
            bar.progress(min(job.share, 1.0), md(label))
        bar.empty()
        if not isinstance(job.future.exception(), CancelledError):
            return job.future.result()


def _imputation_work(survey: Survey, options: Options) -> tuple[Hashable, Callable[[Progress], Imputation]]:
    options = without_unused(options)
    key = ("imputation", survey.digest, options)
    return key, lambda progress: run_imputation(survey, options, progress=progress)


def imputation_job(survey: Survey, options: Options) -> jobs.Job[Imputation]:
    return jobs.start(*_imputation_work(survey, options))


def imputing(options: Options) -> Message:
    return Message("Estimating the missing prices: {method}", method=METHODS[options.method].title)


def current_imputation(options: Options | None = None) -> Imputation:
    options = options or current_options()
    return computed(*_imputation_work(current_survey(), options), imputing(options))


def result_of(imputation: Imputation, choice: IndexChoice) -> IndexResult:
    key = ("result", imputation.survey.digest, imputation.options, choice)
    return cached(key, lambda: compute_index(imputation, choice))


def current_result(options: Options | None = None, choice: IndexChoice | None = None) -> IndexResult:
    """The index for the sidebar's settings, or for the options and choice given."""
    return result_of(current_imputation(options), choice or current_choice())


def result_key(result: IndexResult) -> Hashable:
    """Stands for the result in a cache key."""
    return (result.survey.digest, result.imputation.options, result.choice)
