import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import krimi_engine
from krimi_engine.api.commands import COMMANDS
from tests.survey.made_up import districts

EXAMPLE = Path(__file__).parents[2] / "docs" / "example.md"


@pytest.fixture(scope="module")
def result():
    regions = districts()
    regions.loc[regions.index[0], "name"] = "<b>Bold</b>"
    keys = regions["region"][:4]
    quotes = pd.DataFrame(
        {"region": keys, "product": "tea", "price": [9.0, 2.0, 3.0, 4.0], "simulated": True}
    )
    return krimi_engine.impute(krimi_engine.load(quotes, regions), "regression", covariates="none")


def test_a_result_prints_briefly_and_keeps_the_mark(result):
    assert len(repr(result)) < 1500
    assert "Simulated prices" in repr(result)


def test_the_notebook_view_keeps_names_as_text(result):
    page = result._repr_html_()
    assert "&lt;b&gt;Bold" in page
    assert "<b>" not in page
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_tables_are_the_files(result, tmp_path):
    assert {f"{name}.csv" for name in result.tables()} < set(result.write(tmp_path))
    assert pd.read_csv(tmp_path / "index.csv")["index"].tolist() == pytest.approx(
        result.index["index"].tolist()
    )


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_every_option_is_a_named_and_documented_keyword(command):
    parameters = inspect.signature(getattr(krimi_engine, command.name)).parameters
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())
    for name, option in command.keywords.items():
        assert option.required or parameters[name].default == option.default
        assert re.search(rf"^{name} :", getattr(krimi_engine, command.name).__doc__, re.MULTILINE)


@pytest.mark.parametrize("error", [TypeError, krimi_engine.InputError])
def test_a_misspelt_keyword_gets_a_hint(error):
    with pytest.raises(error, match="Did you mean 'decimal'"):
        krimi_engine.load("prices.csv", decimel=",")


def test_the_worked_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", EXAMPLE.read_text("utf-8"), re.DOTALL)), names)
    index = names["result"].index
    upper_bavaria = index["region"].str.startswith("091")
    assert index["index"][upper_bavaria].mean() - index["index"][~upper_bavaria].mean() == pytest.approx(
        8, abs=3
    )
    assert "report.html" in names["written"]
