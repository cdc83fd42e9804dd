"""The inputs and choices of a hedonic model."""

from dataclasses import MISSING, dataclass
from typing import Any

from krimi_engine.core.commands import Command
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.options import Names, OptionSet, Pairs, file_option, option
from krimi_engine.io.options import OF_EXAMPLES, ReadOptions, regions_option
from krimi_engine.survey.options import ProductOptions

RENTS_PER_YEAR = {"week": 52, "month": 12, "year": 1}


@dataclass(frozen=True)
class HedonicFiles(OptionSet):
    heading = "Dwellings"

    sales: Any = file_option("sales", Message("Sales"), "A row per sale or listing.", default=MISSING)
    rents: Any = file_option("rents", Message("Rents"), "Rents, for price-rent-ratio.csv.")
    at: Any = file_option("at", Message("Dwellings"), "Dwellings to value, for predictions.csv.")
    regions: Any = regions_option()


@dataclass(frozen=True)
class HedonicOptions(OptionSet):
    heading = "Hedonic model"
    stored_as = "hedonic"

    formula: str | None = option(
        None,
        Message("Formula"),
        'Such as "price ~ s(date) + s(lon, lat) + log(area) + C(beds)".',
        metavar="TEXT",
        unset=Message("Chosen by cross-validation"),
    )
    family: str = option(
        "gamma",
        Message("Distribution"),
        "The distribution of prices.",
        choices={"gamma": verbatim("Gamma"), "normal": verbatim("Normal")},
    )
    link: str = option(
        "log",
        Message("Link function"),
        "With log, the terms multiply.",
        choices={"log": verbatim("log"), "identity": verbatim("identity")},
    )
    smoothing: str = option(
        "reml",
        Message("Choice of smoothness"),
        "How smoothness is chosen.",
        choices={"reml": verbatim("REML"), "gcv": verbatim("GCV")},
    )
    rent_period: str = option(
        "month",
        Message("Rent period"),
        "What a rent pays for.",
        choices={"week": Message("week"), "month": Message("month"), "year": Message("year")},
    )
    compare: Names = option(
        (), Message("Other formulas"), "A rival for comparison.csv.", repeatable=True, metavar="FORMULA"
    )
    compare_families: bool = option(
        False, Message("Compare distributions"), "Compare both families under both links."
    )
    test_map_change: bool = option(
        False, Message("Test for a changing map"), "Test whether the price map changes over time."
    )
    plots: bool = option(False, Message("Pictures"), "Draw effects.png and residuals.png.")
    dwelling: Pairs = option(
        (),
        Message("Reference dwelling"),
        "A feature of the reference dwelling.",
        unset=Message("The typical dwelling"),
        metavar="COLUMN=VALUE",
    )
    years_ahead: float = option(1.0, Message("Years ahead"), "How far trends run on.", bounds=(0, 20))


HEDONIC = Command(
    "hedonic",
    "Model house prices and rents by date, place and features, and forecast them.",
    (HedonicFiles, HedonicOptions, ProductOptions, ReadOptions),
    without=OF_EXAMPLES,
)
