"""A program written against a release's Python API keeps working."""

import inspect

import pandas as pd
import pytest

import krimi_engine
from tests.compatibility.releases import each, each_release, read


@each_release
def test_names_stay(release):
    for name in read(release / "api.json")["names"]:
        assert name in krimi_engine.__all__
        assert hasattr(krimi_engine, name)
    assert issubclass(krimi_engine.InputError, ValueError)


@each("api.json", "positional")
def test_arguments_keep_their_order_and_defaults(release, name, stored):
    signature = inspect.signature(getattr(krimi_engine, name))
    signature.bind(*(argument for argument, *default in stored if not default))
    for (argument, *default), now in zip(
        stored, list(signature.parameters.values())[: len(stored)], strict=True
    ):
        assert (now.name, now.kind) == (argument, now.POSITIONAL_OR_KEYWORD)
        assert default in ([], [now.default])


@each("api.json", "calls")
@pytest.mark.usefixtures("in_a_copy")
def test_calls_give_the_same_attributes_and_columns(release, name, stored):
    api, shares = read(release / "api.json"), []
    survey = krimi_engine.load(**stored["load"]) if "load" in stored else krimi_engine.demo()
    for attribute in api["survey"]:
        assert hasattr(survey, attribute)
    result = krimi_engine.impute(survey, **stored["impute"], progress=shares.append)
    assert isinstance(result, krimi_engine.Result)
    assert shares
    for attribute, columns in api["tables"].items():
        assert not {*columns, *stored.get("columns", ())} - set(getattr(result, attribute).columns)
    for note in (*survey.notes, *result.notes):
        assert str(note) and isinstance(note.code, str) and note.warning in (True, False)


@each_release
@pytest.mark.usefixtures("in_a_copy")
def test_data_frames_are_inputs(release):
    prices = pd.read_csv("inputs/prices.csv", sep=";", decimal=",").rename(columns={"Cena": "price"})
    basket, covariates = (pd.read_csv(f"inputs/{name}.csv", dtype=str) for name in ("basket", "covariates"))
    survey = krimi_engine.load(prices, "inputs/regions.geojson", basket, covariates=covariates)
    assert len(krimi_engine.impute(survey, "regression", covariates=["wage"]).index) == len(covariates)


@each("api.json", "others")
@pytest.mark.usefixtures("in_a_copy")
def test_the_other_functions_give_the_same_members(release, name, stored):
    survey = [krimi_engine.load(**stored["load"])] if "load" in stored else []
    result = getattr(krimi_engine, name)(*survey, **stored["keywords"])
    for member in (*read(release / "api.json")["members"], *stored.get("members", ())):
        assert hasattr(result, member)
    assert set(stored["tables"]) <= result.tables().keys()
