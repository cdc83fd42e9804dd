"""Finds the texts of the source, and merges them into a language's catalogue."""

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from babel.messages import Catalog, pofile

from krimi_engine.core.resources import LOCALE

SOURCES = (LOCALE.parent, LOCALE.parents[1] / "dashboard")
# How many leading arguments of each class are texts.
_TEXT_ARGUMENTS = {"Message": 1, "Plural": 2, "InContext": 2}


def text_calls(folders: Iterable[Path] = SOURCES) -> Iterator[tuple[Path, str, list[ast.expr]]]:
    """Each call that makes a text, as its file, class and text arguments.

    Babel's own extractor is not used, because it loses a message that has another among its values.
    """
    for file in sorted(file for folder in folders for file in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Call) and (kind := getattr(node.func, "id", "")) in _TEXT_ARGUMENTS:
                yield file, kind, node.args[: _TEXT_ARGUMENTS[kind]]


def source_texts(folders: Iterable[Path] = SOURCES) -> Catalog:
    """Every literal text that has more in it than placeholders and white space."""
    found = Catalog()
    for _, kind, arguments in text_calls(folders):
        texts = [str(node.value) for node in arguments if isinstance(node, ast.Constant)]
        if len(texts) < _TEXT_ARGUMENTS[kind]:
            continue
        # Under a context even the order of the placeholders is the translator's.
        if kind != "InContext" and not re.sub(r"\{[^{}]*\}", "", texts[-1]).strip():
            continue
        context = texts.pop(0) if kind == "InContext" else None
        found.add((texts[0], texts[1]) if kind == "Plural" else texts[0], context=context)
    return found


def read_catalogue(file: Path) -> Catalog:
    """The catalogue in a language's folder, or an empty one with that language's plural rules."""
    if not file.exists():
        return Catalog(locale=file.parent.name, project="KriMI", header_comment="#", fuzzy=False)
    with file.open("rb") as stream:
        return pofile.read_po(stream)


def updated(catalogue: Catalog, texts: Catalog) -> Catalog:
    """New texts enter untranslated, and those that left the source leave."""
    catalogue.update(texts, no_fuzzy_matching=True, update_creation_date=False)
    return catalogue


def write_catalogue(catalogue: Catalog, file: Path) -> None:
    """Sorted and without line numbers, so that a change of code alone never changes the file."""
    for message in catalogue:
        # Babel takes "5 % of" for a printf format.
        message.flags -= {"python-format", "python-brace-format"}
    with file.open("wb") as stream:
        pofile.write_po(
            stream, catalogue, width=110, no_location=True, sort_output=True, ignore_obsolete=True
        )
