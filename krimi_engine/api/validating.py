"""From a survey to the scores of the methods on it."""

from typing import Any

from krimi_engine.api.commands import VALIDATE
from krimi_engine.api.keywords import with_keywords
from krimi_engine.core.progress import Progress, silent
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.reporting.results.validated import ValidationResult
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey
from krimi_engine.validation.folds import FoldScheme
from krimi_engine.validation.options import ValidationOptions
from krimi_engine.validation.run import run_validation


@with_keywords(VALIDATE.keywords)
def validate(survey: Survey, *, progress: Progress = silent, **options: Any) -> ValidationResult:
    """Hide surveyed regions, impute them, and score each method beside two baselines.

    Parameters
    ----------
    survey : Survey
        From `load` or `demo`.
    {options}
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    ValidationResult

    Examples
    --------
    >>> import krimi_engine
    >>> result = krimi_engine.validate(krimi_engine.demo(), methods=["regression"], folds=2, cores=1)
    >>> "regression" in set(result.tables()["scores"]["method"])
    True
    """
    asked = ValidationOptions.from_values(options)
    study = Study(Inputs.of(survey), Options.from_values(options), IndexChoice(asked.groups or None))
    scheme = FoldScheme(asked.hide, asked.folds, study.options.seed, asked.lapse)
    with WorkOptions.from_values(options).workers() as workers:
        validation, maps = run_validation(
            study.survey, study.options, scheme, study.choice, asked.methods, workers, progress
        )
    return ValidationResult(validation, maps, asked, study.inputs)
