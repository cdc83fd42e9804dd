"""The two plain files that every command writes: CSV tables and the record of the run."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from krimi_engine.core.languages import SOURCE_LANGUAGE, Language, languages
from krimi_engine.core.notes import Note, note_records
from krimi_engine.core.version import __version__
from krimi_engine.io.files import Source

RUN_RECORD = "run.json"
RUN_FORMAT_VERSION = 1
# A spreadsheet in another language splits a line at other marks, and a cell can begin after any of them.
FORMULA_START = r'^(?=[=+\-@\t\r])|(?:(?<=[;,\t\r\n])|(?<=[;,\t\r\n]"))(?=[=+\-@])'


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which no text cell or heading can start a spreadsheet formula: those get an apostrophe."""
    safe = table.copy()
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[column] = safe[column].astype("str").str.replace(FORMULA_START, "'", regex=True)
    safe.columns = safe.columns.astype("str").str.replace(FORMULA_START, "'", regex=True)
    return safe


def csv_text(table: pd.DataFrame, language: Language = SOURCE_LANGUAGE) -> str:
    """In the dialect that a spreadsheet in the reader's language opens by double click."""
    safe = spreadsheet_safe(table)
    if language != SOURCE_LANGUAGE:
        formats = languages()[language]
        text = safe.to_csv(
            index=False, sep=formats.csv_separator, decimal=formats.decimal, lineterminator="\r\n"
        )
        return f"\ufeff{text}"
    return str(safe.to_csv(index=False, lineterminator="\n"))


def run_record(
    command: str,
    options: Mapping[str, object],
    sources: Iterable[Source],
    notes: Sequence[Note],
    **facts: object,
) -> dict[str, object]:
    return {
        "format_version": RUN_FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "options": options,
        "inputs": [
            {name: value for name, value in asdict(source).items() if value and name != "path"}
            for source in sources
        ],
        **facts,
        "notes": note_records(notes),
    }


def json_bytes(record: Mapping[str, object]) -> bytes:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False, default=np.generic.item)
    # A path that is no Unicode keeps its bytes as JSON escapes.
    return f"{text}\n".encode(errors="backslashreplace")
