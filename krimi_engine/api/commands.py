"""The commands and their options. It imports nothing heavy, so that the help is quick."""

from krimi_engine.core.commands import Command
from krimi_engine.core.options import OptionSet
from krimi_engine.imputation.options import Options
from krimi_engine.indices.options import Comparisons, IndexChoice, PublishedIndex
from krimi_engine.io.options import ReadOptions
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.study.output import Output
from krimi_engine.survey.options import SurveyFiles
from krimi_engine.tools.housing.options import HEDONIC
from krimi_engine.tools.points.options import KRIGE
from krimi_engine.tools.totals.options import DISAGGREGATE
from krimi_engine.validation.options import DEFAULT_IMPUTATIONS, ValidationOptions

SURVEY_INPUT: tuple[type[OptionSet], ...] = (SurveyFiles, ReadOptions)


IMPUTE = Command(
    "impute",
    "Fill the gaps of a price survey, and write the regional price index with its uncertainty.",
    (*SURVEY_INPUT, Options, IndexChoice, PublishedIndex, Comparisons, Output, WorkOptions),
    loaded=SURVEY_INPUT,
)
VALIDATE = Command(
    "validate",
    "Hide surveyed regions, impute them, and say which method does best.",
    (*SURVEY_INPUT, ValidationOptions, Options, WorkOptions),
    defaults={"m": DEFAULT_IMPUTATIONS},
    without=("method", "periods"),
    loaded=SURVEY_INPUT,
    needs_folder=False,
    runs_in_processes="krimi_engine.validation.run",
)
COMMANDS = {command.name: command for command in (IMPUTE, VALIDATE, KRIGE, HEDONIC, DISAGGREGATE)}
