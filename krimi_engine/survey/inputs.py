"""The files that make a survey."""

from dataclasses import dataclass
from typing import Any

from krimi_engine.core.messages import Message
from krimi_engine.core.options import OptionSet, file_option, option
from krimi_engine.io.maps.choice import regions_option

# The built-in surveys. A settings file names them in place of a price file.
DEMO = "demo"
DEMO_PANEL = "demo-months"
COUNTY_RENTS = "us-rents"
EXAMPLES = {
    DEMO: Message("Bavaria (simulated)"),
    DEMO_PANEL: Message("24 months (simulated)"),
    COUNTY_RENTS: Message("US county rents (real)"),
}


@dataclass(frozen=True)
class SurveyFiles(OptionSet):
    heading = "Input"

    prices: Any = file_option(
        "prices",
        Message("Prices"),
        "Price quotes.",
        unset=Message("The demo, with simulated prices"),
        resets=("example",),
    )
    example: str | None = option(
        None,
        Message("Survey"),
        "A built-in survey, in place of a price file.",
        choices=EXAMPLES,
        resets=("prices",),
        link="survey",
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
