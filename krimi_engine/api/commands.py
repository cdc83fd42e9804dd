"""The commands and their options. It imports nothing heavy, so that the help is quick."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import krimi_engine
from krimi_engine.core.options import Option, OptionSet
from krimi_engine.disaggregation.options import DisaggregationOptions, TotalFiles
from krimi_engine.housing.options import HedonicFiles, HedonicOptions
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import IndexChoice, PublishedIndex
from krimi_engine.io.options import ReadOptions
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.points.options import KrigingOptions, PointFiles, PointSelection
from krimi_engine.study.output import Output
from krimi_engine.survey.inputs import SurveyFiles
from krimi_engine.survey.product_options import ProductOptions
from krimi_engine.validation.options import DEFAULT_IMPUTATIONS, ValidationOptions

if TYPE_CHECKING:
    from krimi_engine.reporting.results.base import CommandResult

SURVEY_INPUT: tuple[type[OptionSet], ...] = (SurveyFiles, ReadOptions)
_OF_EXAMPLES = ("surveyed", "deal")


@dataclass(frozen=True)
class Command:
    """`name` is also that of its public function, which takes the options as keywords.

    The function of a command that has `SURVEY_INPUT` takes the survey, or its `Inputs`, in their place.
    """

    name: str
    summary: str
    option_sets: tuple[type[OptionSet], ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()
    needs_folder: bool = True
    # The module whose work always goes to other processes, if there is one.
    runs_in_processes: str = ""

    @cached_property
    def options(self) -> dict[str, Option]:
        return {
            name: replace(option, default=self.defaults.get(name, option.default))
            for name, option in declared_in(*self.option_sets).items()
            if name not in self.without
        }

    @property
    def takes_survey(self) -> bool:
        return SurveyFiles in self.option_sets

    @property
    def keywords(self) -> dict[str, Option]:
        """The options that its function takes."""
        taken_by_load = declared_in(*SURVEY_INPUT) if self.takes_survey else {}
        return {name: option for name, option in self.options.items() if name not in taken_by_load}

    @property
    def function(self) -> Callable[..., "CommandResult"]:
        function: Callable[..., CommandResult] = getattr(krimi_engine, self.name)
        return function


def declared_in(*option_sets: type[OptionSet]) -> dict[str, Option]:
    return {name: option for kind in option_sets for name, option in kind.declared().items()}


IMPUTE = Command(
    "impute",
    "Fill the gaps of a price survey, and write the regional price index with its uncertainty.",
    (*SURVEY_INPUT, Options, IndexChoice, PublishedIndex, Output, WorkOptions),
)
VALIDATE = Command(
    "validate",
    "Hide surveyed regions, impute them, and say which method does best.",
    (*SURVEY_INPUT, ValidationOptions, Options, WorkOptions),
    defaults={"m": DEFAULT_IMPUTATIONS},
    without=("method", "periods"),
    needs_folder=False,
    runs_in_processes="krimi_engine.validation.run",
)
KRIGE = Command(
    "krige",
    "Krige prices with coordinates: means of regions, predictions at places, and price changes.",
    (PointFiles, PointSelection, KrigingOptions, ProductOptions, ReadOptions),
    without=_OF_EXAMPLES,
)
HEDONIC = Command(
    "hedonic",
    "Model house prices and rents by date, place and features, and forecast them.",
    (HedonicFiles, HedonicOptions, ProductOptions, ReadOptions),
    without=_OF_EXAMPLES,
)
DISAGGREGATE = Command(
    "disaggregate",
    "Break totals or means of large regions down to their districts (spatial Chow-Lin).",
    (TotalFiles, DisaggregationOptions, ReadOptions),
    without=_OF_EXAMPLES,
)
COMMANDS = {command.name: command for command in (IMPUTE, VALIDATE, KRIGE, HEDONIC, DISAGGREGATE)}
