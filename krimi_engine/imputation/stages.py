"""The stages of a run that other runs on the same survey can reuse."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import Protocol, TypeVar

from krimi_engine.imputation.options import Options

Value = TypeVar("Value")

_OF_DRAWS = ("method", "m", "seed", "sampler", "iterations", "knots", "history", "periods")
_OF_MODELS = (
    "correlation",
    "smoothness",
    "range_km",
    "covariates",
    "trends",
    "backward_deletion",
    "kriging",
    "scale",
)


class Stage(Enum):
    PREPARED = "prepared"
    RANGE = "range"
    FIELD = "field"
    FIT = "fit"

    def deciding(self, options: Options) -> Options:
        """The options with their defaults for all that cannot change this stage."""
        ignored = {Stage.PREPARED: _OF_DRAWS + _OF_MODELS, Stage.FIT: ("m",)}.get(self, _OF_DRAWS)
        return replace(options, **{name: getattr(Options, name) for name in ignored})


class Remember(Protocol):
    def __call__(self, stage: Stage, options: Options, work: Callable[[], Value], /) -> Value: ...


def afresh(_stage: Stage, _options: Options, work: Callable[[], Value], /) -> Value:
    return work()
