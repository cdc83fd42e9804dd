"""Output that appears whole or not at all, and replaces only what an earlier run has written."""

import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.spelling import Setting
from krimi_engine.io.ownership import Ownership, file_digest
from krimi_engine.io.records import json_bytes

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
