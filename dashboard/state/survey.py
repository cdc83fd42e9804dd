"""The survey that a visitor is looking at, and the region they have selected in it."""

from collections import Counter
from pathlib import PurePath
from unicodedata import normalize

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.datasets.county_rents import SURVEYED_BOUNDS
from krimi_engine.datasets.examples import example_survey
from krimi_engine.indices.surveyed import SurveyExtent
from krimi_engine.io.maps.builtin import DISTRICT_CREDITS, district_towns
from krimi_engine.io.options import AUTOMATIC
from krimi_engine.io.regions import Regions
from krimi_engine.reporting.wording import survey_facts
from krimi_engine.survey.inputs import COUNTY_RENTS, EXAMPLES
from krimi_engine.survey.model import ModelledProduct, Survey
from krimi_engine.survey.modelled import add_product

from ..server import holdings, setup
from ..server.cache import cached
from . import url, visit

_OWN, _FILE = "own-", "file-"
# These parameters mean nothing for another survey.
_OF_A_SURVEY = ("period", "from", "surveyed", "deal", "truth", "leave_out", "confirm", "review")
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
        offered[_OWN + own.digest[:10]] = Message("Your own: {name}", name=next(iter(survey_facts(own)), ""))
    return offered


def survey_name() -> str:
    return url.read("survey") or link_name(starting_survey())


def whole_survey() -> Survey:
    """With all its periods."""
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
    if name.startswith(_OWN):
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


def in_period(survey: Survey, period: str) -> Survey:
    return (
        survey
        if period == survey.period
        else cached(("until", survey.digest, period), lambda: survey.until(period))
    )


def current_survey() -> Survey:
    whole = whole_survey()
    return in_period(whole, url.read_choice("period", whole.periods) or whole.period)


def extent_of(survey: Survey) -> SurveyExtent:
    return cached(("extent", survey.digest), lambda: SurveyExtent.of(survey))


def has_own_survey() -> bool:
    return visit.held().survey is not None


def use_survey(survey: Survey) -> None:
    """Make this the visitor's own survey, and show it."""
    before = _shown()
    if survey is starting_survey():
        holdings.keep(visit.secret(), survey=None)
        _switch(before, link_name(survey))
        return
    holdings.keep(visit.secret(), survey=survey)
    _switch(before, _OWN + survey.digest[:10])


def switch_survey(name: str) -> None:
    _switch(_shown(), name)


def forget_own() -> None:
    if survey_name().startswith(_OWN):
        switch_survey(link_name(starting_survey()))
    holdings.forget(visit.secret())


def _shown() -> Survey | None:
    try:
        return current_survey()
    except InputError:
        return None


def _switch(before: Survey | None, name: str) -> None:
    url.update({"survey": name, **dict.fromkeys(_OF_A_SURVEY)})
    after = current_survey()
    if before is None or before.regions.digest != after.regions.digest:
        url.update(dict.fromkeys(("region", "versus", "reference", "base", "covariates", "trends", "range")))
    if before is None or before.regions.keys != after.regions.keys:
        url.update(dict.fromkeys(("benchmark", "benchmark_parent")))
    if before is None or before.groups != after.groups:
        url.update(dict.fromkeys(("groups", "weights", "trends")))


def add_modelled_product(product: ModelledProduct) -> None:
    use_survey(add_product(current_survey(), product))


def selected_region(regions: Regions | None = None) -> str | None:
    """The key of the selected region, if it lies on this map (by default the survey's)."""
    key = url.read("region")
    return key if key in (regions or current_survey().regions).keys else None


def select_region(key: str | None) -> None:
    url.write("region", key)


def region_labels(regions: Regions) -> dict[str, str]:
    """Each key's name in alphabetical order, with the key added where two regions share a name."""

    def build() -> dict[str, str]:
        seen = Counter(regions.names)
        pairs = sorted(zip(regions.keys, regions.names, strict=True), key=lambda pair: _sort_key(pair[1]))
        return {key: name if seen[name] == 1 else f"{name} ({key})" for key, name in pairs}

    return cached(("region-labels", regions.digest), build)


def _sort_key(name: str) -> str:
    return normalize("NFKD", name.casefold())


def search_entries(survey_or_map: Survey | Regions) -> list[tuple[str, str, list[str]]]:
    """Each region's key and label, and what else finds it: its towns, markets and other names."""
    regions = survey_or_map.regions if isinstance(survey_or_map, Survey) else survey_or_map
    others = district_towns() if regions.credits == DISTRICT_CREDITS else {}
    for _, column in regions.labels.items():
        if (column := column[column != ""]).is_unique:
            others |= {key: [*others.get(key, ()), str(text)] for key, text in column.items()}
    if isinstance(survey_or_map, Survey) and not survey_or_map.example and "outlet" in survey_or_map.quotes:
        for key, outlets in survey_or_map.quotes.groupby("region")["outlet"].unique().items():
            others[key] = [*others.get(key, ()), *outlets[:50]]
    return [(key, label, [*others.get(key, ()), key]) for key, label in region_labels(regions).items()]
