"""The link's parameters as the engine's options. The sidebar shows a control for each."""

import json
from dataclasses import replace
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import STEADY_M, Options
from krimi_engine.indices.options import REFERENCES, IndexChoice
from krimi_engine.survey.model import Survey

from ..figures.basket_tree import basket_tree
from . import url
from .benchmark import current_benchmark, set_benchmark
from .survey import current_survey

MAX_COLUMNS = 6
# In all completed tables of one result, unless the reader asks for more.
MAX_PRICES = 30_000_000
M_PRESETS = (5, 20, 50)
WITH_SMOOTHNESS = ("powered-exponential", "matern")
DEFAULT_CORRELATIONS = ("exponential", "gaussian", "spherical")


MODEL = Options.declared()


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


def lead_with(method: str) -> None:
    """Make this method the first, and keep the number of columns."""
    before = chosen_methods()
    methods = (method, *(name for name in before if name != method))[: len(before)]
    url.write("methods", None if methods == default_methods() else url.join(methods))


def chosen_correlations() -> tuple[str, ...]:
    return url.read_list("correlations", MODEL["correlation"].choices or ()) or DEFAULT_CORRELATIONS


def compares_correlations() -> bool:
    return url.read_choice("compare", ("methods", "correlations")) == "correlations"


def current_options(method: str | None = None, correlation: str | None = None) -> Options:
    """The sidebar's settings for one method, by default the first."""
    given = {name: url.read_option(option) for name, option in MODEL.items()}
    if url.read("m") == url.AUTO_M:
        given["m"] = automatic_m(current_survey())
    given["method"] = method or leading_method()
    given["correlation"] = correlation or given["correlation"]
    if given["correlation"] not in WITH_SMOOTHNESS:
        given["smoothness"] = None
    given["covariates"] = url.read_list("covariates", list(current_survey().regions.covariates))
    given |= {name: _pairs(name, str) for name in ("trends", "leave_out", "confirm")}
    return without_unused(Options(**{name: value for name, value in given.items() if value is not None}))


def column_options() -> list[Options]:
    """What the comparison shows: several methods, or one method under several correlation functions."""
    if compares_correlations():
        return [current_options(correlation=name) for name in chosen_correlations()]
    return [current_options(name) for name in chosen_methods()]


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
    choice = IndexChoice(groups, (), reference, base if reference == "region" else None, current_benchmark())
    weights = _pairs("weights", float) or ()
    try:
        if all(group in survey.groups for group, _ in weights):
            return replace(choice, group_weights=weights)
    except InputError:
        pass
    url.reject("weights")
    return choice


def set_choice(choice: IndexChoice) -> None:
    url.write("groups", url.join(choice.groups) if choice.groups else None)
    url.write("reference", None if choice.reference == "mean" else choice.reference)
    url.write("base", choice.reference_region if choice.reference == "region" else None)
    write_pairs("weights", choice.group_weights)
    set_benchmark(choice.benchmark)


def write_pairs(name: str, pairs: tuple[tuple[str, Any], ...]) -> None:
    url.write(name, json.dumps(dict(pairs), separators=(",", ":"), ensure_ascii=False) if pairs else None)


def _pairs(name: str, kind: type) -> tuple[tuple[str, Any], ...] | None:
    text = url.read(name)
    if text is None:
        return None
    try:
        return tuple((group, kind(value)) for group, value in json.loads(text).items())
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        url.reject(name)
        return None
