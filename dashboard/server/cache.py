"""Results shared by all visitors within a fixed amount of memory, and those of built-in surveys on disk.

Keys are digests and frozen options. `st.cache_data` is no substitute: it hashes only a sample of a large
table, and so misses an edited price.

Nothing of a user's own survey goes to disk. A file that cannot be read or written only costs time.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import platformdirs

import krimi_engine
from krimi_engine.core.messages import Message

Value = TypeVar("Value")
_ABSENT = object()
_SAMPLE = 50
# Between a number and a short text. Asking pandas for the exact size costs more than computing an index.
_BYTES_PER_CELL = 12
# Texts are many and small, and going through their parts would take most of a measurement.
_BYTES_PER_MESSAGE = 500
# Tables in temporary files may take this many times as much room.
_DISK_PER_MEMORY = 8
_LARGE_ENTRIES = 5


@dataclass(eq=False)
class Owner:
    """A browser that has brought something. What it alone has asked for is forgotten with its files."""

    forgotten: bool = False


# For whom this thread works. None stands for all who have brought nothing.
owner: ContextVar[Owner | None] = ContextVar("owner", default=None)


class BoundedCache:
    """Drops what was used longest ago. An array that several entries share is counted once.

    Beyond `usual_bytes` it grows only to keep a few very large entries, such as a large survey's columns.
    """

    def __init__(self, max_bytes: int, max_entries: int, usual_bytes: int | None = None) -> None:
        self.usual_bytes = usual_bytes or max_bytes
        self.max_bytes = max_bytes
        self.max_entries = max_entries
        self.bytes = 0
        self._entries: OrderedDict[Hashable, tuple[Any, dict[int, int]]] = OrderedDict()
        self._holders: Counter[tuple[int, int]] = Counter()
        self._owners: dict[Hashable, set[Owner | None]] = {}
        self._computing: dict[Hashable, Lock] = {}
        self._lock = Lock()

    def look(self, key: Hashable) -> Any:
        """The stored value or None, for a caller who gains no claim to it."""
        with self._lock:
            return self._entries[key][0] if key in self._entries else None

    def peek(self, key: Hashable, default: Any = None) -> Any:
        with self._lock:
            if key not in self._entries:
                return default
            self._entries.move_to_end(key)
            if not _is_forgotten():
                self._owners[key].add(owner.get())
            return self._entries[key][0]

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The stored value, or else `compute()`. Visitors who ask at once share one computation."""
        value: Value = self.peek(key, _ABSENT)
        if value is not _ABSENT:
            return value
        with self._lock:
            turn = self._computing.setdefault(key, Lock())
        try:
            with turn:
                value = self.peek(key, _ABSENT)
                if value is _ABSENT:
                    value = compute()
                    self._store(key, value)
                return value
        finally:
            with self._lock:
                self._computing.pop(key, None)

    def forget(self, leaving: Owner | None) -> None:
        """Drops the entries that nobody else has asked for."""
        with self._lock:
            for key, owners in list(self._owners.items()):
                owners.discard(leaving)
                if not owners:
                    self._drop(key)

    def _store(self, key: Hashable, value: object) -> None:
        parts: dict[int, int] = {}
        _measure(value, parts)
        with self._lock:
            if key in self._entries:
                self._drop(key)
            if _is_forgotten():
                return
            self._entries[key], self._owners[key] = (value, parts), {owner.get()}
            for part in parts.items():
                self.bytes += 0 if self._holders[part] else part[1]
                self._holders[part] += 1
            # The newest entry stays whatever its size, or a large survey could never be shown.
            while len(self._entries) > 1 and (self._is_overfull() or len(self._entries) > self.max_entries):
                self._drop(next(iter(self._entries)))

    def _is_overfull(self) -> bool:
        if self.bytes <= min(self.usual_bytes, self.max_bytes):
            return False
        largest = max(size for _, size in self._holders)
        return self.bytes > min(_LARGE_ENTRIES * largest, self.max_bytes)

    def _drop(self, key: Hashable) -> None:
        del self._owners[key]
        for part in self._entries.pop(key)[1].items():
            self._holders[part] -= 1
            if not self._holders[part]:
                del self._holders[part]
                self.bytes -= part[1]


def _is_forgotten() -> bool:
    """Work can outlast the files that it began with."""
    return (current := owner.get()) is not None and current.forgotten


def _measure(value: object, parts: dict[int, int]) -> None:
    """Note the bytes of `value` and of all it holds, by identity."""
    if id(value) in parts:
        return
    if isinstance(value, np.ndarray):
        owner = value
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        parts[id(owner)] = owner.nbytes // (_DISK_PER_MEMORY if isinstance(owner, np.memmap) else 1)
    elif isinstance(value, pd.DataFrame | pd.Series):
        parts[id(value)] = _BYTES_PER_CELL * value.size
    elif isinstance(value, str | bytes):
        parts[id(value)] = len(value)
    elif isinstance(value, Message):
        parts[id(value)] = _BYTES_PER_MESSAGE
    elif isinstance(value, partial):
        _measure(value.args, parts)
    elif is_dataclass(value) or isinstance(value, Mapping | list | tuple):
        held = list(
            value
            if isinstance(value, list | tuple)
            else (value if isinstance(value, Mapping) else getattr(value, "__dict__", {})).values()
        )
        parts[id(value)] = 0
        if len(held) > _SAMPLE and isinstance(held[0], str | float | int):
            parts[id(value)] = len(held) * sys.getsizeof(held[0])
            return
        for item in held:
            _measure(item, parts)


def size_of(value: object) -> int:
    parts: dict[int, int] = {}
    _measure(value, parts)
    return sum(parts.values())


shared = BoundedCache(max_bytes=800_000_000, max_entries=600, usual_bytes=300_000_000)


def cached(key: Hashable, compute: Callable[[], Value]) -> Value:
    """`compute()`, once for each key. Start the key with a name, and leave the value unchanged."""
    return shared.get(key, compute)


_MAX_BYTES, _DIGEST_BYTES = 300_000_000, 32


@cache
def _program() -> str:
    """Changes with the engine's code and the libraries that compute, so that no stale fit is taken."""
    digest = hashlib.sha256(
        repr([version(name) for name in ("numba", "numpy", "scipy", "pandas", "shapely")]).encode()
    )
    for file in sorted(Path(krimi_engine.__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def from_disk(key: Hashable, compute: Callable[[], Value]) -> Value:
    folder = Path(os.environ.get("KRIMI_CACHE") or platformdirs.user_cache_dir("krimi"))
    file = folder / f"{hashlib.sha256(repr((_program(), key)).encode()).hexdigest()}.fit"
    with suppress(Exception):
        # Unpickling runs code, so a file that another user has put here is not opened.
        if not hasattr(os, "getuid") or file.stat().st_uid == os.getuid():
            content = memoryview(file.read_bytes())
            # Damage inside an array would unpickle without complaint.
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                stored: Value = pickle.loads(content[_DIGEST_BYTES:])
                file.touch()
                return stored
    value, scratch = compute(), folder / f"{secrets.token_hex(8)}.fit"
    with suppress(OSError, RuntimeError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with scratch.open("wb") as target:
            target.writelines((hashlib.sha256(pickled).digest(), pickled))
        scratch.replace(file)
        total = 0
        for kept in sorted(folder.glob("*.fit"), key=lambda path: -path.stat().st_mtime):
            if (total := total + kept.stat().st_size) > _MAX_BYTES:
                kept.unlink()
    return value
