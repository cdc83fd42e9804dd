"""The settings of a run on a survey, for its folder or as a download."""

from pathlib import Path
from typing import BinaryIO

from krimi_engine.core.options import OptionSet
from krimi_engine.datasets.examples import example_survey
from krimi_engine.imputation.methods import without_unused
from krimi_engine.io.records import json_bytes
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.options import Output
from krimi_engine.reporting.settings import InputFile, Settings, recorded_input
from krimi_engine.survey.inputs import SurveyFiles
from krimi_engine.survey.model import Survey


def survey_settings(command: str, survey: Survey, folder: Path | None, *options: OptionSet) -> Settings:
    roles = {option.role for option in SurveyFiles.declared().values()} - {"product"}
    files = tuple(source for source in survey.sources if source.role in roles)
    if survey.example and files == example_survey(survey.example).sources:
        inputs = [InputFile("prices", survey.example, files[0].sha256, builtin=True)]
    else:
        inputs = [recorded_input(source, folder) for source in files]
    product_files = [recorded_input(source, folder) for source in survey.sources if source.role == "product"]
    all_from_files = len(product_files) == len(survey.modelled)
    return Settings(
        command,
        (*inputs, *(product_files if all_from_files else ())),
        (survey.read_options, *options),
        () if all_from_files else survey.modelled,
        survey.simulated,
    )


def write_settings(export: Export, stream: BinaryIO) -> None:
    result = export.result
    options = without_unused(result.imputation.options), result.choice, Output(language=export.language)
    stream.write(json_bytes(survey_settings("impute", result.survey, None, *options).record()))
