"""Everything that decides how a price surface is kriged."""

from dataclasses import dataclass
from math import inf

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.spatial.correlation import FUNCTIONS, check_range, resolve_smoothness

AUTO = "auto"
CHOICES = {"correlation": (AUTO, *FUNCTIONS), "fit": ("reml", "wls"), "scale": (AUTO, "level", "log")}
_LIMITS = {
    "drift": (0, 3),
    "structures": (1, 2),
    "neighbours": (4, 256),
    "nugget": (0, inf),
    "sill": (0, inf),
}


@dataclass(frozen=True)
class KrigingOptions:
    """What is unset or `auto` is chosen from the data, and the choice becomes a note."""

    # Column names with commas, a formula, or "none".
    attributes: str | None = None
    # Pairs of an attribute and its value in the reference dwelling.
    reference: tuple[tuple[str, str], ...] = ()
    # The degree of the polynomial in the coordinates.
    drift: int = 0
    # The column to cokrige with.
    second: str | None = None
    scale: str = AUTO
    correlation: str = AUTO
    smoothness: float | None = None
    structures: int | None = None
    fit: str = "reml"
    robust: bool = False
    cutoff_km: float | None = None
    # Held instead of estimated; the variances are on the scale of the model.
    range_km: float | None = None
    nugget: float | None = None
    sill: float | None = None
    neighbours: int | None = None

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            check_choice(name, getattr(self, name), known)
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (least <= value <= most and value < inf):
                raise _out_of_limits(name, value, least, most)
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


def _out_of_limits(name: str, value: float, least: int, most: float) -> InputError:
    wanted = (
        Message("a number from {least} to {most}", least=least, most=most)
        if most < inf
        else Message("a number that is not negative")
    )
    return InputError(Message("{name} is {value:g}. Give {wanted}.", name=name, value=value, wanted=wanted))
