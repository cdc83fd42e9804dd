"""The start page's columns: what each is to show, and what it shows meanwhile."""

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

from ....figures.names import CORRELATIONS
from ....server import jobs
from ....server.cache import shared
from ....state import settings
from ....state.survey import current_survey
from ....widgets.results import imputation_job, result_of, stored_as

# Columns that are ready this soon appear together, which spares the browser a redraw.
_PATIENCE_SECONDS = 0.5
_SHOWN = "columns-shown"


@dataclass(eq=False)
class Column:
    """While it is `pending`, its result is the one that it showed before, if there is any."""

    place: int
    options: Options
    title: Message
    job: jobs.Job[Imputation]
    result: IndexResult | None = None
    error: InputError | None = None
    pending: bool = True


def started_columns() -> list[Column]:
    survey, wanted = current_survey(), settings.column_options()
    titles = [METHODS[options.method].title for options in wanted]
    if settings.compares_correlations():
        titles = [CORRELATIONS[name] for name in settings.chosen_correlations()]
    return [
        Column(place, options, titles[place], imputation_job(survey, options))
        for place, options in enumerate(wanted)
    ]


def collect(columns: list[Column]) -> None:
    choice, deadline = settings.current_choice(), monotonic() + _PATIENCE_SECONDS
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
