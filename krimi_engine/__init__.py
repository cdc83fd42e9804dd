"""Regional price levels by kriging and multiple imputation.

The names in `__all__` are the public API. Every module inside the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.version import __version__

if TYPE_CHECKING:
    from krimi_engine.api.imputing import impute
    from krimi_engine.datasets.bavaria import demo
    from krimi_engine.indices.result import IndexResult as Result
    from krimi_engine.survey.reading import load

__all__ = ["InputError", "Result", "__version__", "demo", "impute", "load"]

# Imported on first use, so that `krimi --help` need not wait for pandas.
_HOMES = {
    "Result": "api.imputing",
    "demo": "datasets.bavaria",
    "impute": "api.imputing",
    "load": "survey.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'krimi_engine' has no attribute '{name}'")
    return getattr(import_module(f"krimi_engine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
