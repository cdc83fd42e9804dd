"""The largest input that is accepted. Each limit lies well above a national survey."""

from krimi_engine.messages import InputError, Message

MAX_FILE_MB = 200
MAX_UNPACKED_MB = 1000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 60_000_000
MAX_REGIONS = 20_000
MAX_SURVEYED_REGIONS = 3000
MAX_VERTICES = 10_000_000
MAX_IMPUTATIONS = 2000

_LIMITS = {
    "size": (MAX_FILE_MB, Message("MB", "MB")),
    "unpacked": (MAX_UNPACKED_MB, Message("MB when unpacked", "MB im entpackten Zustand")),
    "rows": (MAX_ROWS, Message("rows", "Zeilen")),
    "columns": (MAX_COLUMNS, Message("columns", "Spalten")),
    "cells": (MAX_CELLS, Message("cells", "Zellen")),
    "regions": (MAX_REGIONS, Message("regions", "Regionen")),
    "vertices": (MAX_VERTICES, Message("vertices", "Stützpunkte")),
}


def check_limit(what: str, amount: float, file: str) -> None:
    limit, unit = _LIMITS[what]
    if amount > limit:
        raise InputError(
            Message(
                "{file} is too large: the limit is {limit:,} {unit}. Keep only what is needed, such as one "
                "period or simplified boundaries.",
                "{file} ist zu groß: Die Grenze liegt bei {limit:,} {unit}. Behalten Sie nur das Nötige, "
                "etwa einen Zeitraum oder vereinfachte Grenzen.",
                file=file,
                limit=limit,
                unit=unit,
            )
        )
