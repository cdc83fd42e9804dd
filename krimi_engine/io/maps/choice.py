"""The option that names a map. It imports nothing heavy, so that the help is quick."""

from typing import Any

from krimi_engine.core.messages import Message
from krimi_engine.core.options import file_option

# The start of the district keys on each built-in map.
BUILTIN_REGIONS = {"bavaria": "09", "germany": ""}


def regions_option(**details: Any) -> Any:
    text = f"Boundaries, or the built-in {' or '.join(BUILTIN_REGIONS)}."
    return file_option("regions", Message("Regions"), text, builtin=tuple(BUILTIN_REGIONS), **details)
