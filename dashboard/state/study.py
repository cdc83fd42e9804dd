"""The visitor's study, as the link and the browser's holdings give it. `state.revising` changes it.

A link holds its difference from the defaults. Uploads and added estimates stay in the browser's holdings, and
the link names them by a digest.
"""

import json
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import Options
from krimi_engine.indices.benchmarking import Benchmark, check_benchmark
from krimi_engine.indices.options import FORMULAS, LOWE, REFERENCES, IndexChoice
from krimi_engine.reporting.basket_tree import Branch, basket_tree
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.study.output import Output
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey, check_groups
from krimi_engine.survey.unpriced import assuming

from ..server import setup
from ..server.cache import cached
from ..server.imputations import automatic_m, default_methods, usable_methods
from . import url, visit
from .surveys import survey_as_read

MAX_COLUMNS = 6
M_PRESETS = (5, 20, 50)
WITH_SMOOTHNESS = ("powered-exponential", "matern")
DEFAULT_CORRELATIONS = ("exponential", "gaussian", "spherical")


MODEL = Options.declared()
REVIEW_DECISIONS = ("leave_out", "confirm")
_NOTHING_ADDED = Additions()


def chosen_methods() -> tuple[str, ...]:
    """The methods of the comparison."""
    survey = survey_as_read()
    return (url.read_list("methods", usable_methods(survey)) or default_methods(survey))[:MAX_COLUMNS]


def leading_method() -> str:
    """The first one that covers the whole map answers the questions about places."""
    return next((name for name in chosen_methods() if METHODS[name].covers_the_map), Options.method)


def chosen_correlations() -> tuple[str, ...]:
    return url.read_list("correlations", MODEL["correlation"].choices or ()) or DEFAULT_CORRELATIONS


def compares_correlations() -> bool:
    asked = url.read_choice("compare", ("methods", "correlations")) == "correlations"
    return asked and survey_as_read().regions.has_map


def current_study(method: str | None = None, correlation: str | None = None) -> Study:
    """With the first method of the comparison, or with the one that is named."""
    options = _all_options(method, correlation)
    others = (
        () if compares_correlations() else tuple(name for name in chosen_methods() if name != options.method)
    )
    output = Output(compare=others, language=url.language(), title=own_title(), credit=own_credits())
    return Study(current_inputs(), options, current_choice(), output)


def own_title() -> str | None:
    return url.read("title") or setup.settings.title


def own_credits() -> tuple[str, ...]:
    return url.split(url.read("credit") or "") or setup.settings.credit


def column_studies() -> list[Study]:
    """What the comparison shows: several methods, or one method under several correlation functions."""
    if compares_correlations():
        return [current_study(correlation=name) for name in chosen_correlations()]
    return [current_study(name) for name in chosen_methods()]


# The parts can be read alone, so that a fault in one leaves the controls of the others standing.


def current_inputs() -> Inputs:
    survey = survey_as_read()
    return inputs_at(survey, url.read_choice("period", survey.periods), current_additions())


def current_survey() -> Survey:
    survey = current_inputs().survey
    return assuming(survey, unpriced_rule(survey))


def groups_of(survey: Survey) -> tuple[Branch, ...]:
    return cached(("basket-tree", survey.digest), lambda: basket_tree(survey))


def unpriced_rule(survey: Survey) -> str:
    rule = url.read("unpriced") or Options.unpriced
    try:
        assuming(survey, Options(unpriced=rule).unpriced)
    except InputError:
        url.reject("unpriced")
        return Options.unpriced
    return rule


def inputs_at(survey: Survey, period: str | None, added: Additions) -> Inputs:
    inputs = replace(Inputs.of(survey), period=None if period == survey.period else period, added=added)
    if not (inputs.period or added.names):
        return inputs

    def with_its_survey() -> Inputs:
        """The cache measures what it is given."""
        _ = inputs.survey
        return inputs

    return cached(("inputs", survey.digest, period, added.digest), with_its_survey)


def current_additions() -> Additions:
    name = url.read("added")
    if name is not None and name not in visit.held().additions:
        raise InputError(
            Message(
                "This link adds products or covariates that you do not have here. They stay with the "
                "browser that made them. Choose a survey to go on without them."
            )
        )
    return visit.held().additions[name] if name else _NOTHING_ADDED


def current_options(method: str | None = None) -> Options:
    """Those that matter to the method."""
    return without_unused(_all_options(method, None))


def _all_options(method: str | None, correlation: str | None) -> Options:
    given = {name: url.read_option(option) for name, option in MODEL.items()}
    if url.read("m") == url.AUTO_M:
        given["m"] = automatic_m(current_survey())
    given["unpriced"] = unpriced_rule(current_inputs().survey)
    given["method"] = method or leading_method()
    given["correlation"] = correlation or given["correlation"]
    if given["correlation"] not in WITH_SMOOTHNESS:
        given["smoothness"] = None
    given["covariates"] = url.read_list("covariates", list(current_survey().regions.covariates))
    given |= {name: _pairs(name, str) for name in ("trends", "breaks", *REVIEW_DECISIONS)}
    return Options(**{name: value for name, value in given.items() if value is not None})


def current_choice() -> IndexChoice:
    survey = current_survey()
    reference = url.read_choice("reference", REFERENCES) or "mean"
    base = url.read_choice("base", survey.regions.keys)
    if reference == "region" and base is None:
        url.reject("reference")
        reference = "mean"
    choice = IndexChoice(None, (), reference, base if reference == "region" else None, _benchmark())
    formulas = FORMULAS if survey.quantities is not None else ()
    choice = replace(choice, index_formula=url.read_choice("index_formula", (LOWE, *formulas)) or LOWE)
    groups, weights = url.split(url.read("groups") or ""), _pairs("weights", float) or ()
    for parameter, name, value, named in (
        ("groups", "groups", groups, groups),
        ("weights", "group_weights", weights, dict(weights)),
    ):
        try:
            check_groups(survey, named)
            choice = replace(choice, **{name: value}) if value else choice  # type: ignore[arg-type]
        except InputError:
            url.reject(parameter)
    return choice


def _pairs(name: str, kind: type) -> tuple[tuple[str, Any], ...] | None:
    text = url.read(name)
    if text is None:
        return None
    try:
        return tuple((group, kind(value)) for group, value in json.loads(text).items())
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        url.reject(name)
        return None


def _benchmark() -> Benchmark | None:
    text = url.read("benchmark")
    if text is None:
        return None
    try:
        benchmark = Benchmark(**json.loads(text))
        check_benchmark(benchmark, current_survey().regions)
    except (ValueError, TypeError, OverflowError, RecursionError):
        url.reject("benchmark")
        return None
    return benchmark


def _tested() -> Hashable:
    options, choice = current_options(), current_choice()
    return (current_survey().digest, options.leave_out, options.confirm, choice.groups, choice.group_weights)


def recommended_method() -> str:
    """The default, until the visitor's test of this survey has found a better one."""
    return str(st.session_state.get("recommended", {}).get(_tested(), Options.method))


def recommend(method: str) -> None:
    st.session_state.setdefault("recommended", {})[_tested()] = method
