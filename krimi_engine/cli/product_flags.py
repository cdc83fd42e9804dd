"""The flags that turn a model's regional prices into a product for a survey."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message


@dataclass(frozen=True)
class ProductFlags:
    product: Annotated[
        str | None, Option(metavar="NAME", help="Write the regional prices as product.json, for a survey.")
    ] = None
    product_share: Annotated[float, Option(metavar="X", help="Its share of the basket.")] = 0.2
    product_group: Annotated[str, Option(metavar="CODE", help="Its group.")] = "04"
    replace_group: Annotated[
        bool, Option("--replace-group", help="It replaces the surveyed products of its group.")
    ] = False
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of its draws.")] = 0

    def check(self, regions: object) -> None:
        from krimi_engine.survey.modelled import check_share

        check_share(self.product_share)
        if self.product is not None and not (regions and self.product.strip()):
            raise InputError(Message("--product needs a name, and the survey's map as --regions."))
