import pytest

from krimi_engine.survey.regions import read_regions
from tests.survey.made_up import districts


@pytest.fixture(scope="session")
def area():
    return read_regions(districts())
