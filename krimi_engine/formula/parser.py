"""The one parser of model formulas. It builds a tree of plain values and never runs its input.

    formula = [factor "~"] sum          sum    = cross {"+" cross}
    cross   = joint {"*" joint}         joint  = group {":" group}
    group   = "(" sum ")" | "1" | factor
    factor  = (name | call) [("^" | "**") number]

Inside a call, + - * / and ^ are arithmetic.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing
from krimi_engine.formula.terms import (
    BARE_NAME,
    TRANSFORMS,
    Call,
    Expression,
    Formula,
    Name,
    Number,
    Operation,
    Term,
    Text,
)

MAX_CHARACTERS = 2000
MAX_TERMS = 100
_MAX_NESTING = 8
_MAX_OPERANDS = 16
_TOKEN = re.compile(
    rf"(?P<name>{BARE_NAME}|`[^`]+`)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[-+*/:^~(),=])|(?P<other>\S)"""
)
_EXPECTED = {
    "term": Message("Write a column name here; one with spaces or signs goes between `backticks`."),
    "end": Message(
        "Join terms with +, and put arithmetic inside I(), as in I(a / b). A name with spaces or signs goes "
        "between `backticks`."
    ),
    ")": Message("Close the bracket."),
    "number": Message("Write a number here, as in x^2."),
    "intercept": Message(
        "The intercept is always fitted, and terms cannot be subtracted. Write only the terms you want."
    ),
    "simpler": Message("Write this part more simply."),
    "terms": Message("Keep to {most} terms.", most=MAX_TERMS),
}
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Signature:
    """What a function accepts: between `least` and `most` plain arguments, and these keywords."""

    least: int = 1
    most: int = 1
    keywords: tuple[str, ...] = ()


NUMERIC_FUNCTIONS: Mapping[str, Signature] = {name: Signature() for name in (*TRANSFORMS, "I")}


def parse_formula(text: str, functions: Mapping[str, Signature] = NUMERIC_FUNCTIONS) -> Formula:
    """Expand `*`, drop repeated terms (`a:b` is `b:a`), and keep the rest in the order written."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            Message(
                "The formula has {count:,} characters. Shorten it to {most:,}.",
                count=len(text),
                most=MAX_CHARACTERS,
            )
        )
    return _Parser(unicodedata.normalize("NFC", text), functions).formula()


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, Signature]) -> None:
        self.functions = functions
        self.tokens = [_Token(str(m.lastgroup), m.group(), m.start() + 1) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text) + 1))
        self.at = self.depth = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str | None:
        if self.token.text not in signs:
            return None
        self.at += 1
        return self.tokens[self.at - 1].text

    def error(self, remedy: str | Message, token: _Token | None = None) -> InputError:
        token = token or self.token
        found = Message("'{text}'", text=token.text) if token.text else Message("end")
        return InputError(
            Message(
                "The formula cannot be read at position {position} ({found}). {remedy}",
                position=token.position,
                found=found,
                remedy=_EXPECTED[remedy] if isinstance(remedy, str) else remedy,
            )
        )

    def bracketed(self, inside: Callable[[], Parsed]) -> Parsed:
        self.depth += 1
        if self.depth > _MAX_NESTING:
            raise self.error("simpler")
        parsed = inside()
        if not self.take(")"):
            raise self.error(")")
        self.depth -= 1
        return parsed

    def formula(self) -> Formula:
        response = None
        if not self.take("~") and any(token.text == "~" for token in self.tokens):
            response = self.factor()
            if not self.take("~"):
                raise self.error("end")
        terms = self.sum()
        if self.token.kind != "end":
            raise self.error("intercept" if self.token.text == "-" else "end")
        return Formula(response, tuple(term for term in terms if term.factors))

    def distinct(self, terms: list[Term]) -> list[Term]:
        first: dict[frozenset[Expression], Term] = {}
        for term in terms:
            first.setdefault(frozenset(term.factors), term)
        if len(first.keys() - {frozenset()}) > MAX_TERMS:
            raise self.error("terms")
        return list(first.values())

    def sum(self) -> list[Term]:
        terms = self.cross()
        while self.take("+"):
            terms = self.distinct(terms + self.cross())
        return terms

    def cross(self) -> list[Term]:
        terms = self.joint()
        while self.take("*"):
            right = self.joint()
            terms = self.distinct(terms + right + _products(terms, right))
        return terms

    def joint(self) -> list[Term]:
        terms = self.group()
        while self.take(":"):
            terms = self.distinct(_products(terms, self.group()))
        return terms

    def group(self) -> list[Term]:
        if self.take("("):
            return self.bracketed(self.sum)
        if self.take("1"):
            return [Term(())]
        if self.token.text in ("0", "-"):
            raise self.error("intercept")
        return [Term((self.factor(),))]

    def factor(self) -> Expression:
        return self.raised(self.name_or_call())

    def raised(self, base: Expression) -> Expression:
        return Operation("^", base, self.number()) if self.take("^", "**") else base

    def number(self) -> Number:
        sign = -1 if self.take("-") else 1
        if self.token.kind != "number" or not math.isfinite(value := float(self.token.text)):
            raise self.error("number")
        self.at += 1
        return Number(sign * value)

    def name_or_call(self) -> Expression:
        token = self.token
        if token.kind != "name":
            raise self.error("term")
        self.at += 1
        if not self.take("("):
            return Name(token.text.strip("`"))
        if token.text not in self.functions:
            known = listing(self.functions, 20)
            remedy = Message("The functions are: {known}.", known=known)
            raise self.error(remedy, token)
        call = self.bracketed(lambda: self.call(token))
        if call.function != "I":
            return call
        if isinstance(call.arguments[0], Number | Text):
            raise self.error("term", token)
        return call.arguments[0]

    def call(self, function: _Token) -> Call:
        signature = self.functions[function.text]
        arguments: list[Expression] = []
        keywords: dict[str, Expression] = {}
        while not (arguments or keywords) or self.take(","):
            key = self.token
            if key.kind == "name" and self.tokens[self.at + 1].text == "=":
                if key.text not in signature.keywords or key.text in keywords:
                    raise self.error(_usage(function.text, signature))
                self.at += 2
                keywords[key.text] = self.arithmetic()
            else:
                arguments.append(self.arithmetic())
        if not signature.least <= len(arguments) <= signature.most:
            raise self.error(_usage(function.text, signature), function)
        return Call(function.text, tuple(arguments), tuple(sorted(keywords.items())))

    def chain(self, operand: Callable[[], Expression], *signs: str) -> Expression:
        left = operand()
        for _ in range(_MAX_OPERANDS):
            if not (sign := self.take(*signs)):
                return left
            left = Operation(sign, left, operand())
        raise self.error("simpler")

    def arithmetic(self) -> Expression:
        start = self.at
        parsed = self.chain(lambda: self.chain(self.operand, "*", "/"), "+", "-")
        # Bounds the depth of the tree, which printing and evaluation recurse through.
        if self.at - start > 4 * _MAX_OPERANDS:
            raise self.error("simpler")
        return parsed

    def operand(self) -> Expression:
        token = self.token
        if self.take("("):
            return self.raised(self.bracketed(self.arithmetic))
        if token.kind == "text":
            self.at += 1
            return Text(token.text[1:-1])
        return self.number() if token.kind == "number" or token.text == "-" else self.factor()


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return [Term(tuple(dict.fromkeys(a.factors + b.factors))) for a in left for b in right]


def _usage(function: str, signature: Signature) -> Message:
    count = str(signature.least) + (f"–{signature.most}" if signature.most > signature.least else "")
    return Message(
        "{function}() takes {count} plain argument(s); its keywords, each at most once: {keywords}.",
        function=function,
        count=count,
        keywords=", ".join(signature.keywords) or Message("none"),
    )
