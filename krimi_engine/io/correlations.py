"""The correlation functions as users choose them."""

from math import isfinite

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.spatial.correlation import DEFAULT_SMOOTHNESS, LARGEST_SMOOTHNESS

CORRELATION_LABELS = {
    "exponential": Message("Exponential"),
    "gaussian": Message("Gaussian"),
    "spherical": Message("Spherical"),
    "powered-exponential": Message("Powered exponential"),
    "matern": verbatim("Matérn"),
}


def check_range(range_km: float) -> None:
    if not (isfinite(range_km) and range_km > 0):
        message = Message(
            "The range is {range_km:g} km. Give a positive distance, or none to have it estimated.",
            range_km=range_km,
        )
        raise InputError(message)


def resolve_smoothness(function: str, smoothness: float | None) -> float | None:
    """The smoothness in force: checked, defaulted, and None for a function that has none."""
    if smoothness is None:
        return DEFAULT_SMOOTHNESS.get(function)
    if function not in LARGEST_SMOOTHNESS:
        message = Message(
            "The {function} correlation has no smoothness. Leave it out, or choose matern or "
            "powered-exponential.",
            function=function,
        )
        raise InputError(message)
    if not 0.05 <= smoothness <= LARGEST_SMOOTHNESS[function]:
        message = Message(
            "The smoothness of the {function} correlation is {given:g}. Give one from 0.05 to {most:g}.",
            function=function,
            given=smoothness,
            most=LARGEST_SMOOTHNESS[function],
        )
        raise InputError(message)
    return float(smoothness)
