"""A region's course over the periods, and the age of its last quote."""

import pandas as pd

from krimi_engine.core.messages import Message, Plural
from krimi_engine.indices.series import IndexSeries, last_quoted
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting.figures.index import course_figure
from krimi_engine.reporting.findings import hindsight
from krimi_engine.survey.model import Survey

from ..figures.place_charts import course
from ..server.cache import cached
from . import controls
from .charts import chart
from .text import caption


def ages(survey: Survey) -> pd.Series:
    """For each region, how many periods ago it was last quoted; NaN if never."""
    steps = {period: len(survey.periods) - 1 - at for at, period in enumerate(survey.periods)}
    return cached(("ages", survey.digest), lambda: last_quoted(survey).map(steps).astype(float))


def age_in_words(survey: Survey, region: str) -> Message | None:
    """None for a survey of one period, and for a region that is quoted now."""
    age = ages(survey)[region]
    if len(survey.periods) < 2 or age == 0:
        return None
    if pd.isna(age):
        return Message("It has never been surveyed.")
    return Plural(
        "Its last quote is from {period}, {count:,} period earlier.",
        "Its last quote is from {period}, {count:,} periods earlier.",
        period=period_name(survey.periods[-1 - int(age)]),
        count=int(age),
    )


def show_course(series: IndexSeries, region: str, default: str = "index") -> None:
    kinds = {"index": Message("Against the other regions"), "level": Message("With inflation")}
    if "cost" in series.table:
        kinds["cost"] = Message("Cost of the basket {currency}", currency=series.results[0].survey.currency)
    kind = controls.choice(
        "course", Message("Show"), kinds, default, style="buttons", label_visibility="collapsed"
    )
    chart(course_figure(series, kind, region), course, "course")
    caption(hindsight(series))
