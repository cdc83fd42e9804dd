"""The visitor's study: `current_study` reads it, and `revise` is the one way to change it.

A link holds its difference from the defaults. Uploads and added estimates stay in the browser's holdings, and
the link names them by a digest.
"""

import json
from dataclasses import asdict, replace
from typing import Any

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import STEADY_M, Options
from krimi_engine.indices.benchmarking import Benchmark, check_benchmark
from krimi_engine.indices.options import REFERENCES, IndexChoice
from krimi_engine.study.inputs import Additions, Inputs
from krimi_engine.study.output import Output
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey

from ..figures.basket_tree import basket_tree
from ..server import holdings
from ..server.cache import cached
from ..server.routes import compact_json
from . import url, visit
from .surveys import OWN, link_name, own_name, starting_survey, survey_as_read, survey_name

MAX_COLUMNS = 6
# In all completed tables of one result, unless the reader asks for more.
MAX_PRICES = 30_000_000
M_PRESETS = (5, 20, 50)
WITH_SMOOTHNESS = ("powered-exponential", "matern")
DEFAULT_CORRELATIONS = ("exponential", "gaussian", "spherical")


MODEL = Options.declared()
_REVIEW = ("leave_out", "confirm")
_NOTHING_ADDED = Additions()
# A reset leaves what the reader looks at, and the work of a reviewer.
_KEPT_BY_RESET = ("lang", "region", "survey", "period", "surveyed", "deal", "added", *_REVIEW)


def default_methods() -> tuple[str, ...]:
    return tuple(METHODS)[:3]


def automatic_m(survey: Survey) -> int:
    """What "auto" stands for. On a large survey, that many tables would keep a reader waiting for minutes."""
    return STEADY_M if len(survey.regions) * len(survey.basket) * STEADY_M <= MAX_PRICES else Options.m


def chosen_methods() -> tuple[str, ...]:
    """The methods of the comparison."""
    return (url.read_list("methods", METHODS) or default_methods())[:MAX_COLUMNS]


def leading_method() -> str:
    """The first one that covers the whole map answers the questions about places."""
    return next((name for name in chosen_methods() if METHODS[name].covers_the_map), Options.method)


def chosen_correlations() -> tuple[str, ...]:
    return url.read_list("correlations", MODEL["correlation"].choices or ()) or DEFAULT_CORRELATIONS


def compares_correlations() -> bool:
    return url.read_choice("compare", ("methods", "correlations")) == "correlations"


def current_study(method: str | None = None, correlation: str | None = None) -> Study:
    """With the first method of the comparison, or with the one that is named."""
    options, output = current_options(method, correlation), Output(language=url.language())
    return Study(current_inputs(), options, current_choice(), output)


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
    return current_inputs().survey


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


def current_options(method: str | None = None, correlation: str | None = None) -> Options:
    given = {name: url.read_option(option) for name, option in MODEL.items()}
    if url.read("m") == url.AUTO_M:
        given["m"] = automatic_m(current_survey())
    given["method"] = method or leading_method()
    given["correlation"] = correlation or given["correlation"]
    if given["correlation"] not in WITH_SMOOTHNESS:
        given["smoothness"] = None
    given["covariates"] = url.read_list("covariates", list(current_survey().regions.covariates))
    given |= {name: _pairs(name, str) for name in ("trends", *_REVIEW)}
    return without_unused(Options(**{name: value for name, value in given.items() if value is not None}))


def current_choice() -> IndexChoice:
    survey = current_survey()
    reference = url.read_choice("reference", REFERENCES) or "mean"
    base = url.read_choice("base", survey.regions.keys)
    if reference == "region" and base is None:
        url.reject("reference")
        reference = "mean"
    groups = (
        url.read_list(
            "groups",
            {*survey.groups, *(part.code for group in basket_tree(survey) for part in group.classes)},
        )
        or None
    )
    choice = IndexChoice(groups, (), reference, base if reference == "region" else None, _benchmark())
    weights = _pairs("weights", float) or ()
    try:
        if all(group in survey.groups for group, _ in weights):
            return replace(choice, group_weights=weights)
    except InputError:
        pass
    url.reject("weights")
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


def revise(**decisions: Any) -> None:
    """Change the visitor's study. The decisions are named as for `Study.revised`.

    `survey` is a name of `offered_surveys`, or a survey that the visitor has brought. It comes first, as it
    takes back what does not fit it. `m` may be "auto".
    """
    if "survey" in decisions:
        _switch_survey(decisions.pop("survey"))
    if "added" in decisions:
        _keep_additions(decisions.pop("added"))
    if method := decisions.pop("method", None):
        before = chosen_methods()
        methods = (method, *(name for name in before if name != method))[: len(before)]
        url.write("methods", None if methods == default_methods() else url.join(methods))
    url.store({url.PARAMETERS[name]: _as_text(name, value) for name, value in decisions.items()})


def _as_text(name: str, value: Any) -> str | None:
    """None for a default, which a link leaves out. m always stands there, as a first visit has "auto"."""
    if value is None or (name != "m" and value == getattr(Options, name, getattr(IndexChoice, name, None))):
        return None
    if isinstance(value, Benchmark):
        return compact_json({**asdict(value), "values": dict(value.values)})
    if name in ("trends", "group_weights", *_REVIEW):
        return compact_json(dict(value))
    if isinstance(value, list | tuple):
        return url.join(value)
    return (
        str(int(value))
        if isinstance(value, bool)
        else str(value).removesuffix(".0" * isinstance(value, float))
    )


def _keep_additions(added: Additions) -> None:
    """Refuses what does not fit the survey."""
    inputs_at(survey_as_read(), url.read("period"), added)
    held, name = visit.held(), added.digest[:10] if added.names else None
    known = held.additions | ({name: added} if name else {})
    holdings.keep(visit.secret(), additions=known, last_added=held.last_added | {survey_name(): name})
    url.store({"added": name})
    columns = current_survey().regions.covariates
    if (used := url.read("covariates")) is not None:
        url.store({"covariates": url.join([column for column in url.split(used) if column in columns])})


def _switch_survey(survey: str | Survey) -> None:
    """A review and additions wait with their survey until it is chosen again."""
    before = _shown()
    reviews = st.session_state.setdefault("reviews", {})
    reviews[survey_name()] = {name: url.read(name) for name in _REVIEW}
    if isinstance(survey, Survey):
        holdings.keep(visit.secret(), survey=survey)
        survey = own_name(survey)
    url.update(dict.fromkeys(("from", "truth", "review")))
    url.store(dict.fromkeys(("period", "surveyed", "deal", *_REVIEW)) | reviews.get(survey, {}))
    url.store({"survey": survey, "added": visit.held().last_added.get(survey)})
    after = current_survey()
    if before is None or before.regions.digest != after.regions.digest:
        url.update(dict.fromkeys(("region", "versus")))
        url.store(dict.fromkeys(("reference", "base", "covariates", "trends", "range")))
    if before is None or before.regions.keys != after.regions.keys:
        url.write("benchmark_parent", None)
        url.store({"benchmark": None})
    if before is None or before.groups != after.groups:
        url.store(dict.fromkeys(("groups", "weights", "trends")))


def _shown() -> Survey | None:
    try:
        return current_survey()
    except InputError:
        return None


def name_the_survey() -> None:
    """A link from a server with a file of its own must not open another survey elsewhere."""
    if not starting_survey().example:
        url.store({"survey": survey_name()})


def has_settings() -> bool:
    return bool(url.parameters().keys() - {"v", "m", *_KEPT_BY_RESET}) or url.read("m") != url.AUTO_M


def reset_settings() -> None:
    url.clear(_KEPT_BY_RESET)


def forget_own() -> None:
    holdings.forget(visit.secret())
    if survey_name().startswith(OWN) or url.read("added"):
        revise(survey=link_name(starting_survey()) if survey_name().startswith(OWN) else survey_name())
    st.session_state["reviews"] = {}
