"""From bytes to text."""

import codecs
import re
from itertools import pairwise

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Notes
from krimi_engine.core.spelling import Setting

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
        raise InputError(
            Message(
                "{file} cannot be read as {encoding}. Set the encoding ({setting}) or save it as UTF-8.",
                setting=Setting("encoding"),
                file=file,
                encoding=encoding,
            )
        ) from None


def _no_text(file: str) -> InputError:
    return InputError(
        Message(
            "{file} is in no format that can be read. Save tables as CSV, xlsx, ods or Parquet, and maps as "
            "GeoJSON, GeoPackage or a zipped shapefile.",
            file=file,
        )
    )


def _damaged(data: bytes, file: str) -> InputError:
    return InputError(
        Message(
            "{file} has a NUL byte in line {line}, as files have that were damaged in saving or "
            "copying. Export it again, or correct that line.",
            file=file,
            line=str(len(data[: data.index(0) + 1].splitlines())),
        )
    )
