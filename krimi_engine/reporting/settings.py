"""The settings file: all that `krimi impute --config` needs to repeat a run."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO

from krimi_engine.core.arguments import check_choice, names_from
from krimi_engine.core.errors import InputError
from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.version import __version__
from krimi_engine.datasets import bavaria
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.registry import method_named, without_unused
from krimi_engine.indices.benchmarking import Benchmark
from krimi_engine.indices.choice import IndexChoice
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.files import Upload
from krimi_engine.io.maps import builtin
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.records import json_bytes
from krimi_engine.io.sources import Source
from krimi_engine.reporting.formats import FORMATS, Export
from krimi_engine.survey.model import ModelledProduct, Survey
from krimi_engine.survey.modelled import product_bytes, read_product

FORMAT = "krimi-settings"
FORMAT_VERSION = 1
FILE_ROLES = ("prices", "regions", "basket", "covariates", "product")

_PARTS = (
    "format",
    "format_version",
    "version",
    "inputs",
    "reading",
    "imputation",
    "index",
    "output",
    "products",
)


@dataclass(frozen=True)
class InputFile:
    """`file` is a path from the settings file's folder, or if `builtin` the name of a map or of the demo."""

    role: str
    file: str
    # None accepts any content.
    sha256: str | None = None
    builtin: bool = False


@dataclass(frozen=True)
class Output:
    formats: tuple[str, ...] = ()
    compare: tuple[str, ...] = ()
    language: Language = "en"

    def __post_init__(self) -> None:
        formats = names_from(self.formats)
        for name in formats:
            check_choice("export", name, (*FORMATS, "all"))
        object.__setattr__(self, "formats", tuple(FORMATS) if "all" in formats else formats)
        object.__setattr__(self, "compare", names_from(self.compare))
        for method in self.compare:
            method_named(method)
        check_choice("language", self.language, ("en", "de"))


@dataclass(frozen=True)
class Settings:
    """`products` are modelled products that were made in the dashboard, and so have no file."""

    inputs: tuple[InputFile, ...]
    reading: ReadOptions
    options: Options
    choice: IndexChoice
    output: Output
    products: tuple[ModelledProduct, ...] = ()
    version: str = __version__


def settings_record(
    result: IndexResult, options: Options, output: Output, folder: Path | None
) -> dict[str, Any]:
    """The settings as JSON for a file in `folder`. Without one, inputs are expected beside the file."""
    survey = result.survey
    inputs = _inputs(survey, folder)
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "simulated": survey.simulated,
        "inputs": [asdict(file) for file in inputs],
        "reading": asdict(survey.read_options),
        "imputation": asdict(options),
        "index": asdict(result.choice),
        "output": asdict(output),
    }
    if sum(file.role == "product" for file in inputs) != len(survey.modelled):
        record["inputs"] = [asdict(file) for file in inputs if file.role != "product"]
        record["products"] = [json.loads(product_bytes(product)) for product in survey.modelled]
    return record


def write_settings(export: Export, stream: BinaryIO) -> None:
    options = without_unused(export.result.imputation.options)
    stream.write(json_bytes(settings_record(export.result, options, Output(language=export.language), None)))


def _inputs(survey: Survey, folder: Path | None) -> list[InputFile]:
    sources = [source for source in survey.sources if source.role in FILE_ROLES]
    files = [source for source in sources if source.role != "product"]
    if survey.simulated and survey.read_options == AUTOMATIC and tuple(files) == bavaria.demo().sources:
        demo = InputFile("prices", "demo", files[0].sha256, builtin=True)
        return [demo, *(_input(source, folder) for source in sources if source.role == "product")]
    return [_input(source, folder) for source in sources]


def _input(source: Source, folder: Path | None) -> InputFile:
    if source.path == builtin.DISTRICTS and source.name in builtin.BUILTIN_REGIONS:
        return InputFile(source.role, source.name, source.sha256, builtin=True)
    if source.path is None or folder is None:
        return InputFile(source.role, source.name, source.sha256)
    try:
        path = Path(os.path.relpath(source.path.resolve(), folder.resolve()))
    except ValueError:  # Windows has no relative path between drives.
        path = source.path.resolve()
    return InputFile(source.role, path.as_posix(), source.sha256)


def read_settings(file: Upload) -> Settings:
    """The settings in a settings file, or in the run.json of `krimi impute`."""
    try:
        record = json.loads(file.data, parse_float=_whole_if_possible)
        record = record.get("settings", record)
        is_settings, version = record["format"] == FORMAT, int(record["format_version"])
    except json.JSONDecodeError as error:
        cause = Message("line {line} is not valid JSON", line=error.lineno)
        raise _unusable(file.name, cause) from None
    except UnicodeDecodeError:
        cause = Message("it is not saved as UTF-8")
        raise _unusable(file.name, cause) from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        is_settings = False
    if not is_settings:
        raise _unusable(file.name, Message("it holds no settings"))
    if version > FORMAT_VERSION:
        raise InputError(
            Message(
                "{file} was written by a newer KriMI (settings format {version}). Update KriMI to read it.",
                file=file.name,
                version=version,
            )
        )
    try:
        return _settings(record, file.name)
    except InputError as error:
        raise InputError(Message("{file}: {cause}", file=file.name, cause=error.message)) from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise _unusable(file.name, verbatim(str(error))) from None


def _settings(record: dict[str, Any], name: str) -> Settings:
    _check_names(record, (*_PARTS, "simulated"))
    index = dict(record.get("index", {}))
    if index.get("benchmark") is not None:
        index["benchmark"] = _filled(Benchmark, index["benchmark"])
    inputs = tuple(_filled(InputFile, file) for file in record.get("inputs", ()))
    for file in inputs:
        check_choice("role", file.role, FILE_ROLES)
        if file.builtin:
            known = {"prices": ["demo"], "regions": list(builtin.BUILTIN_REGIONS)}
            check_choice(file.role, file.file, known.get(file.role, []))
    options = _filled(Options, record.get("imputation", {}))
    method_named(options.method)
    return Settings(
        inputs=inputs,
        reading=ReadOptions.from_record(record.get("reading", {})),
        options=options,
        choice=_filled(IndexChoice, index),
        output=_filled(Output, record.get("output", {})),
        products=tuple(read_product(json.dumps(item).encode(), name) for item in record.get("products", ())),
        version=str(record.get("version", __version__)),
    )


def _whole_if_possible(digits: str) -> float:
    """Some programs save 20 as 20.0."""
    number = float(digits)
    return int(number) if number.is_integer() else number


def _filled(kind: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass from JSON. The text "false" would count as true, so plain types are checked."""
    types: dict[str, Any] = {field.name: field.type for field in fields(kind)}
    _check_names(values, types)
    for field in fields(kind):
        if field.default is MISSING and field.name not in values:
            raise InputError(Message("'{name}' is missing.", name=field.name))
    for name, value in values.items():
        if types[name] is bool and not isinstance(value, bool):
            wanted = Message("true or false")
        elif types[name] in (str, str | None) and not isinstance(value, types[name]):
            wanted = Message("a text in quotation marks")
        elif types[name] in (int, float, int | None, float | None) and isinstance(value, str | bool):
            wanted = Message("a number without quotation marks")
        else:
            continue
        raise InputError(
            Message("{name} is {value}. Give {wanted}.", name=name, value=json.dumps(value), wanted=wanted)
        )
    return kind(**values)


def _check_names(given: Iterable[str], known: Iterable[str]) -> None:
    for name in given:
        check_choice("a setting", name, tuple(known))


def _unusable(file: str, cause: Message) -> InputError:
    return InputError(
        Message(
            "{file} is not an intact settings file: {cause}. Give the run.json or settings.json of a run.",
            file=file,
            cause=cause,
        )
    )
