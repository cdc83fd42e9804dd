"""Imputations as the server's jobs. They need no Streamlit, so the first ones start before it is loaded."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

from krimi_engine.core.limits import MAX_PRICES
from krimi_engine.core.progress import Progress
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import STEADY_M, Options, Remember, Stage
from krimi_engine.imputation.run import run_imputation
from krimi_engine.parallel.workers import ONE_CORE
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey

from . import jobs, setup
from .cache import cached, from_disk

Value = TypeVar("Value")


def usable_methods(survey: Survey) -> list[str]:
    return [name for name, method in METHODS.items() if survey.regions.has_map or not method.needs_map]


def default_methods(survey: Survey) -> tuple[str, ...]:
    return tuple(usable_methods(survey))[:3]


def automatic_m(survey: Survey) -> int:
    """What "auto" stands for. On a large survey, that many tables would keep a reader waiting for minutes."""
    return STEADY_M if len(survey.regions) * len(survey.basket) * STEADY_M <= MAX_PRICES else Options.m


def _kept_on_disk(inputs: Inputs, options: Options) -> bool:
    """Nothing that is the user's own, and no other seed, which is seldom asked for twice."""
    decided = options.leave_out or options.confirm or options.breaks
    own = not inputs.is_built_in or decided or options.seed != Options.seed
    return setup.settings.prepare and not own


def _remembered(inputs: Inputs) -> Remember:
    """Columns share the checks of the quotes and the range, and another m costs only its draws."""

    def remembered(stage: Stage, options: Options, work: Callable[[], Value], /) -> Value:
        deciding = stage.deciding(options)
        key = (stage.value, inputs.survey.digest, deciding)
        on_disk = stage in (Stage.RANGE, Stage.FIT) and _kept_on_disk(inputs, deciding)
        return cached(key, partial(from_disk, key, work) if on_disk else work)

    return remembered


def imputation_work(study: Study) -> tuple[Hashable, Callable[[Progress], Imputation]]:
    survey, options = study.survey, without_unused(study.options)
    key = ("imputation", survey.digest, options)
    return key, lambda progress: run_imputation(
        survey,
        options,
        # In a crowd the cores are busy already, and further threads would only get in each other's way.
        workers=ONE_CORE if jobs.crowded() else None,
        progress=progress,
        remembered=_remembered(study.inputs),
    )


def imputation_job(study: Study) -> jobs.Job[Imputation]:
    return jobs.start(*imputation_work(study))


def opening_job(study: Study) -> jobs.Job[Imputation]:
    """For a column of the start page, whose draws need not be repeated after a restart either."""
    key, work = imputation_work(study)
    if not _kept_on_disk(study.inputs, study.options):
        return jobs.start(key, work)
    return jobs.start(key, lambda progress: from_disk(key, partial(work, progress)))


def opening_jobs(survey: Survey) -> list[jobs.Job[Imputation]]:
    studies = (
        Study(Inputs.of(survey), Options(method=name, m=automatic_m(survey)))
        for name in default_methods(survey)
    )
    return [opening_job(study) for study in studies]
