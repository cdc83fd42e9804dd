"""From bytes to the cells of a text file or a workbook, before anything is known about headings."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import check_limit
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.files import Upload, damage_reported, empty_file
from krimi_engine.io.tables.vocabulary import is_known, rank
from krimi_engine.io.text import cell_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Excel writes as CSV in western Europe: on Windows, as "MS-DOS", and on a Mac.
_WESTERN = ("cp1252", "cp850", "mac_roman")
_USUAL_LETTERS = frozenset("äöüßàáâãåæçèéêëìíîïñòóôõøùúûœÄÖÜÀÁÂÅÇÈÉÊÍÎÑÓØÚ")
_SIGNS_WITHIN_WORDS = frozenset("’´–—\xa0\xad")
_SAMPLE_BYTES = 200_000
_CONTROL_BYTE = re.compile(b"[\x01-\x08\x0e-\x19]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode(data: bytes, file: str, encoding: str | None, notes: Notes) -> str:
    """Unicode is recognised with certainty. Anything else is in `encoding`, or a noted guess."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if wide:
        return _decoded(data, wide, file)
    if b"\0" in data.rstrip(b"\0"):
        binary = _CONTROL_BYTE.search(data) or b"\0" in data.splitlines()[0]
        raise _no_text(file) if binary else _damaged(data, file)
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    text = data.decode(errors="surrogateescape")
    stray = 0 if data.isascii() else len(_STRAY_BYTE.findall(text))
    if not stray:
        return text
    if _is_partly_utf8(text, stray):
        chosen = encoding or _WESTERN[0]
        text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(chosen, "replace"), text)
    else:
        foreign_lines = (line for line in data.splitlines(keepends=True) if not line.isascii())
        chosen = encoding or _guess(b"".join(foreign_lines)[:_SAMPLE_BYTES])
        text = _decoded(data, chosen, file)
    message = Message(
        "{file} is not Unicode and was read as {encoding}. If letters look wrong, set the encoding "
        "({setting}).",
        setting=Setting("encoding"),
        file=file,
        encoding="Windows-1252" if chosen == "cp1252" else chosen,
    )
    notes.add("encoding", message)
    return text


def _is_partly_utf8(text: str, stray: int) -> bool:
    """Files that were pasted together are. A legacy file forms UTF-8 only by chance, and then odd letters."""
    valid = re.findall("[^\x00-\x7f\udc80-\udcff]", text)
    return len(valid) > 3 * stray or sum(sign in _USUAL_LETTERS for sign in valid) > len(valid) / 2


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(sample: bytes) -> str:
    oddities = {name: _oddities(sample.decode(name, errors="replace")) for name in _WESTERN}
    best = min(_WESTERN, key=oddities.__getitem__)
    if oddities[best] <= 0.25 * sum(byte > 127 for byte in sample):
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample).best()
    return match.encoding if match else best


def _oddities(text: str) -> int:
    """How many characters would surprise a reader of a western European language."""
    count = len(re.findall(r"[^\x00-\x7f]", "".join(re.findall(r"[^\x00-\x7f]{4,}", text))))
    for found in re.finditer(r"[^\x00-\x7f]", text):
        sign, around = found[0], f" {text[max(found.start() - 1, 0) : found.end() + 1]} "[-4:-1]
        if sign.isalpha() and sign not in "µºª":
            capital_inside = any(
                a.islower() and a != "ß" and b.isupper() for a, b in pairwise(around) if sign in (a, b)
            )
            count += sign not in _USUAL_LETTERS or capital_inside
        else:
            count += sign == "\ufffd" or (around[::2].isalpha() and sign not in _SIGNS_WITHIN_WORDS)
    return count


def _decoded(data: bytes, encoding: str, file: str) -> str:
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        message = Message(
            "{file} cannot be read as {encoding}. Set the encoding ({setting}) or save it as UTF-8.",
            setting=Setting("encoding"),
            file=file,
            encoding=encoding,
        )
        raise InputError(message) from None


def _no_text(file: str) -> InputError:
    message = Message(
        "{file} is in no format that can be read. Save tables as CSV, xlsx, ods or Parquet, and maps as "
        "GeoJSON, GeoPackage or a zipped shapefile.",
        file=file,
    )
    return InputError(message)


def _damaged(data: bytes, file: str) -> InputError:
    message = Message(
        "{file} has a NUL byte in line {line}, as files have that were damaged in saving or "
        "copying. Export it again, or correct that line.",
        file=file,
        line=str(len(data[: data.index(0) + 1].splitlines())),
    )
    return InputError(message)


_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS = 300
_TYPICAL_COLUMNS = {
    "prices": ("price", "product", "region"),
    "basket": ("weight", "product", "group"),
    "covariates": ("region", "population"),
}
_ODS_ELEMENT = re.compile(rb"<table:(?:covered-)?table-(row|cell)(?![\w-])([^>]*)>")
_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')


@dataclass(frozen=True)
class Grid:
    """`numbers` holds the line on which each row starts. Only text files have a `separator`.

    `known` keeps what has been worked out from the rows, as each answer to a question reads them again.
    """

    rows: Sequence[Sequence[Any]]
    numbers: Sequence[int]
    separator: str | None = None
    sheet: str = ""
    sheets: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    known: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)


def code_page_in(notes: Sequence[Note]) -> str:
    """That in which a file was read; empty for Unicode, and for a workbook."""
    return next((str(note.message.values["encoding"]) for note in notes if note.code == "encoding"), "")


def text_grid(file: Upload, encoding: str | None, notes: Notes) -> Grid:
    text = decode(file.data, file.name, encoding, notes)
    check_limit("rows", max(text.count("\n"), text.count("\r")), file.name)
    if re.match(r"\s*(<[!?]|<html|\{\s*\"|\[\s*\{|%PDF)", text, re.IGNORECASE):
        message = Message(
            "{file} is no table, but a web page, a map or a document. Give a table here, such "
            "as a CSV, xlsx or Parquet file.",
            file=file.name,
        )
        raise InputError(message)
    declared = re.match(r'"?sep=(.)"?[^\r\n]*', text)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda sign: _fit(text[:200_000], sign))
    check_limit("cells", text.count(separator), file.name)
    return Grid(*_records(text, separator, file.name), separator, notes=tuple(notes))


def _reader(text: str, separator: str, *, strict: bool = False) -> Any:
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _fit(text: str, separator: str) -> tuple[int, bool, bool]:
    """Whether a separator brings out known headings, and rows of one length."""
    try:
        rows = [row for row in islice(_reader(text, separator), _SAMPLE_ROWS) if row]
    except csv.Error:
        return (0, False, False)
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    if not lengths:
        return (0, False, False)
    length, count = lengths.most_common(1)[0]
    # Spaces are also in titles and names, so they count only where nothing speaks against them.
    if separator == " " and any(sign in text for sign in '\t;|"') | ("," in "".join(rows[0])):
        return (0, False, False)
    known = max((sum(map(is_known, row[:50])) for row in rows[:30] if len(row) >= length - 1), default=0)
    regular = count >= len(rows) / 2
    return (known if known > 1 and (regular or separator != " ") else 0, regular, separator != " ")


def _records(
    text: str, separator: str, file: str, strict: bool = True
) -> tuple[list[tuple[str, ...]], list[int]]:
    rows, numbers, line = [], [], 1
    reader = _reader(text, separator, strict=strict)
    try:
        for row in reader:
            if not strict and reader.line_num > line and separator in max(row, key=len).partition("\n")[2]:
                raise _open_quote(file, line)
            # Unlike lists, tuples of text are soon left alone by the garbage collector.
            rows.append(tuple(row))
            numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        if not strict:
            raise _open_quote(file, line) from None
        # Text after a closing quote, as in `"Bio" Milch`, does no harm.
        return _records(text, separator, file, strict=False)
    return rows, numbers


def _open_quote(file: str, row: int) -> InputError:
    message = Message(
        "{file}, row {row}: a quotation mark is never closed. Close or remove it.", file=file, row=row
    )
    return InputError(message)


def check_sheet_sizes(members: dict[str, bytes], file: str) -> None:
    """A sheet is laid out in full when read, so one far-off cell in a tiny file could exhaust the memory."""
    for name, content in members.items():
        if name == "content.xml":
            for sheet in content.split(b"</table:table>"):
                check_limit("cells", _ods_cells(sheet), file)
        if name.startswith("xl/worksheets/"):
            letters, last_row = set(), 0
            for address in _CELL_ADDRESS.finditer(content):
                letters.add(address[1])
                last_row = max(last_row, int(address[2]))
            widths = (sum((c - 64) * 26**i for i, c in enumerate(reversed(column))) for column in letters)
            check_limit("cells", last_row * max(widths, default=0), file)


def _ods_cells(sheet: bytes) -> int:
    """Rows times columns up to the last value, where one element may stand for many."""
    row = column = rows = columns = 0
    for kind, attributes in _ODS_ELEMENT.findall(sheet):
        repeated = re.search(rb"-repeated=.(\d{1,15})", attributes)
        times = int(repeated[1]) if repeated else 1
        row, column = (row + times, 0) if kind == b"row" else (row, column + times)
        if b"value-type" in attributes:
            rows, columns = row, max(columns, column)
    return rows * columns


def workbook_grids(file: Upload, role: str, sheet: str | None) -> list[Grid]:
    """The chosen sheet, or all that are visible, with the likeliest first."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with damage_reported(file.name, CalamineError, OSError, ValueError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        if sheet is not None and sheet not in book.sheet_names:
            raise _no_sheet(file.name, sheet, book.sheet_names)
        visible = [entry.name for entry in book.sheets_metadata if entry.visible == SheetVisibleEnum.Visible]
        sheets = {}
        for name in visible if sheet is None else [sheet]:
            content, merged = _sheet(book, name)
            if content.end is not None:
                check_limit("cells", (content.end[0] + 1) * (content.end[1] + 1), file.name)
                sheets[name] = _unmerged(content.to_python(skip_empty_area=False), merged)
    if not sheets:
        raise empty_file(file.name)
    best = max(sheets, key=lambda name: (_suitability(sheets[name], role), len(sheets[name])))

    def grid(name: str) -> Grid:
        rows, others = sheets[name], [other for other in sheets if other != name]
        message = Message(
            "{file}: the sheet '{sheet}' was read, and not {others}.",
            file=file.name,
            sheet=name,
            others=listing(others),
        )
        alike = any(rows[0]) and any(sheets[other][0] == rows[0] for other in others)
        notes = (Note("sheet", message, alike),) if others else ()
        return Grid(rows, range(1, len(rows) + 1), None, name, tuple(visible), notes)

    return [*map(grid, sorted(sheets, key=lambda name: name != best))]


def _sheet(book: Any, name: str) -> tuple[Any, Any]:
    """With its merged cells, which the library cannot tell in an OpenDocument file."""
    from python_calamine import MergedCellsNotSupported

    try:
        content = book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:
        return book.get_sheet_by_name(name, load_merged_cells=False), ()
    return content, content.merged_cell_ranges


def _unmerged(rows: list[list[Any]], merged: Any) -> list[list[Any]]:
    """A label that is merged down a column holds for each of its rows."""
    for (top, left), (bottom, right) in merged or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _suitability(rows: list[list[Any]], role: str) -> int:
    """A sheet's main column counts for more than the others together."""
    main, *others = _TYPICAL_COLUMNS.get(role, _TYPICAL_COLUMNS["prices"])

    def score(row: list[Any]) -> int:
        cells = [text for cell in row[:50] if (text := cell_text(cell) if isinstance(cell, str) else "0")]
        found = [any(rank(cell, name) is not None for cell in {*cells}) for name in (main, *others)]
        return (3 * found[0] + sum(found[1:])) * (len(cells) > 1)

    best = max(map(score, rows[:30]))
    # Without the main column a sheet may be a wide table, and only its size speaks for it.
    return best if best >= 3 else 0


def _no_sheet(file: str, sheet: str, known: list[str]) -> InputError:
    message = Message(
        "{file} has no sheet '{sheet}'. Choose one of {known}.",
        file=file,
        sheet=sheet,
        known=listing(known, most=20),
    )
    return InputError(message)
