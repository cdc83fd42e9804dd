"""The survey that a visitor is looking at, and the region they have selected in it."""

from collections import Counter
from unicodedata import normalize

import streamlit as st

from krimi_engine.io.maps.regions import Regions
from krimi_engine.survey.model import ModelledProduct, Survey
from krimi_engine.survey.modelled import add_product

from ..server.cache import cached
from . import url

_OWN = "own-survey"
_given_at_start: list[Survey] = []


def serve_survey(survey: Survey) -> None:
    """Make this the survey that every visit begins with."""
    _given_at_start[:] = [survey]


def starting_survey() -> Survey:
    from krimi_engine.datasets.bavaria import demo

    return _given_at_start[0] if _given_at_start else cached("demo", demo)


def current_survey() -> Survey:
    own: Survey | None = st.session_state.get(_OWN)
    return own or starting_survey()


def has_own_survey() -> bool:
    return st.session_state.get(_OWN) is not None


def use_survey(survey: Survey | None) -> None:
    """Replace this visitor's survey, or with None go back to the starting one."""
    before, after = current_survey(), survey or starting_survey()
    st.session_state[_OWN] = survey
    if before.regions.digest != after.regions.digest:
        url.update(dict.fromkeys(("region", "reference", "base", "covariates", "trends", "range")))
    if before.regions.keys != after.regions.keys:
        url.update(dict.fromkeys(("benchmark", "benchmark_parent")))
    if before.groups != after.groups:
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
