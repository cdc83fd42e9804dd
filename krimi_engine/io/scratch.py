"""Files that appear together or not at all, also if the run is interrupted or killed."""

import json
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

# The lock is held only while files are renamed. One that stands for longer was left by a killed run.
_LOCK_PATIENCE_SECONDS = 30
_LOCK, _IN_USE, _MOVES = ".krimi-lock", "in-use", "moves.json"
_SCRATCH = ".krimi-" + "[0-9a-f]" * 16


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """Beside the target, since only a move within one disk is instant.

    On Windows, files from `tempfile.mkdtemp` would stay closed to colleagues.
    """
    home = next(path for path in (folder, *folder.parents) if path.exists())
    _finish_killed_runs(home)
    scratch = home / f".krimi-{secrets.token_hex(8)}"
    try:
        scratch.mkdir()
        with (scratch / _IN_USE).open("wb", buffering=0) as sign:
            # Only a sign that is not empty counts, so no other run can look before it is held.
            if _hold(sign):
                sign.write(b"x")
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _hold(file: BinaryIO) -> bool:
    """Takes a lock that the system releases when this process ends, however it does."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _finish_killed_runs(home: Path) -> None:
    """One that had begun to rename its files had written them all, so its other moves are made."""
    for scratch in home.glob(_SCRATCH):
        with suppress(OSError, ValueError, TypeError):
            with (scratch / _IN_USE).open("r+b") as sign:
                if not ((scratch / _IN_USE).stat().st_size and _hold(sign)):
                    continue
                if (scratch / _MOVES).exists():
                    _make_moves(scratch)
            shutil.rmtree(scratch)
            # Only a run that has a scratch folder can hold the lock.
            if not any(home.glob(_SCRATCH)):
                (home / _LOCK).rmdir()


def _make_moves(scratch: Path) -> None:
    home = scratch.parent
    moves = json.loads((scratch / _MOVES).read_bytes())
    for source, target in ((home / name for name in move) for move in moves):
        inside = all(path.resolve().is_relative_to(home.resolve()) for path in (source, target))
        if inside and source.exists() and not target.exists():
            source.rename(target)


@contextmanager
def ending_by_exception() -> Iterator[None]:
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
def locked(folder: Path) -> Iterator[None]:
    """Making a folder is atomic on every system, also on a network drive."""
    lock, deadline = folder / _LOCK, time.monotonic() + _LOCK_PATIENCE_SECONDS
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


def swap_in(staged: Path, folder: Path, scratch: Path, kept: Mapping[str, str]) -> None:
    """Replace files one by one, and put the old ones back if any is locked. Those `kept` are renamed."""
    moves = []
    for file in sorted(staged.iterdir()):
        if (target := folder / file.name).exists():
            moves.append((target, folder / kept[file.name] if file.name in kept else scratch / file.name))
        moves.append((file, target))
    named = [[str(path.relative_to(scratch.parent)) for path in move] for move in moves]
    (staged / _MOVES).write_text(json.dumps(named), "utf-8")
    (staged / _MOVES).rename(scratch / _MOVES)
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
