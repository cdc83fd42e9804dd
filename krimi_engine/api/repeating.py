"""From a settings file back to the options and the inputs of its run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from krimi_engine.core.commands import Command
from krimi_engine.core.errors import InputError, check_choice
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.core.options import Option
from krimi_engine.core.version import __version__
from krimi_engine.io.files import Source, open_file
from krimi_engine.io.maps.vector_files import sidecars_digest
from krimi_engine.io.options import ReadOptions
from krimi_engine.study.settings import (
    ADDED_COVARIATES,
    EARLIER_PERIOD,
    READINGS,
    InputFile,
    Settings,
    read_settings,
)
from krimi_engine.survey.options import EXAMPLES
from krimi_engine.survey.sources import tables_in


@dataclass(frozen=True)
class StoredRun:
    command: Command
    settings: Settings
    folder: Path

    @classmethod
    def read(cls, command: Command, file: Path) -> "StoredRun":
        return cls(command, read_settings(open_file(file), command.name, command.option_sets), file.parent)

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The stored options and inputs, except those that are `given` anew, even if at their default."""
        options = self.command.options
        outdated = {name for option in given for name in options[option].resets}
        values = {
            name: value for name, value in self.settings.values().items() if name in options.keys() - outdated
        }
        if "previous" in given and "prices" not in given and self._price_folder:
            given = {**given, "prices": (self._price_folder,)}
        for name, option in options.items():
            if option.role and name not in given and name not in outdated:
                files = [
                    self._input(file, option) for file in self.settings.inputs if file.role == option.role
                ]
                files += self.settings.products if option.role == "product" else ()
                if files:
                    values[name] = tuple(files) if option.repeatable and files[0] is not None else files[0]
        shipped = [file.file for file in self.settings.inputs if file.builtin and file.role == "prices"]
        if shipped and "example" in options.keys() - outdated:
            values["example"] = shipped[0]
        if self.settings.covariates:
            values[ADDED_COVARIATES] = self.settings.covariates
        if self.settings.period and "period" not in given:
            values[EARLIER_PERIOD] = self.settings.period
        if self.settings.readings:
            then, now = (ReadOptions.from_values(each).layout for each in (values, values | dict(given)))
            # A new answer of the user's counts for more than the stored reading.
            values |= {READINGS: self.settings.readings, "read_anew": then != now}
        return values | dict(given)

    @property
    def _price_folder(self) -> Path | None:
        """If the stored run has read all of its tables."""
        folders = {(self.folder / file.file).parent for file in self.settings.inputs if file.whole_folder}
        return next((folder for folder in folders if folder.is_dir()), None)

    def _input(self, recorded: InputFile, option: Option) -> Any:
        if recorded.builtin:
            check_choice(
                recorded.role, recorded.file, tuple(EXAMPLES) if recorded.role == "prices" else option.builtin
            )
            return None if recorded.role == "prices" else recorded.file
        path = self.folder / recorded.file
        if not path.is_file():
            raise InputError(
                Message(
                    "The settings need {file}, which is not there. Put it in that place, or name it with "
                    "{flag}.",
                    file=str(path),
                    flag=Setting(option.name),
                )
            )
        file = open_file(path)
        if recorded.sha256 not in (None, file.sha256) or recorded.sidecars_sha256 not in (
            None,
            sidecars_digest(file),
        ):
            raise InputError(
                Message(
                    "{file} has changed since the settings were saved, so the run cannot be repeated "
                    "exactly. To use it as it is now, name it with {flag}.",
                    file=str(path),
                    flag=Setting(option.name),
                )
            )
        return path

    def caveats(self, given: Mapping[str, Any], sources: tuple[Source, ...]) -> tuple[Note, ...]:
        """Why the repeated run, which read `sources`, may differ from the stored one, or from the folder."""
        return (*self._of_the_version(given, sources), *self._of_the_folder(given))

    def _of_the_folder(self, given: Mapping[str, Any]) -> tuple[Note, ...]:
        if self._price_folder is None or {"prices", "example"} & given.keys():
            return ()
        stored = {Path(file.file).name for file in self.settings.inputs}
        names = (Path(str(path)).name for path in tables_in(self._price_folder, Notes()))
        if not (new := [name for name in names if name not in stored]):
            return ()
        if "previous" in given:
            message = Message("The folder of prices has gained {files}, which count too.", files=listing(new))
            return (Note("folder-grown", message),)
        message = Message(
            "The folder of prices has gained {files}, which an exact repeat leaves out. To go on with them, "
            "name the earlier run ({previous}) or the folder ({prices}).",
            files=listing(new),
            previous=Setting("previous"),
            prices=Setting("prices"),
        )
        return (Note("folder-grown", message, warning=True),)

    def _of_the_version(self, given: Mapping[str, Any], sources: tuple[Source, ...]) -> tuple[Note, ...]:
        replaced = {self.command.options[name].role for name in given}
        shipped = [file for file in self.settings.inputs if file.builtin and file.role not in replaced]
        digests = {None, *(source.sha256 for source in sources)}
        if self.settings.version == __version__ and all(file.sha256 in digests for file in shipped):
            return ()
        message = Message(
            "The settings come from KriMI {then}, and this is {now} with its own built-in data. Results can "
            "differ.",
            then=self.settings.version,
            now=__version__,
        )
        return (Note("other-version", message, warning=True),)
