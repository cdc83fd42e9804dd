"""The surveys that a visitor can choose from, as they were read, and their names in a link."""

from pathlib import PurePath

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.datasets.examples import SURVEYED_BOUNDS, example_survey
from krimi_engine.io.options import AUTOMATIC
from krimi_engine.reporting.wording import survey_facts
from krimi_engine.survey.model import Survey
from krimi_engine.survey.options import COUNTY_RENTS, EXAMPLES

from ..server import setup
from ..server.cache import cached
from . import url, visit

OWN, _FILE = "own-", "file-"
_given_at_start: list[Survey] = []


def serve_survey(survey: Survey) -> None:
    """Make this the survey that every visit begins with."""
    _given_at_start[:] = [survey]


def starting_survey() -> Survey:
    from krimi_engine.datasets.bavaria import demo

    return _given_at_start[0] if _given_at_start else cached("demo", demo)


def link_name(survey: Survey) -> str:
    """How a link names the server's survey. Next month's file of the same name keeps the links working."""
    return survey.example or _FILE + next((PurePath(source.name).stem for source in survey.sources), "")


def own_name(survey: Survey) -> str:
    return OWN + survey.digest[:10]


def offered_surveys() -> dict[str, Message]:
    """By their names in a link."""
    start, own = starting_survey(), visit.held().survey
    offered = {
        link_name(start): EXAMPLES.get(start.example) or survey_facts(start)[0]
        if start.sources
        else Message("Survey")
    }
    if setup.settings.uploads:
        offered |= EXAMPLES
    if own:
        offered[own_name(own)] = Message("Your own: {name}", name=next(iter(survey_facts(own)), ""))
    return offered


def survey_name() -> str:
    return url.read("survey") or link_name(starting_survey())


def survey_as_read() -> Survey:
    """The chosen one, with all its periods and nothing added."""
    name, start = survey_name(), starting_survey()
    if name not in offered_surveys():
        raise InputError(
            Message(
                "This link is to a survey that you do not have here. Uploaded prices stay with "
                "the browser that brought them, for {hours:g} hours. Ask for the files and "
                "upload them, or choose another survey.",
                hours=setup.settings.keep_hours,
            )
        )
    if name.startswith(OWN):
        return visit.held().survey or start
    reading = start.read_options if name == link_name(start) else AUTOMATIC
    if name == COUNTY_RENTS:
        given = {
            option: url.read_number(option, *bounds, whole=True)
            for option, bounds in (("surveyed", SURVEYED_BOUNDS), ("deal", (0, 10**9)))
        }
        reading = reading.from_record(
            reading.record() | {option: value for option, value in given.items() if value is not None}
        )
    if name == link_name(start) and reading == start.read_options:
        return start
    return cached(("example", name, reading), lambda: example_survey(name, reading))
