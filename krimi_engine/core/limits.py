"""The largest input that is accepted. Each limit lies well above a national survey."""

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message

MAX_FILE_MB = 200
MAX_UNPACKED_MB = 1000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 60_000_000
MAX_REGIONS = 20_000
MAX_SURVEYED_REGIONS = 6000
MAX_VERTICES = 10_000_000
MAX_IMPUTATIONS = 2000
# In all completed tables of one result, unless the user asks for more.
MAX_PRICES = 30_000_000

_LIMITS = {
    "size": (MAX_FILE_MB, Message("MB")),
    "unpacked": (MAX_UNPACKED_MB, Message("MB when unpacked")),
    "rows": (MAX_ROWS, Message("rows")),
    "columns": (MAX_COLUMNS, Message("columns")),
    "cells": (MAX_CELLS, Message("cells")),
    "regions": (MAX_REGIONS, Message("regions")),
    "vertices": (MAX_VERTICES, Message("vertices")),
}


def check_limit(what: str, amount: float, file: str) -> None:
    limit, unit = _LIMITS[what]
    if amount > limit:
        raise InputError(
            Message(
                "{file} is too large: the limit is {limit:,} {unit}. Keep only what is needed, such as one "
                "period or simplified boundaries.",
                file=file,
                limit=limit,
                unit=unit,
            )
        )


def check_size(rows: int, columns: int, file: str) -> None:
    check_limit("rows", rows, file)
    check_limit("columns", columns, file)
    check_limit("cells", rows * columns, file)
