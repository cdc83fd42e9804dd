"""Writes a run's folder, and replaces only what an earlier run has written and nobody has edited."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.io.output_names import possible_files
from krimi_engine.io.records import RUN_RECORD, json_bytes
from krimi_engine.io.scratch import ending_by_exception, locked, scratch_folder, swap_in

_SHARING_VIOLATION = 32
_OWN_DIGEST = "record_sha256"


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass(frozen=True)
class Ownership:
    """`files` has the digest of each file that `command` has written, or None where it is unknown."""

    folder: Path
    command: str
    record_name: str
    files: Mapping[str, str | None]

    @classmethod
    def of(cls, folder: Path, command: str) -> "Ownership":
        """A command that finds another one's run.json keeps its record in a file of its own."""
        name = f"run-{command}.json"
        usual = _record(folder / RUN_RECORD)
        if command != "fetch" and not (folder / name).exists() and usual.get("command", command) == command:
            name = RUN_RECORD
        record = _record(folder / name)
        files = {name: record.get(_OWN_DIGEST), **_listed(record)} if record.get("command") == command else {}
        return cls(folder, command, name, {file: files[file] for file in files if (folder / file).is_file()})

    def check(self, names: Iterable[str], inputs: Iterable[Path]) -> None:
        paths = [path for path in inputs if path.exists()]
        present = [name for name in (*names, self.record_name) if os.path.lexists(self.folder / name)]
        for target in (self.folder / name for name in present):
            if not target.is_file() or any(target.samefile(path) for path in paths):
                message = Message(
                    "The output would replace {file}, which is an input or a folder. Choose another {out}.",
                    out=Setting("out"),
                    file=str(target),
                )
                raise InputError(message)
        if foreign := [name for name in present if name not in self.files]:
            message = Message(
                "{folder} holds {files}, which no earlier run of '{command}' lists as its "
                "own. Nothing was changed. Choose another {out}, or move what is in the way.",
                folder=str(self.folder),
                files=listing(foreign, 10),
                command=self.command,
                out=Setting("out"),
            )
            raise InputError(message)

    def to_keep(self) -> dict[str, str]:
        """The files that may hold a user's work, each with a free name to keep it under.

        Those that were changed after their run are "edited". Where an earlier release has noted no digest,
        nobody can tell, and they are "earlier".
        """
        kept = {}
        for name, digest in self.files.items():
            path = self.folder / name
            if digest != (_record_digest(_record(path)) if name == self.record_name else file_digest(path)):
                free = (
                    f"{path.stem}-{'edited' if digest else 'earlier'}-{number}{path.suffix}"
                    for number in count(1)
                )
                kept[name] = next(other for other in free if not os.path.lexists(self.folder / other))
        return kept


def _record_digest(record: Mapping[str, object]) -> str:
    rest = {name: value for name, value in record.items() if name != _OWN_DIGEST}
    return hashlib.sha256(json.dumps(rest, default=np.generic.item).encode()).hexdigest()


def _record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return (
        record
        if isinstance(record, dict) and {"format_version", "command", "inputs"} <= record.keys()
        else {}
    )


def _listed(record: Mapping[str, Any]) -> dict[str, str | None]:
    try:
        if "files" in record:
            return {name: digest for name, digest in record["files"].items() if Path(name).name == name}
        # The first records list no files, but their options tell them.
        values = {**record["options"], **{source["role"]: source["name"] for source in record["inputs"]}}
        values["export"] = record.get("settings", {}).get("output", {}).get("formats", ())
        return dict.fromkeys(possible_files(record["command"], values))
    except (TypeError, LookupError, AttributeError):
        return {}


FileWriter: TypeAlias = Callable[[BinaryIO], object]


def write_folder(
    folder: Path, files: Mapping[str, FileWriter], record: Mapping[str, object], inputs: Iterable[Path] = ()
) -> list[str]:
    """Write the files and the record of their run, which lists them, and return the names."""
    folder = folder.resolve()
    try:
        with ending_by_exception(), scratch_folder(folder) as scratch:
            staged = scratch / "new"
            staged.mkdir()
            for name, write in files.items():
                with (staged / name).open("wb") as stream:
                    write(stream)
            digests = {name: file_digest(staged / name) for name in files}
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder):
                earlier = Ownership.of(folder, str(record["command"]))
                earlier.check(files, inputs)
                listed = {
                    name: digest for name, digest in earlier.files.items() if name != earlier.record_name
                }
                whole = {**record, "files": listed | digests}
                (staged / earlier.record_name).write_bytes(
                    json_bytes(whole | {_OWN_DIGEST: _record_digest(whole)})
                )
                swap_in(staged, folder, scratch, earlier.to_keep())
            return sorted([*files, earlier.record_name])
    except OSError as error:
        raise _unwritable(folder, error) from error


def writer_of(content: bytes) -> FileWriter:
    return lambda stream: stream.write(content)


def check_output(folder: Path, command: str, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse before long work what `write_folder` would refuse after it."""
    try:
        with scratch_folder(folder.resolve()), locked(folder) if folder.is_dir() else nullcontext():
            owned = Ownership.of(folder, command)
            owned.check(names := [*names], inputs)
            # Windows refuses this for a file that another program has open.
            for path in (folder / name for name in names if name in owned.files):
                path.rename(path)
    except OSError as error:
        raise _unwritable(folder, error) from error


def _unwritable(folder: Path, error: OSError) -> InputError:
    if getattr(error, "winerror", None) == _SHARING_VIOLATION:
        message = Message(
            "{file} is open in another program. Close it, or choose another {out}. Nothing was changed.",
            file=str(error.filename),
            out=Setting("out"),
        )
        return InputError(message)
    message = Message(
        "Cannot write to {folder}: {cause}. Give {out} a folder that you may write to and that has room.",
        out=Setting("out"),
        folder=str(folder),
        cause=error.strerror or str(error),
    )
    return InputError(message)
