"""Everything that decides how a price surface is kriged."""

from dataclasses import MISSING, dataclass
from typing import Any

from krimi_engine.core.commands import Command
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, verbatim
from krimi_engine.core.options import Names, OptionSet, Pairs, file_option, option
from krimi_engine.io.correlations import CORRELATION_LABELS, check_range, resolve_smoothness
from krimi_engine.io.options import OF_EXAMPLES, ReadOptions, regions_option
from krimi_engine.survey.options import ProductOptions

AUTO = "auto"
EXAMPLE_NAMES = ("lucas-county", "bavarian-rents")
_AUTOMATIC = Message("Automatic")
_ESTIMATED = Message("Estimated from the prices")


@dataclass(frozen=True)
class PointFiles(OptionSet):
    heading = "Points"

    points: Any = file_option(
        "points",
        Message("Prices"),
        f"Prices with lon, lat and attributes; or the examples {', '.join(EXAMPLE_NAMES)}.",
        default=MISSING,
        builtin=EXAMPLE_NAMES,
    )
    regions: Any = regions_option(unset=Message("The area around the points"))
    at: Any = file_option("at", Message("Places"), "Places to predict: lon, lat and attributes.")
    dwellings: Any = file_option(
        "dwellings",
        Message("Places of dwellings"),
        "Average over these places, such as addresses: lon, lat and perhaps a weight.",
    )
    second_points: Any = file_option(
        "second-points", Message("Second prices"), "Other located prices to cokrige with."
    )


@dataclass(frozen=True)
class PointSelection(OptionSet):
    heading = "Selection of points"
    stored_as = "selection"

    periods: Names | None = option(
        None,
        Message("Compared periods"),
        "The two periods to compare.",
        unset=Message("The latest two"),
        metavar="BASE,CURRENT",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.periods is not None and len(self.periods) != 2:
            raise InputError(
                Message(
                    "{periods} takes two periods with a comma, such as 2023,2024, not '{asked}'.",
                    periods=Setting("periods"),
                    asked=",".join(self.periods),
                )
            )


@dataclass(frozen=True)
class KrigingOptions(OptionSet):
    """What is unset or `auto` is chosen from the data, and the choice becomes a note."""

    heading = "Kriging"
    stored_as = "kriging"

    attributes: str | None = option(
        None,
        Message("Attributes"),
        "Attributes for regression kriging.",
        unset=Message("All that suit"),
        metavar="LIST|FORMULA|none",
    )
    reference: Pairs = option(
        (), Message("Reference dwelling"), "An attribute of the reference dwelling.", metavar="NAME=VALUE"
    )
    bend: bool = option(
        True,
        Message("Bend the trend"),
        "Let the effect of an automatic attribute bend, where that fits clearly better.",
    )
    over: str = option(
        AUTO,
        Message("A region's mean is over"),
        "Average over a region's area, or over the places of its listings. Automatic takes the "
        "listings for a product, and otherwise the area.",
        choices={AUTO: _AUTOMATIC, "area": Message("Its area"), "listings": Message("Its listings")},
    )
    drift: int = option(
        0, Message("Trend in the coordinates"), "The degree of a polynomial trend.", bounds=(0, 3)
    )
    second: str | None = option(
        None, Message("Second variable"), "A second variable to cokrige with.", metavar="COLUMN"
    )
    scale: str = option(
        AUTO,
        Message("Scale of the model"),
        "Krige the prices or their logarithms.",
        choices={AUTO: _AUTOMATIC, "level": Message("Prices"), "log": Message("Log prices")},
    )
    correlation: str = option(
        AUTO,
        Message("Correlation function"),
        Message("How fast the likeness of prices fades with distance."),
        choices={AUTO: _AUTOMATIC, **CORRELATION_LABELS},
        resets=("smoothness",),
    )
    smoothness: float | None = option(
        None, Message("Smoothness"), "Of the matern and powered-exponential correlations."
    )
    structures: int | None = option(
        None, Message("Nested structures"), "One or two.", bounds=(1, 2), unset=_AUTOMATIC
    )
    fit: str = option(
        "reml",
        Message("Fit"),
        "By likelihood, or by least squares on the binned variogram.",
        choices={"reml": verbatim("REML"), "wls": Message("Least squares")},
    )
    robust: bool = option(False, Message("Robust variogram"), "Bin with the Cressie-Hawkins estimator.")
    cutoff_km: float | None = option(None, Message("Cutoff in km"), "The upper edge of the last bin.")
    range_km: float | None = option(None, Message("Range in km"), "Hold the range.", unset=_ESTIMATED)
    nugget: float | None = option(
        None, Message("Nugget"), "Hold the nugget, on the scale of the model.", unset=_ESTIMATED
    )
    sill: float | None = option(
        None, Message("Partial sill"), "Hold the partial sill, on the scale of the model.", unset=_ESTIMATED
    )
    neighbours: int | None = option(
        None,
        Message("Neighbours"),
        "Krige from this many nearest points.",
        bounds=(4, 256),
        unset=Message("All, or 40 beyond 2,500 points"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for distance_km in (self.range_km, self.cutoff_km):
            if distance_km is not None:
                check_range(distance_km)
        resolve_smoothness(self.correlation, self.smoothness)
        if self.holds_parameters and (self.structures == 2 or self.second):
            raise InputError(
                Message(
                    "A given range, nugget or sill describes one structure of one variable. Leave it out, "
                    "or leave out the second structure or variable."
                )
            )

    @property
    def holds_parameters(self) -> bool:
        return any(value is not None for value in (self.range_km, self.nugget, self.sill))


KRIGE = Command(
    "krige",
    "Krige prices with coordinates: means of regions, predictions at places, and price changes.",
    (PointFiles, PointSelection, KrigingOptions, ProductOptions, ReadOptions),
    without=OF_EXAMPLES,
)
