"""A simulated survey that validates in a moment: eight products in 16 of Bavaria's districts."""

from functools import cache

import numpy as np

from krimi_engine.datasets.bavaria import demo_basket
from krimi_engine.datasets.simulation import choose_surveyed, simulate_survey
from krimi_engine.io.maps.builtin import builtin_regions


@cache
def small_survey():
    rng = np.random.default_rng(5)
    regions, basket = builtin_regions("bavaria"), demo_basket()
    basket = basket[basket["group"].isin(["01", "04"])].groupby("group").head(4)
    basket = basket.assign(weight=np.arange(1.0, 9), regions=[16, 14, 12, 16, 16, 15, 16, 6], quotes=48)
    return simulate_survey(regions, basket, choose_surveyed(regions, 16, rng), rng)


def write_small_survey(folder):
    """The command's flags for it."""
    survey = small_survey()
    survey.quotes[["region", "product", "price"]].to_csv(folder / "prices.csv", index=False)
    survey.basket[["weight", "group"]].to_csv(folder / "basket.csv")
    return ["--prices", folder / "prices.csv", "--regions", "bavaria", "--basket", folder / "basket.csv"]
