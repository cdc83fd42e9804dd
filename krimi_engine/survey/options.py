"""The files that make a survey, and the options that turn a model's prices into a product for it."""

from dataclasses import dataclass
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.options import OptionSet, file_option, option
from krimi_engine.io.options import regions_option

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
        "Price quotes, or a folder of them.",
        repeatable=True,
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
    regions: Any = regions_option(unset=Message("Cells around the quotes' coordinates"))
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


def check_share(share: float) -> None:
    if not 0 < share < 1:
        message = Message(
            "The product's share of the basket is {share:g}. Give one between 0 and 1, such as 0.2.",
            share=share,
        )
        raise InputError(message)


@dataclass(frozen=True)
class ProductOptions(OptionSet):
    heading = "As a product of a survey"
    stored_as = "product"

    product: str | None = option(
        None, Message("Name of the product"), "Write the regional prices as product.json, for a survey."
    )
    product_share: float = option(0.2, Message("Share of the basket"), "The product's share of the basket.")
    product_group: str = option("04", Message("Group"), "The product's group.", metavar="CODE")
    replace_group: bool = option(
        False, Message("Replace the group"), "The product replaces the surveyed products of its group."
    )
    seed: int = option(0, Message("Random seed"), "The seed of the product's draws.", bounds=(0, 2**63 - 1))

    def __post_init__(self) -> None:
        check_share(self.product_share)
        super().__post_init__()

    def check_map(self, regions: object) -> None:
        if self.product is not None and (regions is None or not self.product.strip()):
            message = Message(
                "{product} needs a name, and the survey's map as {regions}.",
                product=Setting("product"),
                regions=Setting("regions"),
            )
            raise InputError(message)
