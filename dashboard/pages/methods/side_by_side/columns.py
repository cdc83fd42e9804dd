"""The start page's columns: their work, and what each shows until that is done."""

from collections.abc import Hashable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from time import monotonic

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import METHODS
from krimi_engine.imputation.options import Options
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.summaries import what_changed
from krimi_engine.reporting.wording import CORRELATIONS
from krimi_engine.study.study import Study

from ....server import jobs
from ....server.cache import cached, shared
from ....server.imputations import imputation_job
from ....state.study import (
    chosen_correlations,
    column_studies,
    compares_correlations,
    current_choice,
    current_survey,
)
from ....widgets.results import result_key, result_of, stored_as

# Columns that are ready this soon appear together, which spares a page that would hold up the slowest.
# A reader who still has the last maps to look at can wait longer.
_PATIENCE_SECONDS, _PATIENCE_BESIDE_MAPS = 0.5, 1.5
_SHOWN, _TRACES = "columns-shown", "column-traces"
SYMBOLS = "●■◆▲✚▼"


@dataclass(eq=False)
class Column:
    """While it is `pending`, its result is the one that it showed before, if there is any.

    After a new m or correlation function, `before` is its last result, and `change` says what that did.
    """

    place: int
    study: Study
    title: Message
    job: jobs.Job[Imputation]
    result: IndexResult | None = None
    error: InputError | None = None
    pending: bool = True
    before: IndexResult | None = None
    change: Message | None = None


def started_columns() -> list[Column]:
    wanted = column_studies()
    titles = [METHODS[study.options.method].title for study in wanted]
    if compares_correlations():
        titles = [CORRELATIONS[name] for name in chosen_correlations()]
    return [Column(place, study, titles[place], imputation_job(study)) for place, study in enumerate(wanted)]


def collect(columns: list[Column]) -> None:
    choice, began, regions = current_choice(), monotonic(), current_survey().regions
    shown, settings = st.session_state.setdefault(_SHOWN, {}), [column.study.options for column in columns]
    for column in columns:
        slot = (regions.digest, str(column.title))
        deadline = began + (_PATIENCE_BESIDE_MAPS if slot in shown else _PATIENCE_SECONDS)
        if not jobs.wait_for_any([column.job], max(deadline - monotonic(), 0)):
            column.result = shared.peek(shown.get(slot))
            continue
        try:
            column.result = result_of(column.job.future.result(), choice)
            last, shown[slot] = shown.get(slot), stored_as(column.job.future.result(), choice)
            _recall(column, column.result, slot, last if last != shown[slot] else None, settings)
        except InputError as error:
            column.error = error
        except CancelledError:
            st.rerun()
        column.pending = False


def _recall(
    column: Column, result: IndexResult, slot: Hashable, replaced: Hashable, settings: list[Options]
) -> None:
    """A trace lasts until the settings change again, also where that leaves its column as it is."""
    traces = st.session_state.setdefault(_TRACES, {})
    if replaced:
        traces[slot] = (replaced, settings)
    key, made_under = traces.get(slot, (None, None))
    if made_under == settings and (before := shared.peek(key)):
        column.change = cached(("changed", key, result_key(result)), lambda: what_changed(before, result))
        column.before = before if column.change else None
