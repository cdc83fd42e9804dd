"""From a settings file back to the survey that it names."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.version import __version__
from krimi_engine.datasets.bavaria import demo
from krimi_engine.io.files import Input, Upload, open_file
from krimi_engine.io.options import AUTOMATIC
from krimi_engine.reporting.settings import InputFile, Settings
from krimi_engine.survey.model import Survey
from krimi_engine.survey.modelled import add_product, add_product_file
from krimi_engine.survey.reading import read_survey

_FLAGS = {"covariates": "--covariate-table", "product": "--add-product"}


def survey_of(
    settings: Settings, folder: Path, other_files: Mapping[str, Input], other_products: Sequence[Path] = ()
) -> tuple[Survey, list[Note]]:
    """The survey of a settings file in `folder`. Files named again, by role, replace the recorded ones."""
    recorded = {file.role: file for file in settings.inputs if file.role not in (*other_files, "product")}
    shipped = {role: file for role, file in recorded.items() if file.builtin}
    if "prices" in shipped or "prices" not in {*recorded, *other_files}:
        if other_files or set(recorded) - {"prices"} or settings.reading != AUTOMATIC:
            raise InputError(Message("The settings name no price file. Name one with --prices."))
        survey = demo()
    else:
        files = {
            role: file.file if file.builtin else _unchanged(file, folder) for role, file in recorded.items()
        }
        given = {**files, **other_files}
        others = [given.get(role) for role in ("regions", "basket", "covariates")]
        survey = read_survey(given["prices"], *others, options=settings.reading).survey
    if not other_products:
        other_products = [folder / file.file for file in settings.inputs if _is_product(file, folder)]
        for product in settings.products:
            survey = add_product(survey, product)
    for path in other_products:
        survey = add_product_file(survey, path)
    return survey, _caveats(settings, survey, list(shipped.values()))


def _is_product(file: InputFile, folder: Path) -> bool:
    return file.role == "product" and bool(_unchanged(file, folder))


def _unchanged(recorded: InputFile, folder: Path) -> Upload:
    path, flag = folder / recorded.file, _FLAGS.get(recorded.role, f"--{recorded.role}")
    if not path.is_file():
        raise InputError(
            Message(
                "The settings need {file}, which is not there. Put it in that place, or name it with {flag}.",
                file=str(path),
                flag=flag,
            )
        )
    file = open_file(path)
    if recorded.sha256 not in (None, file.sha256):
        raise InputError(
            Message(
                "{file} has changed since the settings were saved, so the run cannot be repeated exactly. "
                "To use it as it is now, name it with {flag}.",
                file=str(path),
                flag=flag,
            )
        )
    return file


def _caveats(settings: Settings, survey: Survey, shipped: list[InputFile]) -> list[Note]:
    digests = {None, *(source.sha256 for source in survey.sources)}
    if settings.version == __version__ and all(file.sha256 in digests for file in shipped):
        return []
    message = Message(
        "The settings come from KriMI {then}, and this is {now} with its own built-in data. Results can "
        "differ.",
        then=settings.version,
        now=__version__,
    )
    return [Note("other-version", message, warning=True)]
