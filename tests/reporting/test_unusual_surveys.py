import io

import numpy as np
import pandas as pd
import pytest

from krimi_engine import load
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.result import compute_index
from krimi_engine.reporting.formats import FORMATS, Export
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import add_product


def every_export(survey):
    result = compute_index(run_imputation(survey, Options(method="mi", m=3, screen=False)))
    files = {
        name: kind.content(Export(result, study=Study(Inputs.of(survey))))
        for name, kind in FORMATS.items()
        if not kind.obstacle(survey)
    }
    return files, pd.read_excel(io.BytesIO(files["xlsx"]), None, engine="calamine")


def test_one_price_everywhere_on_a_map_of_two_places():
    places = {"region": ["A", "B"] * 2, "lon": [10, 11] * 2, "lat": [50, 50.5] * 2}
    files, sheets = every_export(load(pd.DataFrame({**places, "product": "salt", "price": 2.0})))
    assert b"The price level is the same everywhere." in files["report"]
    assert list(sheets["Index"]["Degrees of freedom"]) == ["∞", "∞"]


def test_a_modelled_product_has_its_own_group_and_weight(survey):
    draws = np.random.default_rng(0).uniform(8, 12, (5, len(survey.regions)))
    product = ModelledProduct("rent", "homes", 0.3, survey.regions.keys, draws)
    _, sheets = every_export(add_product(survey, product))
    assert "homes" in sheets["Group indices"]
    assert sheets["Basket"].set_index("Product")["Weight in the index"]["rent"] == pytest.approx(0.3)
