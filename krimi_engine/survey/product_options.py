"""The options that turn a model's regional prices into a product for a survey."""

from dataclasses import dataclass

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.options import OptionSet, option
from krimi_engine.core.spelling import Setting


def check_share(share: float) -> None:
    if not 0 < share < 1:
        raise InputError(
            Message(
                "The product's share of the basket is {share:g}. Give one between 0 and 1, such as 0.2.",
                share=share,
            )
        )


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
            raise InputError(
                Message(
                    "{product} needs a name, and the survey's map as {regions}.",
                    product=Setting("product"),
                    regions=Setting("regions"),
                )
            )
