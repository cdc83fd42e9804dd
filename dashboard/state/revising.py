"""The one way in which pages change the visitor's study, and the way back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any
from weakref import ref

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.imputation.options import Options
from krimi_engine.indices.benchmarking import Benchmark
from krimi_engine.indices.options import IndexChoice
from krimi_engine.study.inputs import Additions
from krimi_engine.study.settings import Settings
from krimi_engine.survey.model import ModelledProduct, Survey

from ..server import holdings
from ..server.imputations import default_methods
from ..server.routes import compact_json
from . import url, visit
from .study import (
    REVIEW_DECISIONS,
    chosen_methods,
    current_options,
    current_survey,
    inputs_at,
)
from .surveys import OWN, link_name, own_name, starting_survey, survey_as_read, survey_name

# These parameters mean nothing for another survey, and those after them nothing for another map or basket.
_OF_A_SURVEY = ("period", "surveyed", "deal", "added", "breaks", "title", "credit", *REVIEW_DECISIONS)
_OF_A_MAP, _OF_ITS_KEYS = ("reference", "base", "covariates", "trends", "range"), ("benchmark",)
_OF_A_BASKET = ("groups", "weights", "trends", "unpriced", "index_formula")
# A reset leaves what the reader looks at, and the work of a reviewer.
_KEPT_BY_RESET = ("lang", "region", "survey", *_OF_A_SURVEY)
_STEPS, _MOST_STEPS = "earlier-studies", 30


@dataclass(frozen=True)
class _Step:
    """A study as it is kept: the link's parameters, and the visitor's own survey.

    The reference is weak, so that no open tab holds on to a survey that is forgotten or has expired.
    """

    parameters: dict[str, str | None]
    own: "ref[Survey] | None"

    @classmethod
    def now(cls) -> "_Step":
        own = visit.held().survey
        return cls({name: url.read(name) for name in (*url.DECISIONS, "methods")}, ref(own) if own else None)

    @property
    def is_gone(self) -> bool:
        held = visit.held()
        return self.own is not None and not any(
            one and self.own() is one for one in (held.survey, *held.earlier)
        )

    def restore(self) -> None:
        if (own := self.own() if self.own else None) is not visit.held().survey:
            holdings.keep(visit.secret(), survey=own)
        url.store(self.parameters)


@contextmanager
def _one_step() -> Iterator[None]:
    """What changes inside can be undone, and is taken back at once if it does not fit."""
    before = _Step.now()
    try:
        yield
    except InputError:
        before.restore()
        raise
    if _Step.now() != before:
        st.session_state[_STEPS] = [*st.session_state.get(_STEPS, []), before][-_MOST_STEPS:]
        _remember()


def revise(**decisions: Any) -> None:
    """Change the visitor's study. The decisions are named as for `Study.revised`.

    `survey` is a name of `offered_surveys`, or a survey that the visitor has brought. It comes first, as it
    takes back what does not fit it. `m` may be "auto".
    """
    with _one_step():
        if "survey" in decisions:
            _switch_survey(decisions.pop("survey"))
        if method := decisions.pop("method", None):
            _lead_with(method, decisions.pop("compare", None))
        added = decisions.pop("added", None)
        url.store({url.PARAMETERS[name]: _as_text(name, value) for name, value in decisions.items()})
        if added is not None:
            _keep_additions(added)


def can_undo() -> bool:
    return bool(steps := st.session_state.get(_STEPS, [])) and not steps[-1].is_gone


def undo() -> None:
    if can_undo():
        st.session_state[_STEPS].pop().restore()
        _remember()


def restore(settings: Settings, survey: str | Survey, products: Sequence[ModelledProduct] = ()) -> None:
    """All that a settings file has decided, in one step. `products` are those of the files it names."""
    values = settings.values()
    decisions = {
        name: value for name, value in values.items() if name in (*url.PARAMETERS, "method", "compare")
    }
    # An own survey has been read for the period of its reading.
    decisions["period"] = settings.period or (values["period"] if isinstance(survey, str) else None)
    decisions["deal"] = values["deal"] or None
    revise(survey=survey, added=Additions((*products, *settings.products), settings.covariates), **decisions)


def _lead_with(method: str, others: tuple[str, ...] | None) -> None:
    """Without `others`, the comparison keeps its number of columns."""
    before = chosen_methods()
    methods = (method, *(name for name in others or before if name != method))
    methods = methods if others else methods[: len(before)]
    url.write("methods", None if methods == default_methods(survey_as_read()) else url.join(methods))


def _as_text(name: str, value: Any) -> str | None:
    """None for a default, which a link leaves out. m always stands there, as a first visit has "auto"."""
    if value is None or (name == "credit" and not value):
        return None
    if name != "m" and value == getattr(Options, name, getattr(IndexChoice, name, None)):
        return None
    if isinstance(value, Benchmark):
        return compact_json({**asdict(value), "values": dict(value.values)})
    if name in ("trends", "group_weights", "breaks", *REVIEW_DECISIONS):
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
    survey = survey_as_read()
    columns = inputs_at(survey, url.read_choice("period", survey.periods), added).survey.regions.covariates
    name = added.digest[:10] if added.names else None
    if name:
        holdings.keep(visit.secret(), additions=visit.held().additions | {name: added})
    url.store({"added": name})
    if (used := url.read("covariates")) is not None:
        url.store({"covariates": url.join([column for column in url.split(used) if column in columns])})


def _decided() -> dict[str, dict[str, str | None]]:
    """By a survey's name. It outlasts a reload in a browser that has brought something."""
    in_this_visit: dict[str, dict[str, str | None]] = st.session_state.setdefault("decided", {})
    if (held := visit.held()).is_empty:
        return in_this_visit
    held.decided.update(in_this_visit)
    in_this_visit.clear()
    return held.decided


def _remember() -> None:
    names = (*_OF_A_SURVEY, *_OF_A_MAP, *_OF_ITS_KEYS, *_OF_A_BASKET)
    _decided()[survey_name()] = {name: url.read(name) for name in names}


def _switch_survey(survey: str | Survey) -> None:
    """What was decided about a survey waits with it until it is chosen again."""
    before = _shown()
    # A visit that has only just begun knows less than the last one.
    if before and (survey_name() not in _decided() or any(map(url.read, _OF_A_SURVEY))):
        _remember()
    if isinstance(survey, Survey):
        survey = _take_own(survey)
    url.update(dict.fromkeys(("from", "truth", "review")))
    decided = _decided().get(survey)
    url.store({"survey": survey, **(decided or dict.fromkeys(_OF_A_SURVEY))})
    if url.read("added") not in visit.held().additions or _shown() is None:
        url.store({"added": None})
    after = current_survey()
    same_map = before is not None and before.regions.digest == after.regions.digest
    same_keys = before is not None and before.regions.keys == after.regions.keys
    url.update(
        dict.fromkeys((*("region", "versus") * (not same_map), *["benchmark_parent"] * (not same_keys)))
    )
    if decided is None:
        fits = {
            _OF_A_MAP: same_map,
            _OF_ITS_KEYS: same_keys,
            _OF_A_BASKET: before and before.groups == after.groups,
        }
        url.store({name: None for names, fit in fits.items() if not fit for name in names})


def _take_own(survey: Survey) -> str:
    """The same file, corrected or read otherwise, keeps what was decided about it."""
    earlier, name = visit.held().survey, own_name(survey)
    holdings.keep(visit.secret(), survey=survey)
    if earlier and link_name(earlier) == link_name(survey) and own_name(earlier) in _decided():
        _decided()[name] = _decided()[own_name(earlier)]
    return name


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
    with _one_step():
        url.clear(_KEPT_BY_RESET)


def forget_own() -> None:
    """Also the earlier studies, which may hold an own survey."""
    if survey_name().startswith(OWN):
        revise(survey=link_name(starting_survey()))
    url.store({"added": None})
    holdings.forget(visit.secret())
    st.session_state.update({_STEPS: [], "decided": {}})


def decide(keys: Sequence[str], decision: str | None, reason: str = "") -> None:
    """A reviewer's decision on these quotes: `leave_out`, `confirm`, or None to take it back."""
    options = current_options()
    kept = {
        name: tuple(pair for pair in getattr(options, name) if pair[0] not in keys)
        for name in REVIEW_DECISIONS
    }
    if decision:
        kept[decision] += tuple((key, reason) for key in keys)
    revise(**kept)


def decide_break(key: str, answer: str | None) -> None:
    """On a jump of prices, as the option `breaks` takes it. None takes the decision back."""
    others = tuple(pair for pair in current_options().breaks if pair[0] != key)
    revise(breaks=(*others, (key, answer)) if answer else others)
