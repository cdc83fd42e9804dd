"""The start page's columns: what each is to show, and what it shows meanwhile."""

from concurrent.futures import CancelledError
from dataclasses import dataclass
from time import monotonic

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.completed import Imputation
from krimi_engine.imputation.methods import METHODS
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting.wording import CORRELATIONS
from krimi_engine.study.study import Study

from ....server import jobs
from ....server.cache import shared
from ....state.study import (
    chosen_correlations,
    column_studies,
    compares_correlations,
    current_choice,
    current_survey,
)
from ....widgets.results import imputation_job, result_of, stored_as

# Columns that are ready this soon appear together, which spares the browser a redraw.
_PATIENCE_SECONDS = 0.5
_SHOWN = "columns-shown"


@dataclass(eq=False)
class Column:
    """While it is `pending`, its result is the one that it showed before, if there is any."""

    place: int
    study: Study
    title: Message
    job: jobs.Job[Imputation]
    result: IndexResult | None = None
    error: InputError | None = None
    pending: bool = True


def started_columns() -> list[Column]:
    wanted = column_studies()
    titles = [METHODS[study.options.method].title for study in wanted]
    if compares_correlations():
        titles = [CORRELATIONS[name] for name in chosen_correlations()]
    return [Column(place, study, titles[place], imputation_job(study)) for place, study in enumerate(wanted)]


def collect(columns: list[Column]) -> None:
    choice, deadline = current_choice(), monotonic() + _PATIENCE_SECONDS
    shown = st.session_state.setdefault(_SHOWN, {})
    for column in columns:
        slot = (current_survey().regions.digest, str(column.title))
        if not jobs.wait_for_any([column.job], max(deadline - monotonic(), 0)):
            column.result = shared.peek(shown.get(slot))
            continue
        try:
            column.result = result_of(column.job.future.result(), choice)
            shown[slot] = stored_as(column.job.future.result(), choice)
        except InputError as error:
            column.error = error
        except CancelledError:
            st.rerun()
        column.pending = False
