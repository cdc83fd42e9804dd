"""Output that appears whole or not at all, and never replaces an input."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.spelling import Setting
from krimi_engine.io.sources import Source


@contextmanager
def staged_output(folder: Path, inputs: Iterable[Source]) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` once all of them are written."""
    folder = folder.resolve()
    scratch = _scratch_folder(folder)
    try:
        staged = scratch / "new"
        staged.mkdir()
        yield staged
        paths = [source.path for source in inputs if source.path]
        _check_targets([folder / file.name for file in staged.iterdir()], paths)
        if folder.exists():
            _swap_in(staged, folder, scratch)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            staged.rename(folder)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_output(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse before long work what `staged_output` would refuse after it."""
    _scratch_folder(folder.resolve()).rmdir()
    _check_targets([folder / name for name in names], inputs)


def _scratch_folder(folder: Path) -> Path:
    """Beside the target, since only a move within one disk is instant."""
    try:
        home = next(path for path in (folder, *folder.parents) if path.exists())
        return Path(tempfile.mkdtemp(prefix=".krimi-", dir=home))
    except OSError as error:
        raise _unwritable(folder, error) from error


def _swap_in(staged: Path, folder: Path, scratch: Path) -> None:
    """Replace files one by one, and put the old ones back if any of them is locked."""
    previous = scratch / "previous"
    previous.mkdir()
    placed = []
    try:
        for file in sorted(staged.iterdir()):
            target = folder / file.name
            if target.exists():
                target.rename(previous / file.name)
            placed.append(file.rename(target))
    except BaseException:
        for target in placed:
            target.unlink()
        for file in previous.iterdir():
            file.rename(folder / file.name)
        raise


def _check_targets(targets: list[Path], inputs: Iterable[Path]) -> None:
    paths = [path for path in inputs if path.exists()]
    for target in targets:
        if target.is_dir() or (target.exists() and any(target.samefile(path) for path in paths)):
            raise InputError(
                Message(
                    "The output would replace {file}, which is an input or a folder. Choose another {out}.",
                    out=Setting("out"),
                    file=str(target),
                )
            )


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        Message(
            "Cannot write to {folder}: {cause}. Give {out} a folder that you may write to and that has room.",
            out=Setting("out"),
            folder=str(folder),
            cause=error.strerror or str(error),
        )
    )
