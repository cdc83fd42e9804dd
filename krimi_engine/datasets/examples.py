"""The built-in surveys by name."""

from dataclasses import replace

import pandas as pd

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.spelling import Setting
from krimi_engine.datasets.bavaria import demo
from krimi_engine.datasets.county_rents import county_rents
from krimi_engine.datasets.panels import demo_panel
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.tables.dates import choose_period
from krimi_engine.survey.inputs import COUNTY_RENTS, DEMO, EXAMPLES
from krimi_engine.survey.model import Survey


def example_survey(name: str, reading: ReadOptions = AUTOMATIC) -> Survey:
    """Of the reading options, only a period or the deal of the counties can apply."""
    check_choice(Setting("example"), name, tuple(EXAMPLES))
    if name == COUNTY_RENTS:
        survey, rest = county_rents(reading.surveyed, reading.deal), replace(reading, surveyed=None, deal=0)
    else:
        survey, rest = demo() if name == DEMO else demo_panel(), replace(reading, period=None)
    if rest != AUTOMATIC:
        raise no_price_file()
    if reading.period:
        period = choose_period(pd.Series(survey.periods), reading.period, name)
        survey = replace(survey.until(period), read_options=reading)
    return survey


def no_price_file() -> InputError:
    return InputError(
        Message(
            "There is no price file. Name it with {prices}, or give no files for the demo.",
            prices=Setting("prices"),
        )
    )
