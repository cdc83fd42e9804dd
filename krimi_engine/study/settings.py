"""The settings file: all that is needed to repeat the run of any command."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Any

from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.options import OptionSet
from krimi_engine.core.version import __version__
from krimi_engine.indices.benchmarking import Benchmark
from krimi_engine.io.file_reading import FileReading
from krimi_engine.io.files import Source, Upload
from krimi_engine.io.maps.builtin import DISTRICTS
from krimi_engine.io.options import BUILTIN_REGIONS
from krimi_engine.survey.covariates import AddedCovariate
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import product_bytes, read_product

FORMAT = "krimi-settings"
FORMAT_VERSION = 3

# Among a run's values by name, these stand for the parts of `Settings` that no flag gives.
ADDED_COVARIATES, EARLIER_PERIOD, READINGS = "added_covariates", "earlier_period", "readings"
_COMMON_PARTS = (
    "format",
    "format_version",
    "version",
    "command",
    "simulated",
    "inputs",
    "products",
    "covariates",
    "period",
    READINGS,
)


@dataclass(frozen=True)
class InputFile:
    """`file` is a path from the settings file's folder, or if `builtin` the name of shipped data."""

    role: str
    file: str
    # None accepts any content.
    sha256: str | None = None
    builtin: bool = False
    sidecars_sha256: str | None = None
    # Whether the price files were all the tables of their folder.
    whole_folder: bool = False


@dataclass(frozen=True)
class Settings:
    """`products` and `covariates` were made in the dashboard, and so have no file."""

    command: str
    inputs: tuple[InputFile, ...]
    options: tuple[OptionSet, ...]
    products: tuple[ModelledProduct, ...] = ()
    simulated: bool = False
    version: str = __version__
    covariates: tuple[AddedCovariate, ...] = ()
    # As `Inputs.period`.
    period: str | None = None
    readings: tuple[FileReading, ...] = ()

    def values(self) -> dict[str, Any]:
        """Every stored option by its name."""
        return {member.name: getattr(part, member.name) for part in self.options for member in fields(part)}

    def record(self) -> dict[str, Any]:
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "command": self.command,
            "simulated": self.simulated,
            "inputs": [asdict(file) for file in self.inputs],
            **{str(part.stored_as): part.record() for part in self.options},
        }
        if self.products:
            record["products"] = [json.loads(product_bytes(product)) for product in self.products]
        if self.readings:
            record[READINGS] = [asdict(reading) for reading in self.readings]
        if self.period:
            record["period"] = self.period
        if self.covariates:
            record["covariates"] = {added.name: dict(added.values) for added in self.covariates}
        return record


def recorded_input(source: Source, folder: Path | None) -> InputFile:
    """For a settings file in `folder`. Without one, the input is expected beside the file."""
    if source.path == DISTRICTS and source.name in BUILTIN_REGIONS:
        return InputFile(source.role, source.name, source.sha256, builtin=True)
    if source.path is None or folder is None:
        return InputFile(source.role, source.name, source.sha256, sidecars_sha256=source.sidecars_sha256)
    try:
        path = Path(os.path.relpath(source.path.resolve(), folder.resolve()))
    except ValueError:  # Windows has no relative path between drives.
        path = source.path.resolve()
    return InputFile(source.role, path.as_posix(), source.sha256, sidecars_sha256=source.sidecars_sha256)


def read_settings(file: Upload, command: str, option_sets: Sequence[type[OptionSet]]) -> Settings:
    """The settings of `command` in a settings file or a run.json."""
    record = _settings_record(file)
    # The first settings files were all of `impute`, and did not say so.
    stored_by = str(record.get("command", "impute"))
    if stored_by != command:
        raise InputError(
            Message(
                "{file} holds the settings of '{stored}', not of '{command}'. Repeat it with that command.",
                file=file.name,
                stored=stored_by,
                command=command,
            )
        )
    try:
        return _settings(record, file.name, command, option_sets)
    except InputError as error:
        raise InputError(Message("{file}: {cause}", file=file.name, cause=error.message)) from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise _unusable(file.name, verbatim(str(error))) from None


def _settings_record(file: Upload) -> dict[str, Any]:
    try:
        whole = json.loads(file.data, parse_float=_whole_if_possible)
        record: dict[str, Any] = whole.get("settings", whole)
        is_settings, version = record["format"] == FORMAT, int(record["format_version"])
    except json.JSONDecodeError as error:
        raise _unusable(file.name, Message("line {line} is not valid JSON", line=error.lineno)) from None
    except UnicodeDecodeError:
        raise _unusable(file.name, Message("it is not saved as UTF-8")) from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        is_settings = False
    if not is_settings and b'"format_version"' in file.data and b'"command"' in file.data:
        raise InputError(
            Message(
                "{file} records a run, but the release that wrote it stored no settings for this command. "
                "Give its options as flags; they stand in the file under 'options'.",
                file=file.name,
            )
        )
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
    return record


def _settings(
    record: dict[str, Any], name: str, command: str, option_sets: Sequence[type[OptionSet]]
) -> Settings:
    stored = {kind.stored_as: kind for kind in option_sets if kind.stored_as}
    _check_names(record, (*_COMMON_PARTS, *stored))
    parts = {key: dict(record.get(key, {})) for key in stored}
    if int(record["format_version"]) == 1 and "imputation" in parts:
        # Those runs used one period, and screened unless they said otherwise.
        parts["imputation"] = {
            "history": 0,
            "screen": "screening" not in parts["imputation"],
            **parts["imputation"],
        }
    if int(record["format_version"]) < 3 and "imputation" in parts:
        parts["imputation"].setdefault("unpriced", "spread")
    if (benchmark := parts.get("index", {}).get("benchmark")) is not None:
        parts["index"]["benchmark"] = _filled(Benchmark, benchmark)
    inputs = tuple(_filled(InputFile, file) for file in record.get("inputs", ()))
    roles = [option.role for kind in option_sets for option in kind.declared().values() if option.role]
    for file in inputs:
        check_choice("role", file.role, roles)
    return Settings(
        command,
        inputs,
        tuple(kind.from_record(parts[key]) for key, kind in stored.items()),
        tuple(read_product(json.dumps(item).encode(), name) for item in record.get("products", ())),
        bool(record.get("simulated")),
        str(record.get("version", __version__)),
        tuple(
            AddedCovariate(name, tuple((key, float(value)) for key, value in values.items()))
            for name, values in record.get("covariates", {}).items()
        ),
        str(record["period"]) if record.get("period") else None,
        tuple(map(FileReading.from_record, record.get(READINGS, ()))),
    )


def _whole_if_possible(digits: str) -> float:
    """Some programs save 20 as 20.0."""
    number = float(digits)
    return int(number) if number.is_integer() else number


def _filled(kind: Any, values: Mapping[str, Any]) -> Any:
    """A plain dataclass from JSON. The text "false" would count as true, so the types are checked."""
    _check_names(values, [member.name for member in fields(kind)])
    member: Any
    for member in fields(kind):
        if member.name not in values:
            if member.default is MISSING:
                raise InputError(Message("'{name}' is missing.", name=member.name))
        elif member.type in (bool, str, str | None) and not isinstance(values[member.name], member.type):
            raise InputError(
                Message(
                    "{name} is {value}. Give {wanted}.",
                    name=member.name,
                    value=json.dumps(values[member.name]),
                    wanted=Message("true or false")
                    if member.type is bool
                    else Message("a text in quotation marks"),
                )
            )
    return kind(**values)


def _check_names(given: Iterable[str], known: Sequence[str]) -> None:
    for name in given:
        check_choice(Message("a setting"), name, known)


def _unusable(file: str, cause: Message) -> InputError:
    return InputError(
        Message(
            "{file} is not an intact settings file: {cause}. Give the run.json or settings.json of a run.",
            file=file,
            cause=cause,
        )
    )
