import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from krimi_engine import load
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.reporting.formats import Export
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study

NAMES = ["<b>A</b>", "=1+1", "[x](y)", "$\\frac{a$ {0}", "Öhringen; Süd", "https://example.org", "{{ 7*7 }}"]
NAMES += [f"Place {number}" for number in range(len(NAMES), 16)]
PRODUCTS = {"bread": "01", "0111 Käse": "01", "rent, flat": "04", "rent flat": "04", "@bus": "07"}


def write_survey(folder):
    """A 4 by 4 map with awkward names, of which ten regions are surveyed."""
    rng = np.random.default_rng(1)
    keys = [f"{number:03d}" for number in range(1, 17)]
    income = rng.normal(20, 2, 16).round(2)
    features = [
        {
            "type": "Feature",
            "properties": {"region": key, "name": name, "income": income[i], "population": 1000 * (i + 1)}
            | {"parent": "south" if i < 8 else "north"},
            "geometry": shapely.box(10 + i % 4, 48 + i // 4, 11 + i % 4, 49 + i // 4).__geo_interface__,
        }
        for i, (key, name) in enumerate(zip(keys, NAMES, strict=True))
    ]
    (folder / "regions.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    rows = [
        (keys[i], product, group, round(base * np.exp(0.04 * (income[i] - 20) + rng.normal(0, 0.03)), 2))
        for base, (product, group) in enumerate(PRODUCTS.items(), 5)
        for i in (0, 1, 2, 3, 5, 8, 10, 12, 13, 15)
        for _ in range(3)
    ]
    table = pd.DataFrame(rows, columns=["region", "product", "group", "price"])
    table.to_csv(folder / "prices.csv", index=False)
    return folder / "prices.csv", folder / "regions.geojson"


@pytest.fixture
def files(tmp_path):
    """The flags that name a fresh copy of the small survey."""
    prices, regions = write_survey(tmp_path)
    return ["--prices", prices, "--regions", regions]


@pytest.fixture(scope="package")
def survey(tmp_path_factory):
    return load(*write_survey(tmp_path_factory.mktemp("survey")))


@pytest.fixture(scope="package")
def result(survey):
    return compute_index(run_imputation(survey, Options(method="krimi", m=6)))


@pytest.fixture(scope="package")
def single(survey):
    return compute_index(run_imputation(survey, Options(method="kriging")))


@pytest.fixture(scope="package")
def simulated(result):
    imputation = replace(result.imputation, survey=replace(result.survey, simulated=True))
    return Export(replace(result, imputation=imputation), study=Study(Inputs.of(imputation.survey)))
