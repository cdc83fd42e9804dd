"""From a path or an upload to bytes in memory, within the limits, and the record of where they came from."""

import gzip
import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_FILE_MB, MAX_UNPACKED_MB, check_limit
from krimi_engine.core.messages import Message


@dataclass(frozen=True)
class Source:
    """One input. `role` is prices, regions, basket, covariates and so on; `path` is None unless on disk."""

    role: str
    name: str
    sha256: str
    path: Path | None = None
    # Of the files that a shapefile comes with.
    sidecars_sha256: str | None = None
    publisher: str | None = field(default=None, compare=False)
    licence: str | None = field(default=None, compare=False)


def stem_of(name: str) -> str:
    """What options call a file: `energy` for energy.csv.gz."""
    return re.sub(r"(?i)(\.[a-z]\w{1,6})?(\.gz|\.zip)?$", "", name.removesuffix(" (data frame)"), count=1)


def content_digest(*parts: pd.DataFrame | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            digest.update(repr(list(part.columns)).encode())
            digest.update(pd.util.hash_pandas_object(part).to_numpy().tobytes())
        else:
            digest.update(part)
    return digest.hexdigest()


ZIP_MAGIC = b"PK\x03\x04"
PARQUET_MAGIC = b"PAR1"
GZIP_MAGIC = b"\x1f\x8b"
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
MB = 1_000_000
FETCH_RECORD = "run-fetch.json"


@dataclass(frozen=True)
class Upload:
    """A file held in memory. `path` is set only if it was read from disk."""

    name: str
    data: bytes = field(repr=False)
    path: Path | None = None

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    def source(self, role: str) -> Source:
        source = Source(role, self.name, self.sha256, self.path)
        return _as_fetched(source, self.path.with_name(FETCH_RECORD)) if self.path else source


def _as_fetched(source: Source, record: Path) -> Source:
    """With the publisher and the licence that `krimi fetch` has noted beside the file."""
    with suppress(OSError, ValueError, TypeError, LookupError, RecursionError):
        for entry in json.loads(record.read_bytes())["downloads"]:
            if source.sha256 == entry["sha256"] or source.name == entry["name"]:
                return replace(source, publisher=str(entry["publisher"]), licence=str(entry["licence"]))
    return source


Input: TypeAlias = str | os.PathLike[str] | Upload | pd.DataFrame


def open_file(given: object) -> Upload:
    if isinstance(given, Upload):
        file = given
    elif isinstance(given, str | os.PathLike):
        file = _from_disk(Path(given))
    else:
        message = Message("A {kind} cannot be read. Give a path or a data frame.", kind=type(given).__name__)
        raise InputError(message)
    check_limit("size", len(file.data) / MB, file.name)
    if not file.data:
        raise empty_file(file.name)
    return file


def _from_disk(path: Path) -> Upload:
    try:
        path = Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser fails on names like ~$a.xlsx
        check_limit("size", path.stat().st_size / MB, path.name)
        with path.open("rb") as stream:
            return Upload(_readable(path.name), stream.read(MAX_FILE_MB * MB + 1), path.resolve())
    except OSError as error:
        message = Message(
            "{path} cannot be opened ({cause}). Check the name and the folder.",
            path=str(path),
            cause=error.strerror,
        )
        raise InputError(message) from None


def _readable(name: str) -> str:
    """Old network drives have names in Latin-1, whose bytes no text file can hold."""
    try:
        return name.encode().decode()
    except UnicodeEncodeError:
        return name.encode(errors="surrogateescape").decode("latin-1")


def frame_source(role: str, cells: pd.DataFrame) -> Source:
    hashes = pd.util.hash_pandas_object(cells, index=False).to_numpy()
    digest = hashlib.sha256(repr(list(cells.columns)).encode() + hashes.tobytes())
    return Source(role, f"{role} (data frame)", digest.hexdigest())


def empty_file(name: str) -> InputError:
    message = Message("{file} is empty: it has no rows of data. Check that it is the right file.", file=name)
    return InputError(message)


@contextmanager
def damage_reported(name: str, *errors: type[BaseException]) -> Iterator[None]:
    """Turn a parser's complaints into advice."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        message = Message(
            "{file} is damaged, protected or of another kind ({cause}). Save or download it again.",
            file=name,
            cause=str(error).partition("\n")[0][:120] or type(error).__name__,
        )
        raise InputError(message) from None


def without_gzip(file: Upload) -> Upload:
    if not file.data.startswith(GZIP_MAGIC):
        return file
    with (
        damage_reported(file.name, OSError, EOFError, zlib.error),
        gzip.open(io.BytesIO(file.data)) as stream,
    ):
        data = stream.read(MAX_UNPACKED_MB * MB + 1)
    check_limit("unpacked", len(data) / MB, file.name)
    return Upload(file.name, data, file.path)


def unzip(file: Upload) -> dict[str, bytes]:
    """The members by name. Nothing touches the disk, and no member can outgrow its declared size."""
    problems = (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError)
    with damage_reported(file.name, *problems), zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        check_limit("unpacked", sum(member.file_size for member in archive.infolist()) / MB, file.name)
        members = {}
        for member in archive.infolist():
            if not member.is_dir() and not PurePosixPath(member.filename).name.startswith("."):
                with archive.open(member) as stream:
                    members[member.filename] = stream.read(member.file_size + 1)
        return members
