"""One imputation run: prepare, choose, fit, draw."""

from dataclasses import replace

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent
from krimi_engine.imputation.completed import Imputation, completed_period, with_series
from krimi_engine.imputation.methods import choose_model, resolved
from krimi_engine.imputation.models.interface import draw_tables
from krimi_engine.imputation.options import Options, Remember, Stage, afresh
from krimi_engine.imputation.prepared.prices import prepare_prices
from krimi_engine.parallel.workers import Cores, Watched, Workers, available_cores, single_threaded_blas
from krimi_engine.survey.model import Survey
from krimi_engine.survey.unpriced import assuming


def run_imputation(
    survey: Survey,
    options: Options,
    workers: Workers | None = None,
    progress: Progress = silent,
    remembered: Remember = afresh,
) -> Imputation:
    """Complete a survey's price tables m times. `indices.result.compute_index` takes it from there.

    Parameters
    ----------
    survey : Survey
    options : Options
    workers : Workers, optional
        Where the work runs; by default on all cores. No result depends on it.
    progress : callable
        Called with the share of the work that is done.
    remembered : Remember
        May cache the stages that runs on this survey share.
    """
    workers = Watched(workers or Cores(available_cores()), progress)
    survey = assuming(survey, options.unpriced)
    with single_threaded_blas():
        choice = choose_model(prepare_prices(survey, resolved(options, survey.regions), remembered), options)
        prices = choice.prices
        fit = remembered(Stage.FIT, prices.options, lambda: choice.model.fit(prices, workers, remembered))
        draws = draw_tables(fit, prices, workers)
        imputation = completed_period(prices, choice, draws)
        if not (prices.gaps.any() or prices.late.any() or survey.larger_prices is not None):
            message = Message("Every product was surveyed in every region, so nothing had to be imputed.")
            imputation = replace(imputation, notes=(*imputation.notes, Note("nothing-imputed", message)))
        if prices.series:
            imputation = with_series(imputation, prices, draws)
    progress(1.0)
    return imputation
