"""Which method can I trust? Hides surveyed regions, and shows how well each method finds them again."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import streamlit as st

from krimi_engine.core.messages import Message, enumeration
from krimi_engine.core.progress import Progress
from krimi_engine.imputation.methods import METHODS, interval_flaw
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice
from krimi_engine.parallel.workers import Cores, available_cores
from krimi_engine.reporting.charts.trust import interval_chart, miss_chart
from krimi_engine.reporting.figures.validation import interval_figure, miss_figure, validation_provenance
from krimi_engine.reporting.place_words import sentences
from krimi_engine.reporting.wording import scope
from krimi_engine.validation.baselines import BASELINES, title_of
from krimi_engine.validation.cross_validation import (
    MethodResult,
    ValidationPlan,
    cross_validate_methods,
    plan_validation,
)
from krimi_engine.validation.folds import FoldScheme
from krimi_engine.validation.options import DEFAULT_IMPUTATIONS, DEFAULT_LAPSE, ValidationOptions
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.summary import (
    advice,
    estimate_finding,
    interval_finding,
    intervals_that_hold,
    procedure,
    recommended,
    too_narrow,
)

from ....server import jobs
from ....server.cache import cached
from ....state import url
from ....state.study import current_choice, current_options, current_survey, recommend
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.results import computed, current_result
from ....widgets.text import (
    answer,
    caption,
    folded_notes,
    set_heading,
    set_provenance,
    subheading,
    title,
)
from .details import show_closer_look, show_scores, show_whole_maps

# Quick methods first, so that the picture is there while the slower ones are still at work.
_ORDER = sorted(METHODS, key=lambda name: (not METHODS[name].independent_products, METHODS[name].spatial))
# A method that finishes within this time causes no drawing of its own.
_PATIENCE_SECONDS = 0.4


def show() -> None:
    survey, choice = current_survey(), IndexChoice(current_choice().groups, current_choice().group_weights)
    set_heading(scope(survey, choice), simulated=survey.simulated)
    title(Message("Which method can I trust?"))
    top = st.container()
    with st.container(horizontal=True, vertical_alignment="center"):
        hiding = _fold_scheme()
        explanation = st.container()
    first = _plan(_ORDER[0], hiding)
    plans = {
        name: _plan(name, hiding)
        for name in (*first.baselines, *_ORDER)
        if name in (*BASELINES, *first.methods)
    }
    with explanation:
        aside = Message("The test sets the mean of the regions at 100, since any one of them may be hidden.")
        caption(sentences(procedure(plans[_ORDER[0]]), None if current_choice() == choice else aside))
    checks, pending = _arrived(plans)
    basis = current_result(method=_ORDER[0], choice=choice).interval_basis
    flawed = [
        name for name, method in METHODS.items() if method.multiple and interval_flaw(_options(name), basis)
    ]
    rest = st.container()

    if pending is None or any(check.folds for check in checks if check.method in METHODS):
        key = ("validation", *(_key(plans[check.method], check.method) for check in checks), choice)
        validation = cached(key, lambda: Validation(plans[_ORDER[0]], checks, choice).scored())
        with rest:
            set_provenance(validation_provenance(validation))
            _ranking(validation, flawed, len(plans) if pending else len(validation.scores))
            method = show_closer_look(validation, recommended(validation, flawed))
            show_scores(validation)
    if pending is not None:
        with top:
            _wait_for(plans[pending], pending, len(plans) - len(checks))
        st.rerun()
    with top:
        recommend(recommended(validation, flawed))
        answer(sentences(advice(validation, flawed), intervals_that_hold(validation, flawed)))
    with rest:
        notes = show_whole_maps(validation, method) if survey.regions.has_map else ()
        folded_notes([*validation.notes, *notes])


def _fold_scheme() -> FoldScheme:
    periods, schemes = len(current_survey().periods), dict(ValidationOptions.declared()["hide"].choices or {})
    if periods < 2:
        del schemes["latest"]
    if not current_survey().regions.has_map:
        del schemes["blocks"]
    scheme = controls.choice(
        "hide", Message("What is hidden"), schemes, style="buttons", label_visibility="collapsed"
    )
    lapse = min(DEFAULT_LAPSE, periods - 1)
    if scheme == "latest" and periods > 2:
        lapse = controls.slider("lapse", Message("Periods hidden"), 1, periods - 1, lapse, width=180)
    return FoldScheme(scheme, seed=current_options(Options().method).seed, lapse=lapse)


def _options(method: str) -> Options:
    if method in BASELINES:
        # A baseline needs the screening and the folds, which all methods share.
        method = _ORDER[0]
    options = current_options(method)
    return replace(
        options, m=DEFAULT_IMPUTATIONS if url.read("m") == url.AUTO_M else max(options.m, DEFAULT_IMPUTATIONS)
    )


def _plan(method: str, hiding: FoldScheme) -> ValidationPlan:
    survey, options = current_survey(), _options(method)
    return cached(("plan", survey.digest, options, hiding), lambda: plan_validation(survey, options, hiding))


def _key(plan: ValidationPlan, method: str) -> Hashable:
    return ("check", plan.survey.digest, plan.options, plan.fold_scheme, method)


def _work(plan: ValidationPlan, method: str) -> Callable[[Progress], MethodResult]:
    return lambda progress: cross_validate_methods(plan, [method], Cores(available_cores()), progress)[0]


def _arrived(plans: dict[str, ValidationPlan]) -> tuple[tuple[MethodResult, ...], str | None]:
    """The finished checks, and the method at work. One runs at a time, which leaves room for others."""
    checks: list[MethodResult] = []
    for method, plan in plans.items():
        job = jobs.start(_key(plan, method), _work(plan, method))
        if not jobs.wait_for_any([job], _PATIENCE_SECONDS) or job.future.exception():
            return tuple(checks), method
        checks.append(job.future.result())
    return tuple(checks), None


def _wait_for(plan: ValidationPlan, method: str, remaining: int) -> None:
    label = Message(
        "Testing {method}. The verdict follows when all methods are in (still to come: {remaining}).",
        method=title_of(method),
        remaining=remaining,
    )
    computed(_key(plan, method), _work(plan, method), label)


def _ranking(validation: Validation, flawed: list[str], rows: int) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        figure = miss_figure(validation)
        subheading(
            figure.title,
            help=Message("The root mean squared error of the index in the hidden regions."),
        )
        chart(figure, partial(miss_chart, rows=rows), "ranking")
        reading = Message("Shorter is better. The grey bars are rules of thumb, which a method should beat.")
        caption(sentences(reading, estimate_finding(validation)))
    with right:
        figure = interval_figure(validation, flawed)
        subheading(
            figure.title,
            help=Message(
                "An honest 90 % interval holds the observed index in nine of ten hidden regions. It is too "
                "narrow if so few hits would come about by chance less than 2.5 % of the time."
            ),
        )
        chart(figure, partial(interval_chart, rows=rows), "coverage")
        method = recommended(validation, flawed)
        if method in set(validation.scores["method"]):
            caption(interval_finding(validation, method))
        if unseen := [
            title_of(name)
            for name in flawed
            if name in set(figure.table["method"]) and not too_narrow(validation, name)
        ]:
            message = Message(
                "The test is too small to show it for {methods}, but this survey's products move together, "
                "which makes their intervals too narrow.",
                methods=enumeration(unseen),
            )
            caption(message)
