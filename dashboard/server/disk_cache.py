"""Fits and opening columns of the built-in surveys, kept in the user's cache folder between starts.

Nothing of a user's own survey comes here. A file that cannot be read or written only costs time.
"""

import hashlib
import os
import pickle
import secrets
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import platformdirs

import krimi_engine

Value = TypeVar("Value")
_MAX_BYTES = 300_000_000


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
            with file.open("rb") as source:
                stored: Value = pickle.load(source)
            file.touch()
            return stored
    value, scratch = compute(), folder / f"{secrets.token_hex(8)}.fit"
    with suppress(OSError, RuntimeError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with scratch.open("wb") as target:
            pickle.dump(value, target, pickle.HIGHEST_PROTOCOL)
        scratch.replace(file)
        total = 0
        for kept in sorted(folder.glob("*.fit"), key=lambda path: -path.stat().st_mtime):
            if (total := total + kept.stat().st_size) > _MAX_BYTES:
                kept.unlink()
    return value
