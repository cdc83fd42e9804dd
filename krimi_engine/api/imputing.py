"""From a survey to its index."""

from dataclasses import fields, replace
from typing import Any

from krimi_engine.api.commands import IMPUTE
from krimi_engine.api.keywords import with_keywords
from krimi_engine.core.errors import gathering_notes
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.reporting.results.imputed import Result
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey


@with_keywords(IMPUTE.keywords)
def impute(
    survey: Survey,
    method: str = Options.method,
    correlation: str = Options.correlation,
    range_km: float | None = Options.range_km,
    m: int = Options.m,
    seed: int = Options.seed,
    *,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Fill a survey's gaps m times, and compute the Lowe index of every region.

    Parameters
    ----------
    survey : Survey
        From `load` or `demo`.
    {options}
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If an option cannot be used, or does not fit the survey.

    Examples
    --------
    >>> import krimi_engine
    >>> result = krimi_engine.impute(krimi_engine.demo(), "krimi", m=5, reference="09162")
    >>> round(float(result.index.set_index("region").loc["09162", "index"]))
    100
    """
    options |= {"method": method, "correlation": correlation, "range_km": range_km, "m": m, "seed": seed}
    study = Study.from_values(Inputs.of(survey), options)
    methods, results = dict.fromkeys([method, *study.output.compare]), []
    with gathering_notes(study.survey.notes), WorkOptions.from_values(options).workers() as workers:
        for number, name in enumerate(methods):
            part = stage(progress, number / len(methods), (number + 1) / len(methods))
            imputation = run_imputation(study.survey, replace(study.options, method=name), workers, part)
            results.append(compute_index(imputation, study.choice))
    first, *compared = results
    members = {member.name: getattr(first, member.name) for member in fields(first)}
    return Result(**members, study=study, compared=tuple(compared), added_notes=study.notes)
