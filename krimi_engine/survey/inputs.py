"""The files that make a survey."""

from dataclasses import dataclass
from typing import Any

from krimi_engine.core.messages import Message
from krimi_engine.core.options import OptionSet, file_option
from krimi_engine.io.maps.choice import regions_option

# What a settings file names in place of the price file of the demo.
DEMO = "demo"


@dataclass(frozen=True)
class SurveyFiles(OptionSet):
    heading = "Input"

    prices: Any = file_option(
        "prices", Message("Prices"), "Price quotes.", unset=Message("The demo, with simulated prices")
    )
    regions: Any = regions_option(
        unset=Message("Cells around the quotes' coordinates"),
    )
    basket: Any = file_option(
        "basket", Message("Basket"), "Weights by product or group.", unset=Message("Equal weights")
    )
    covariate_table: Any = file_option(
        "covariates", Message("Covariates"), "Further covariates, a row per region."
    )
    add_product: Any = file_option(
        "product",
        Message("Modelled product"),
        "A product.json from krige or hedonic, such as rent.",
        default=(),
        repeatable=True,
    )
