"""The design matrix of a formula: its blocks of columns, their penalties, and which columns are redundant."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.formula.terms import (
    Call,
    Expression,
    Formula,
    Name,
    Term,
    column_names,
    evaluate,
    factor_text,
)
from krimi_engine.tools.housing.smooths import Smooth, SmoothInputs, build_smooth
from krimi_engine.tools.housing.specification import Factor, as_numbers, factor_column, is_text, smooth_of

MAX_COLUMNS = 2000
MAX_CELLS = 400_000_000
_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Parametric:
    """A product of numbers and indicators. Each factor comes with the first level that gets a column."""

    numbers: tuple[Expression, ...] = ()
    factors: tuple[tuple[Factor, int], ...] = ()

    @property
    def width(self) -> int:
        return prod(len(factor.levels) - first for factor, first in self.factors)

    @property
    def names(self) -> list[str]:
        levels = [map(factor.label, range(first, len(factor.levels))) for factor, first in self.factors]
        return [" : ".join([*map(factor_text, self.numbers), *labels]) for labels in product(*levels)]

    def columns(self, frame: pd.DataFrame) -> Floats:
        columns = evaluate(Term(self.numbers), as_numbers(frame, column_names(*self.numbers)))[:, None]
        for factor, first in self.factors:
            indicators = factor.codes(frame)[:, None] == np.arange(first, len(factor.levels))
            columns = (columns[:, :, None] * indicators[:, None, :]).reshape(len(frame), -1)
        return columns


@dataclass(frozen=True, eq=False)
class TermBlock:
    """The columns of one term; of a smooth by a factor, those of one level."""

    label: str
    source: Parametric | Smooth
    span: slice
    by: Factor | None = None
    level: int = 0

    def applies(self, frame: pd.DataFrame) -> Mask:
        return np.ones(len(frame), bool) if self.by is None else self.by.codes(frame) == self.level


@dataclass(frozen=True, eq=False)
class HedonicDesign:
    """The first block is the intercept."""

    blocks: tuple[TermBlock, ...]

    @property
    def width(self) -> int:
        return int(self.blocks[-1].span.stop)

    @property
    def smooths(self) -> list[tuple[TermBlock, Smooth]]:
        return [(block, block.source) for block in self.blocks if isinstance(block.source, Smooth)]

    @cached_property
    def factors(self) -> dict[str, Factor]:
        parametric = [block.source for block in self.blocks if isinstance(block.source, Parametric)]
        return {factor.column: factor for source in parametric for factor, _ in source.factors}

    @cached_property
    def penalties(self) -> Floats:
        """The diagonal of each penalty, as (penalty, column)."""
        rows = []
        for block, smooth in self.smooths:
            for diagonal in smooth.penalties:
                rows.append(np.zeros(self.width))
                rows[-1][block.span] = diagonal
        return np.array(rows).reshape(-1, self.width)

    def chunks(self, count: int) -> Iterator[slice]:
        """Rows in pieces whose matrices stay small."""
        step = _CHUNK_CELLS // self.width
        return (slice(start, start + step) for start in range(0, count, step))

    def matrix(self, frame: pd.DataFrame) -> Floats:
        matrix = np.zeros((len(frame), self.width))
        for rows in self.chunks(len(frame)):
            part, target = frame.iloc[rows], matrix[rows]
            for block in self.blocks:
                if block.by is None:
                    target[:, block.span] = block.source.columns(part)
                elif (applies := block.applies(part)).any():
                    target[applies, block.span] = block.source.columns(part[applies])
        return matrix


def build_design(
    formula: Formula, frame: pd.DataFrame, coordinates: tuple[str, str] | None, notes: list[Note]
) -> HedonicDesign:
    """Parametric terms come first, so that a redundant column is taken from a smooth, where it harms none."""
    blocks = [TermBlock("intercept", Parametric(), slice(0, 1))]

    def add(label: str, source: Parametric | Smooth, by: Factor | None = None, level: int = 0) -> None:
        start = blocks[-1].span.stop
        stop = start + (source.width if isinstance(source, Parametric) else source.penalties.shape[1])
        _check_size(stop, len(frame), label)
        blocks.append(TermBlock(label, source, slice(start, stop), by, level))

    terms = _settled_terms(formula, frame, notes)
    present = {frozenset(term.factors) for term in (Term(()), *terms)}
    for term in sorted(terms, key=lambda term: len(term.factors)):
        if smooth_of(term) is None:
            add(str(term), _parametric(term, present, frame))
    for spec in filter(None, map(smooth_of, terms)):
        smooth = build_smooth(spec, frame, coordinates, notes)
        if spec.by is None:
            add(spec.label, smooth)
            continue
        by = Factor.of(frame, spec.by)
        for level in range(len(by.levels)):
            add(f"{spec.label} : {by.label(level)}", smooth, by, level)
    return HedonicDesign(tuple(blocks))


def as_factor(column: str) -> Call:
    return Call("C", (Name(column),))


def _settled_terms(formula: Formula, frame: pd.DataFrame, notes: list[Note]) -> list[Term]:
    """Spell every factor `C(x)`, add the level of each `by`, and straighten curves that lack the data."""

    def spelled(factor: Expression) -> Expression:
        column = factor.name if isinstance(factor, Name) and is_text(frame[factor.name]) else None
        column = column or factor_column(factor)
        return as_factor(column) if column else factor

    terms = [Term(tuple(map(spelled, term.factors))) for term in formula.terms]
    for position, spec in enumerate(list(map(smooth_of, terms))):
        if spec is None:
            continue
        if spec.by and Term((as_factor(spec.by),)) not in terms:
            terms.append(Term((as_factor(spec.by),)))
            message = Message(
                "{added} was added: each curve of {term} is centred, and needs a level of its own.",
                added=str(terms[-1]),
                term=spec.label,
            )
            notes.append(Note("level-added", message))
        if len(spec.variables) == 1 and len(np.unique(SmoothInputs(spec.variables).points(frame))) < 3:
            terms[position] = Term((*spec.variables, *([as_factor(spec.by)] if spec.by else [])))
            message = Message(
                "{term} is a straight line, because the sales have fewer than three different values.",
                term=spec.label,
            )
            notes.append(Note("straight-line", message))
    return list(dict.fromkeys(terms))


def _parametric(term: Term, present: set[frozenset[Expression]], frame: pd.DataFrame) -> Parametric:
    """As in R, a factor loses its first level where the term without it is in the model too."""
    numbers = tuple(part for part in term.factors if factor_column(part) is None)
    factors = tuple(
        (Factor.of(frame, column), int(frozenset(term.factors) - {part} in present))
        for part in term.factors
        if (column := factor_column(part))
    )
    return Parametric(numbers, factors)


def _check_size(width: int, count: int, term: str) -> None:
    most = min(MAX_COLUMNS, MAX_CELLS // count, count - 2)
    if width > most:
        raise InputError(
            Message(
                "With {term} the model has {width:,} coefficients, and {count:,} sales allow {most:,}. "
                "Use fewer terms, a smaller k, or C() only for columns with few different values.",
                term=term,
                width=width,
                count=count,
                most=max(most, 0),
            )
        )
