"""A visitor's reading choices and their outcome. Both stay in the visit, out of links and shared caches."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.io.files import Upload
from krimi_engine.io.findings import Findings
from krimi_engine.io.options import AUTOMATIC, COLUMN_ROLES, ReadOptions
from krimi_engine.survey.model import Survey
from krimi_engine.survey.reading import read_survey

from ....state.survey import use_survey
from ....widgets.controls import bound
from ....widgets.text import md, plain
from ....widgets.upload import forget_upload

_OPTIONS, _ATTEMPT, _NAMES = "upload-options", "upload-attempt", "upload-names"
# The choices that were made for one file, and mean nothing for another.
_CHOICES_OF = {
    "prices": (
        "sheet",
        "period",
        "price_type",
        "currency",
        "decimal",
        "date_order",
        "skip_bad_rows",
        "drop_suspicious",
    ),
    "regions": ("layer", "crs", "matches"),
    "basket": (),
    "covariates": ("covariate_period",),
}


@dataclass(frozen=True)
class Attempt:
    """A survey, or the problem that stopped the reading, with what was found up to there."""

    key: object
    findings: Findings
    survey: Survey | None = None
    problem: Message | None = None


def options() -> ReadOptions:
    chosen: ReadOptions = st.session_state.get(_OPTIONS, AUTOMATIC)
    return chosen


def choose(**changes: Any) -> None:
    st.session_state[_OPTIONS] = replace(options(), **changes)


def reset_choices() -> None:
    st.session_state.pop(_OPTIONS, None)


def forget_everything() -> None:
    for role in COLUMN_ROLES:
        forget_upload(role)
    for name in (_OPTIONS, _ATTEMPT, _NAMES):
        st.session_state.pop(name, None)
    use_survey(None)


def attempt(
    prices: Upload, regions: Upload | str | None, basket: Upload | None, covariates: Upload | None
) -> Attempt:
    given = {"prices": prices, "regions": regions, "basket": basket, "covariates": covariates}
    names = {role: file.name if isinstance(file, Upload) else file for role, file in given.items()}
    _drop_stale_choices(names)
    key = (names, [file.sha256 for file in given.values() if isinstance(file, Upload)], options())
    last: Attempt | None = st.session_state.get(_ATTEMPT)
    if last is None or last.key != key:
        findings = Findings()
        try:
            with st.spinner(md(Message("Reading the files"))):
                reading = read_survey(
                    prices, regions, basket, covariates, options=options(), findings=findings
                )
                last = st.session_state[_ATTEMPT] = Attempt(key, findings, reading.survey)
        except InputError as error:
            last = st.session_state[_ATTEMPT] = Attempt(key, findings, problem=error.message)
    return last


def _drop_stale_choices(names: Mapping[str, str | None]) -> None:
    """A corrected file of the same name keeps its choices."""
    before, st.session_state[_NAMES] = st.session_state.get(_NAMES, names), names
    for role in (role for role in names if names[role] != before[role]):
        others = [pair for pair in options().columns if (pair[0].rpartition(".")[0] or "prices") != role]
        choose(columns=others, **{name: getattr(AUTOMATIC, name) for name in _CHOICES_OF[role]})


def dropdown(
    name: str,
    label: Message,
    choices: Mapping[str, Message | str],
    value: str,
    store: Callable[[str], None],
    **extra: Any,
) -> None:
    texts = {code: plain(text) if isinstance(text, Message) else text for code, text in choices.items()}
    texts.setdefault(value, value)
    st.selectbox(
        md(label), list(texts), format_func=texts.__getitem__, **bound(f"up-{name}", value, store), **extra
    )


def switch(option: str, label: Message) -> None:
    st.toggle(
        md(label), **bound(f"up-{option}", getattr(options(), option), lambda on: choose(**{option: on}))
    )
