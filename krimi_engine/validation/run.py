"""A whole validation in one call, as the command runs it."""

from collections.abc import Sequence
from dataclasses import replace

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.methods import METHODS, method_named
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.parallel.workers import Cores, Workers, interpreter_bound, single_threaded_blas
from krimi_engine.survey.groups import check_groups
from krimi_engine.survey.model import Survey
from krimi_engine.validation.cross_validation import cross_validate_methods, plan_validation
from krimi_engine.validation.folds import FoldScheme
from krimi_engine.validation.scores import MIN_DRAWS
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.whole_map import WholeMap, WholeMaps, whole_map


def run_validation(
    survey: Survey,
    options: Options,
    fold_scheme: FoldScheme,
    choice: IndexChoice,
    methods: Sequence[str],
    workers: Workers,
    progress: Progress = silent,
) -> tuple[Validation, WholeMaps]:
    """These methods, or else all, beside the baselines. The method named in `options` plays no part."""
    multiple = [name for name in methods or METHODS if method_named(name).multiple]
    if multiple and options.m < MIN_DRAWS:
        raise _too_few_imputations(options.m)
    check_groups(survey, [*(choice.groups or ()), *(group for group, _ in choice.group_weights)])
    plan = plan_validation(survey, options, fold_scheme)
    methods = list(methods or plan.methods)
    share = len(plan.folds) / (len(plan.folds) + 1)
    checks = cross_validate_methods(plan, [*methods, *plan.baselines], workers, stage(progress, 0, share))
    validation = Validation(plan, checks, choice)

    ran = [method for method in methods if method in set(validation.scores["method"])]
    # A method that leaves regions empty has no whole map; alone, it is shown beside that of a regression.
    ran = [method for method in ran if METHODS[method].covers_the_map] or ["regression"]
    maps = {}
    with single_threaded_blas():
        for method, found in zip(ran, workers.map(_whole_map, (survey, options, choice), ran), strict=True):
            maps[method] = found
            progress(share + (1 - share) * len(maps) / len(ran))
    return validation, WholeMaps(maps)


@interpreter_bound
def _whole_map(shared: tuple[Survey, Options, IndexChoice], method: str) -> WholeMap:
    survey, options, choice = shared
    imputation = run_imputation(survey, replace(options, method=method, periods=None), Cores(1))
    return whole_map(compute_index(imputation, choice))


def _too_few_imputations(m: int) -> InputError:
    return InputError(
        Message(
            "A 90 % interval takes at least {fewest} imputations, and {setting} is {m}. Raise it.",
            setting=Setting("m"),
            fewest=MIN_DRAWS,
            m=m,
        )
    )
