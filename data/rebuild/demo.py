"""The Bavarian demo: simulated quotes for the thesis's products."""

import numpy as np

from krimi_engine.datasets import bavaria
from krimi_engine.datasets.simulation import choose_surveyed, simulate_survey
from krimi_engine.io.maps import builtin
from krimi_engine.survey.model import Survey

_SEED = 2017
# In the thesis only rents and local tariffs were quoted in more districts than these.
_CORE_DISTRICTS = 19


def simulate() -> Survey:
    regions, basket = builtin.builtin_regions("bavaria"), bavaria.demo_basket()
    rng = np.random.default_rng(_SEED)
    surveyed = choose_surveyed(regions, basket["regions"].max(), rng)
    return simulate_survey(regions, basket, surveyed, rng, core=_CORE_DISTRICTS)


def write() -> None:
    survey = simulate()
    assert survey.true_prices is not None
    quotes = survey.quotes.drop(columns="row").assign(simulated="yes")
    quotes.to_csv(bavaria.DEMO_PRICES, index=False, lineterminator="\n")
    survey.basket.drop(columns="code").to_csv(bavaria.DEMO_BASKET, lineterminator="\n")
    survey.true_prices.astype("float32").to_parquet(bavaria.DEMO_TRUTH, compression="zstd")
