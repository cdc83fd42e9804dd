"""The one function that takes a survey to its index."""

from collections.abc import Sequence
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from krimi_engine.core.arguments import names_from
from krimi_engine.core.progress import Progress, silent
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.choice import IndexChoice
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.survey.model import Survey

_INDEX_SETTINGS = ("group_weights", "reference", "reference_region")


def impute(
    survey: Survey,
    method: str = Options.method,
    correlation: str = Options.correlation,
    range_km: float | None = None,
    m: int = Options.m,
    seed: int = Options.seed,
    *,
    groups: str | Sequence[str] | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> IndexResult:
    """Fill the survey's gaps m times, and compute the Lowe index of every region.

    `settings` are the other choices of `krimi impute`, listed in docs/python.md. `progress` is called with
    the share of the work that is done. Input that cannot be used raises `InputError`.
    """
    known = [*(field.name for field in fields(Options)), *_INDEX_SETTINGS]
    for name in settings.keys() - set(known):
        hint = "".join(f" Did you mean '{near}'?" for near in get_close_matches(name, known, n=1))
        raise TypeError(f"impute() has no setting '{name}'.{hint}")
    index_settings = {name: settings.pop(name) for name in _INDEX_SETTINGS if name in settings}
    choice = IndexChoice(groups=None if groups is None else names_from(groups), **index_settings)
    options = Options(method=method, correlation=correlation, range_km=range_km, m=m, seed=seed, **settings)
    return compute_index(run_imputation(survey, options, progress=progress), choice)


Result = IndexResult
