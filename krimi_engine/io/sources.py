"""Where an input came from, and digests of content."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Source:
    """One input. `role` is prices, regions, basket, covariates and so on; `path` is None unless on disk."""

    role: str
    name: str
    sha256: str
    path: Path | None = None
    # Of the files that a shapefile comes with.
    sidecars_sha256: str | None = None


def content_digest(*parts: pd.DataFrame | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            digest.update(repr(list(part.columns)).encode())
            digest.update(pd.util.hash_pandas_object(part).to_numpy().tobytes())
        else:
            digest.update(part)
    return digest.hexdigest()
