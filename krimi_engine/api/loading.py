"""The public ways to a survey."""

from typing import Any

from krimi_engine.api.commands import SURVEY_INPUT, declared_in
from krimi_engine.api.keywords import with_keywords
from krimi_engine.datasets.examples import example_survey
from krimi_engine.io.files import Input
from krimi_engine.io.regions import Regions
from krimi_engine.study.inputs import Inputs
from krimi_engine.survey.inputs import DEMO
from krimi_engine.survey.model import Survey

# `load` calls the covariate table `covariates`.
_KEYWORDS = {
    name: option
    for name, option in declared_in(*SURVEY_INPUT).items()
    if name not in ("covariate_table", "example")
}


@with_keywords(_KEYWORDS)
def load(
    prices: Input,
    regions: Input | Regions | None = None,
    basket: Input | None = None,
    *,
    covariates: Input | None = None,
    **options: Any,
) -> Survey:
    """Read and check a price survey.

    Parameters
    ----------
    prices : path or pandas.DataFrame
        The quotes, with a region, a product and a price each.
    regions : path, geopandas.GeoDataFrame, "bavaria" or "germany", optional
        The map. Without one, quotes that have coordinates get cells around them.
    basket : path or pandas.DataFrame, optional
        Weights by product or group. Default: equal weights.
    covariates : path or pandas.DataFrame, optional
        Further covariates, a row per region.
    {options}

    Returns
    -------
    Survey
        Its `notes` tell every automatic decision, and `left_out` lists the rows that are not used.

    Raises
    ------
    InputError
        If the input cannot be used.

    Examples
    --------
    >>> import krimi_engine, pandas as pd
    >>> quotes = pd.DataFrame({"region": ["09162", "09564"], "product": "bread", "price": [3.9, 3.4]})
    >>> krimi_engine.load(quotes, "bavaria")
    <Survey: 2 quotes, 1 product, 2 of 96 regions>
    """
    files = {"prices": prices, "regions": regions, "basket": basket, "covariate_table": covariates}
    return Inputs.read({**options, **files}).survey


def demo(name: str = DEMO) -> Survey:
    """A built-in survey.

    Parameters
    ----------
    name : {"demo", "demo-months", "us-rents"}, default "demo"
        Bavaria's real districts and a real basket with simulated prices, in one period or over 24 months.
        Or real rents in a quarter of some 250 American counties.

    Returns
    -------
    Survey
        With simulated prices, every table of its results has a column `simulated`.

    Examples
    --------
    >>> import krimi_engine
    >>> krimi_engine.demo().simulated
    True
    """
    return example_survey(name)
