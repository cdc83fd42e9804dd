"""Output that appears whole or not at all, and replaces only what an earlier run has written."""

import hashlib
import json
import os
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.io.output_names import possible_files
from krimi_engine.io.records import RUN_RECORD, json_bytes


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


FileWriter: TypeAlias = Callable[[BinaryIO], object]
# The lock is held only while files are renamed. One that stands for longer was left by a killed run.
_LOCK_PATIENCE_SECONDS = 30


def write_folder(
    folder: Path, files: Mapping[str, FileWriter], record: Mapping[str, object], inputs: Iterable[Path] = ()
) -> list[str]:
    """Write the files and the record of their run, which lists them, and return the names."""
    folder = folder.resolve()
    try:
        with _ending_by_exception(), _scratch_folder(folder) as scratch:
            staged = scratch / "new"
            staged.mkdir()
            for name, write in files.items():
                with (staged / name).open("wb") as stream:
                    write(stream)
            digests = {name: file_digest(staged / name) for name in files}
            folder.mkdir(parents=True, exist_ok=True)
            with _locked(folder):
                earlier = Ownership.of(folder, str(record["command"]))
                earlier.check(files, inputs)
                listed = {
                    name: digest for name, digest in earlier.files.items() if name != earlier.record_name
                }
                (staged / earlier.record_name).write_bytes(json_bytes({**record, "files": listed | digests}))
                _swap_in(staged, folder, scratch, earlier.edited())
            return sorted([*files, earlier.record_name])
    except OSError as error:
        raise _unwritable(folder, error) from error


def writer_of(content: bytes) -> FileWriter:
    return lambda stream: stream.write(content)


def check_output(folder: Path, command: str, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse before long work what `write_folder` would refuse after it."""
    try:
        with _scratch_folder(folder.resolve()), _locked(folder) if folder.is_dir() else nullcontext():
            Ownership.of(folder, command).check(names, inputs)
    except OSError as error:
        raise _unwritable(folder, error) from error


@contextmanager
def _scratch_folder(folder: Path) -> Iterator[Path]:
    """Beside the target, since only a move within one disk is instant.

    On Windows, files from `tempfile.mkdtemp` would stay closed to colleagues.
    """
    home = next(path for path in (folder, *folder.parents) if path.exists())
    scratch = home / f".krimi-{secrets.token_hex(8)}"
    try:
        scratch.mkdir()
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _ending_by_exception() -> Iterator[None]:
    """SIGTERM and SIGHUP would otherwise end the process without any tidying up."""

    def end(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in known if in_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Making a folder is atomic on every system, also on a network drive."""
    lock, deadline = folder / ".krimi-lock", time.monotonic() + _LOCK_PATIENCE_SECONDS
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            if time.monotonic() > deadline:
                break
            time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def _swap_in(staged: Path, folder: Path, scratch: Path, edited: Mapping[str, str]) -> None:
    """Replace files one by one, and put the old ones back if any of them is locked."""
    moves = []
    for file in sorted(staged.iterdir()):
        if (target := folder / file.name).exists():
            moves.append((target, folder / edited[file.name] if file.name in edited else scratch / file.name))
        moves.append((file, target))
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(started):
            if not source.exists():
                target.rename(source)
        raise


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        Message(
            "Cannot write to {folder}: {cause}. Give {out} a folder that you may write to and that has room.",
            out=Setting("out"),
            folder=str(folder),
            cause=error.strerror or str(error),
        )
    )
