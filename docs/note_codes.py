"""Rewrites docs/notes.md, the table of note codes, from the engine's source: `python docs/note_codes.py`.

A code is found where it is the literal argument of a call in `CODE_PLACES`. A module that hands `Note` a
variable instead keeps its codes in a table: as dictionary keys, or in the tuples or records of its rows.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

ENGINE = Path(__file__).parents[1] / "krimi_engine"
PAGE = Path(__file__).with_name("notes.md")
# The functions that make a note, and which argument is the code. The text follows it.
CODE_PLACES = {"Note": 0, "add": 0, "note": 0, "leave_out": 1}
_TEXT_PLACES = {"Message": 0, "Plural": 1, "InContext": 1}
_CODE = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
_INTRODUCTION = """\
# Note codes

Every automatic decision and caveat is a note, with a `code`, a text and a `warning` mark. Results list them
in `notes`, and so does a run's JSON record. A code stays the same from release to release, so programs should
test it and not the text.

`krimi validate` repeats a warning from its folds as `fold-` and that warning's code. Braces stand for values,
and dots for the file or the names that a text goes with.
`python docs/note_codes.py` writes this page from the source.

| Code | Text |
|---|---|
"""


class Module:
    """A source file, in which a name is followed back to the text that was assigned to it."""

    def __init__(self, source: bytes | str) -> None:
        self.nodes = list(ast.walk(ast.parse(source)))
        self.definitions: dict[str, list[ast.expr]] = {}
        self.returns: dict[str, list[ast.expr]] = {}
        for node in self.nodes:
            if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
                self.definitions.setdefault(node.targets[0].id, []).append(node.value)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name) and node.value:
                self.definitions.setdefault(node.target.id, []).append(node.value)
            elif isinstance(node, ast.FunctionDef):
                ends = (end.value for end in ast.walk(node) if isinstance(end, ast.Return))
                self.returns[node.name] = [value for value in ends if value]
        # The texts that it may import from other modules.
        self.shared: dict[str, str] = {}

    def text(self, node: ast.expr, depth: int = 0) -> str:
        """The English template that an expression stands for, or "" if the source does not show it."""
        options: list[ast.expr] = []
        match node:
            case ast.Call(func=ast.Name(id=kind), args=args) if kind in _TEXT_PLACES:
                template = args[_TEXT_PLACES[kind]]
                literal = str(template.value) if isinstance(template, ast.Constant) else ""
                parts = {key.arg: self.text(key.value, depth + 1) for key in node.keywords}
                return re.sub(r"\{(\w+)[^{}]*\}", lambda at: _part(at[1], literal, parts), literal)
            case ast.Name(id=name) if name not in self.definitions:
                return self.shared.get(name, "")
            case ast.Name(id=name):
                earlier = [v for v in self.definitions[name] if name.isupper() or v.lineno < node.lineno]
                options = sorted(earlier, key=lambda value: value.lineno)[-1:]
            case ast.Call(func=ast.Attribute(attr="filled", value=value)):
                options = [value]
            case ast.Call(func=ast.Name(id=name)):
                options = self.returns.get(name, [])
            case ast.IfExp():
                options = [node.body, node.orelse]
            case ast.Tuple():
                options = node.elts
        return _first(self.text(option, depth + 1) for option in options) if depth < 8 else ""

    def notes(self) -> Iterator[tuple[str, str]]:
        """Pairs of code and text."""
        for node in self.nodes:
            if not isinstance(node, ast.Call):
                continue
            called = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
            arguments = [*node.args, *(key.value for key in node.keywords)][CODE_PLACES.get(called, 0) :]
            if called not in CODE_PLACES or len(arguments) < 2:
                continue
            text = self.text(arguments[1])
            if called == "add" and not text and "note" not in ast.unparse(node.func):
                continue
            if called == "leave_out" and text:
                text = f"Rows were left out: {text}."
            codes = _codes(arguments[0])
            yield from ((code, text) for code in codes)
            if not codes and not isinstance(arguments[0], ast.JoinedStr):
                yield from ((code, own or text) for code, own in self._tabled())

    def _tabled(self) -> Iterator[tuple[str, str]]:
        """A word without a hyphen counts only as the key of a text, since most such words are no codes."""
        for node in self.nodes:
            if isinstance(node, ast.Dict):
                for key, value in zip(node.keys, node.values, strict=True):
                    text = self.text(value)
                    yield from ((code, text) for code in _codes(key) if text or "-" in code)
            elif isinstance(node, ast.Tuple) or (
                isinstance(node, ast.Call) and re.match("_?[A-Z]", getattr(node.func, "id", ""))
            ):
                row = node.elts if isinstance(node, ast.Tuple) else node.args
                codes = [code for cell in row for code in _codes(cell) if "-" in code]
                yield from ((code, _first(map(self.text, row))) for code in codes)


def _part(name: str, template: str, parts: dict[str | None, str]) -> str:
    """A template that only frames other texts says nothing without them."""
    is_frame = not re.search("[a-z]{4}", re.sub(r"\{[^{}]*\}", "", template))
    return (is_frame and parts.get(name)) or f"{{{name}}}"


def _first(texts: Iterable[str]) -> str:
    return next(filter(None, texts), "")


def _codes(node: ast.expr | None) -> list[str]:
    match node:
        case ast.Constant(value=str(text)) if _CODE.fullmatch(text):
            return [text]
        case ast.IfExp():
            return _codes(node.body) + _codes(node.orelse)
    return []


def note_texts(engine: Path = ENGINE) -> dict[str, list[str]]:
    """Every code in alphabetical order, with its texts."""
    modules = [Module(file.read_bytes()) for file in sorted(engine.rglob("*.py"))]
    shared = {
        name: module.text(values[0])
        for module in modules
        for name, values in module.definitions.items()
        if name.isupper()
    }
    found: dict[str, set[str]] = {}
    for module in modules:
        module.shared = shared
        for code, text in module.notes():
            found.setdefault(code, set()).add(" ".join(text.split()))
    return {code: sorted(found[code] - {""}) for code in sorted(found)}


def _escaped(text: str) -> str:
    return re.sub(r"([|*_<\[`])", r"\\\1", text)


def _marked(text: str) -> str:
    """Some texts are only a part of their sentence."""
    return ("… " if text[0].islower() else "") + text + (" …" if text[-1] not in ".}" else "")


def page(texts: dict[str, list[str]]) -> str:
    cells = {
        code: "<br>".join(_escaped(_marked(text)) for text in own) or "Depends on the case"
        for code, own in texts.items()
    }
    rows = [f"| `{code}` | {cell} |\n" for code, cell in cells.items()]
    return _INTRODUCTION + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(note_texts()), "utf-8", newline="\n")
