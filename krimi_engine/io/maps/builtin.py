"""The built-in maps of Germany and Bavaria. They are cached and shared, so callers must not change them."""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.resources import DATA
from krimi_engine.io.files import Source
from krimi_engine.io.options import BUILTIN_REGIONS
from krimi_engine.io.regions import Regions

DISTRICTS = DATA / "germany" / "districts.geojson"
TOWNS = DATA / "germany" / "towns.json"
_ENGLISH_NAMES = {
    "09162": "Munich",
    "09564": "Nuremberg",
    "09362": "Ratisbon",
    "05315": "Cologne",
    "03241": "Hanover",
    "03101": "Brunswick",
    "08335": "Constance",
}
COVARIATE_NAMES = {
    "population": Message("Population"),
    "area_km2": Message("Area in km²"),
    "density": Message("Inhabitants per km²"),
    "log_density": Message("Population density (logarithm)"),
    "urban": Message("Urban district"),
    "income": Message("Disposable income per head in €"),
    "income_total": Message("Disposable income in million €"),
    "wage": Message("Gross wages per employee in €"),
    "wages_total": Message("Gross wages in million €"),
    "employees": Message("Employees at the place of work"),
    "cars": Message("Cars per 1,000 inhabitants"),
    "migration": Message("Net migration per 10,000 inhabitants"),
}

DISTRICT_CREDITS = (
    Message("Boundaries: © GeoBasis-DE / BKG (data modified)"),
    Message(
        "District statistics, 2018: © Statistische Ämter des Bundes und der Länder (dl-de/by-2-0); "
        "VGR der Länder"
    ),
)

_LABELS = ["parent", "parent_name", "state", "state_name"]


def shipped_source(role: str, name: str, path: Path) -> Source:
    return Source(role, name, hashlib.sha256(path.read_bytes()).hexdigest(), path)


@cache
def builtin_regions(name: str) -> Regions:
    """The districts of `bavaria` (96) or `germany` (400), with the covariates of `COVARIATE_NAMES`."""
    if name not in BUILTIN_REGIONS:
        message = Message(
            "There is no built-in map '{name}'. Choose one of {known}.",
            name=name,
            known=listing(BUILTIN_REGIONS),
        )
        raise InputError(message)
    features = [
        feature
        for feature in json.loads(DISTRICTS.read_bytes())["features"]
        if feature["properties"]["region"].startswith(BUILTIN_REGIONS[name])
    ]
    table = pd.DataFrame([feature["properties"] for feature in features]).set_index("region")
    return Regions(
        keys=tuple(table.index),
        names=tuple(table["name"]),
        shapes=np.array([shapely.geometry.shape(feature["geometry"]) for feature in features]),
        covariates=table[list(COVARIATE_NAMES)].astype(float),
        labels=table[_LABELS],
        default_covariates=("income", "log_density"),
        sources=(shipped_source("regions", name, DISTRICTS),),
        credits=DISTRICT_CREDITS,
    )


def district_towns() -> dict[str, list[str]]:
    """Further names under which a reader may look for a German district."""
    towns: dict[str, list[str]] = json.loads(TOWNS.read_bytes())
    return towns | {key: [name, *towns[key]] for key, name in _ENGLISH_NAMES.items()}
