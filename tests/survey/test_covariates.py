"""A separate table of covariates."""

import pandas as pd
import pytest

from krimi_engine import load
from krimi_engine.core.errors import InputError
from tests.survey.made_up import KEYS, notes_of, prices, text_file

GENESIS = """\
GENESIS-Tabelle: 00000-01-01-4
Erfundene Zahlen - Jahressumme -;;;;
regionale Tiefe: Kreise und krfr. Städte;;;;
;;;Lohn;
;;;männlich;weiblich
;;;EUR;EUR
2019;DG;Deutschland;1,5;1
2019;02;  Hamburg;2,5;2
2019;091;    Oberbayern;3,5;3
2019;09162;      München, Landeshauptstadt;4,5;.
2019;03152;      Göttingen, Landkreis;-;-
2018;02;  Hamburg;9;9
2018;09162;      München, Landeshauptstadt;8;8
__________
"Fußnote; über
zwei Zeilen"
© Erfundenes Amt, 2021
Stand: 19.08.2021 / 15:30:38
"""


def test_a_genesis_table_gives_its_latest_year():
    file = text_file(GENESIS, "00000.csv", "cp1252")
    survey = load(prices(), "germany", covariates=file)
    added = survey.regions.covariates[["Lohn männlich EUR", "Lohn weiblich EUR"]].dropna(how="all")
    assert added.fillna(0).T.to_dict("list") == {"02000": [2.5, 2], "09162": [4.5, 0]}
    assert survey.regions.default_covariates[-2:] == tuple(added)
    assert {"covariate-period", "covariate-gaps", "unmatched-covariate-regions"} <= notes_of(survey).keys()
    assert "© Erfundenes Amt, 2021" in str(survey.credits[-1])
    earlier = load(prices(), "germany", covariates=file, covariate_period=2018)
    assert earlier.regions.covariates.loc["09162", "Lohn weiblich EUR"] == 8


def test_the_flat_layout_of_genesis_is_spread_by_its_variable(area):
    head = (
        "statistics_code;time_code;time;1_variable_code;1_variable_attribute_code;value;"
        "value_unit;value_variable_code;value_variable_label"
    )
    lines = [
        f"12411;JAHR;{year};KREISE;{key};{size * (place + 1)},5;Anzahl;{name[:3]}001;{name}"
        for year, scale in ((2020, 7), (2021, 1))
        for name, size in (("Pendler", scale), ("Betriebe", 10 * scale))
        for place, key in enumerate(KEYS)
    ]
    regions = load(prices(), area, covariates=text_file("\n".join([head, *lines]), "flat.csv")).regions
    assert regions.covariates.loc["09162"].to_dict() == {"income": 31, "Betriebe": 20.5, "Pendler": 2.5}


def test_a_plain_table_adds_and_replaces(area):
    table = pd.DataFrame({"AGS": map(int, KEYS), "income": 1.5, "Einwohner": range(100, 106), "PLZ": 80331})
    survey = load(prices(), area, covariates=table)
    assert survey.regions.covariates.loc["09162"].to_dict() == {"income": 1.5, "population": 101}
    assert "income" in notes_of(survey)["covariates-replaced"]
    assert [source.role for source in survey.sources] == ["prices", "regions", "covariates"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("region,wage\n09161,1\n09161,2\n", "rows 2, 3: the region 09161 has several rows"),
        ("region,wage\nParis,1\n", "No row remains"),
        ("region,kind\n09161,city\n", "no numbers"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(area, text, expected):
    with pytest.raises(InputError, match=f"^more.csv.*{expected}"):
        load(prices(), area, covariates=text_file(text, "more.csv"))
