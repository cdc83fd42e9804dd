"""Where the shipped data and assets lie: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def _folder(name: str) -> Path:
    installed = _PACKAGE / f"_{name}"
    return installed if installed.is_dir() else _PACKAGE.parent / name


DATA = _folder("data")
ASSETS = _folder("assets")
LOCALE = _PACKAGE / "locale"
