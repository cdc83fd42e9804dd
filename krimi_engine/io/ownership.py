"""Which files of an output folder an earlier run has written, and may therefore be replaced."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.spelling import Setting
from krimi_engine.io.output_names import possible_files
from krimi_engine.io.records import RUN_RECORD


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
        files = {name: None, **_listed(record)} if record.get("command") == command else {}
        return cls(folder, command, name, {file: files[file] for file in files if (folder / file).is_file()})

    def check(self, names: Iterable[str], inputs: Iterable[Path]) -> None:
        paths = [path for path in inputs if path.exists()]
        present = [name for name in (*names, self.record_name) if os.path.lexists(self.folder / name)]
        for target in (self.folder / name for name in present):
            if not target.is_file() or any(target.samefile(path) for path in paths):
                raise InputError(
                    Message(
                        "The output would replace {file}, which is an input or a folder. Choose "
                        "another {out}.",
                        out=Setting("out"),
                        file=str(target),
                    )
                )
        if foreign := [name for name in present if name not in self.files]:
            raise InputError(
                Message(
                    "{folder} holds {files}, which no earlier run of '{command}' lists as its "
                    "own. Nothing was changed. Choose another {out}, or move what is in the way.",
                    folder=str(self.folder),
                    files=listing(foreign, 10),
                    command=self.command,
                    out=Setting("out"),
                )
            )

    def edited(self) -> dict[str, str]:
        """The files that were changed after their run, each with a free name to keep it under."""
        kept = {}
        for name, digest in self.files.items():
            if digest and digest != file_digest(path := self.folder / name):
                free = (f"{path.stem}-edited-{number}{path.suffix}" for number in count(1))
                kept[name] = next(other for other in free if not os.path.lexists(self.folder / other))
        return kept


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
