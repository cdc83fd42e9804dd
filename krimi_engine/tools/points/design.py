"""The trend of a surface as a matrix: a constant, the attributes with their bends, and the coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, joined, listing, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import Name, Term, column_names, evaluate, independent_columns, unknown_column
from krimi_engine.spatial.variogram import east_and_north_km
from krimi_engine.tools.listings import (
    MIN_IN_CATEGORY,
    is_number,
    left_out_notes,
    objections,
    steady_expression,
)
from krimi_engine.tools.points.model import Points

_MAX_CATEGORIES = 25


@dataclass(frozen=True)
class DesignColumn:
    """A numeric term; or a category, which is 1 for its `levels`, or with `rest` for all others.

    A number is held within `limits`. With three `knots` it becomes one bend of a natural cubic spline.
    """

    term: Term
    label: Message
    levels: tuple[str, ...] | None = None
    rest: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    knots: tuple[float, float, float] | None = None

    def __call__(self, attributes: pd.DataFrame) -> Floats:
        if self.levels is not None:
            return np.asarray(
                attributes[column_names(self.term)[0]].isin(self.levels) != self.rest, dtype=float
            )
        values = np.clip(evaluate(self.term, attributes), *self.limits)
        if self.knots is None:
            return values
        own, before_last, last = self.knots
        cubes = [np.maximum(values - knot, 0) ** 3 for knot in self.knots]
        return np.asarray((cubes[0] - cubes[2]) / (last - own) - (cubes[1] - cubes[2]) / (last - before_last))


@dataclass(frozen=True, eq=False)
class Drift:
    """Powers of the kilometres east and north of the points' middle."""

    powers: tuple[tuple[int, int], ...]
    to_plane: Floats

    @staticmethod
    def around(positions_km: Floats, degree: int) -> "Drift":
        # The projection is affine, so three steps from the middle reveal it.
        middle = positions_km.mean(axis=0)
        axes = east_and_north_km(middle + np.vstack([np.eye(3), -np.eye(3)]))[:3]
        powers = tuple((total - north, north) for total in range(1, degree + 1) for north in range(total + 1))
        return Drift(powers, np.vstack([axes, -middle @ axes]))

    @property
    def labels(self) -> list[Message]:
        axes = (Message("km east"), Message("km north"))
        exponents = {1: "", 2: "²", 3: "³"}
        return [
            joined(
                [
                    joined([axis, verbatim(exponents[n])], "")
                    for axis, n in zip(axes, powers, strict=True)
                    if n
                ],
                " × ",
            )
            for powers in self.powers
        ]

    def __call__(self, positions_km: Floats) -> Floats:
        plane = positions_km @ self.to_plane[:3] + self.to_plane[3]
        return np.asarray((plane[..., None, :] ** np.reshape(self.powers, (-1, 2))).prod(axis=-1))


@dataclass(frozen=True, eq=False)
class TrendDesign:
    """Its matrices hold a constant and then standardised columns, in which a gap is the mean."""

    columns: tuple[DesignColumn, ...]
    drift: Drift
    centres: Floats
    spreads: Floats

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(column.term for column in self.columns))

    @property
    def names(self) -> tuple[str, ...]:
        return column_names(*self.terms)

    @property
    def labels(self) -> list[Message]:
        return [Message("Constant"), *(c.label for c in self.columns), *self.drift.labels]

    @property
    def to_natural_units(self) -> Floats:
        """Turns the coefficients of these matrices into those of the columns as they are in the file."""
        change = np.diag(np.concatenate([[1], 1 / self.spreads]))
        change[0, 1:] = -self.centres / self.spreads
        return change

    def of_attributes(self, attributes: pd.DataFrame) -> Floats:
        count = len(self.columns)
        raw = _evaluated(self.columns, attributes)
        return np.nan_to_num((raw - self.centres[:count]) / self.spreads[:count])

    def matrix(self, of_attributes: Floats, positions_km: Floats) -> Floats:
        """One row of attributes serves all places. Positions of (block, node) give each block's mean."""
        count, drift = len(self.columns), self.drift(positions_km)
        drift = drift.mean(axis=1) if drift.ndim == 3 else drift
        drift = (drift - self.centres[count:]) / self.spreads[count:]
        return np.hstack(
            [np.ones((len(drift), 1)), np.broadcast_to(of_attributes, (len(drift), count)), drift]
        )


def _evaluated(columns: tuple[DesignColumn, ...], attributes: pd.DataFrame) -> Floats:
    return np.reshape([column(attributes) for column in columns], (len(columns), len(attributes))).T


def build_design(
    columns: tuple[DesignColumn, ...], attributes: pd.DataFrame, positions_km: Floats, degree: int
) -> tuple[TrendDesign, list[Note]]:
    drift = Drift.around(positions_km, degree)
    raw = pd.DataFrame(np.hstack([_evaluated(columns, attributes), drift(positions_km)]))
    centres, spreads = raw.mean().to_numpy(), raw.std(ddof=0).replace(0, np.nan).to_numpy()
    kept = _estimable(np.nan_to_num((raw.to_numpy() - centres) / spreads))
    if len(kept) + 3 > len(raw) and kept:
        raise InputError(
            Message(
                "{points:,} prices are too few for a trend with {terms:,} terms. Use fewer attributes or a "
                "lower drift.",
                points=len(raw),
                terms=len(kept) + 1,
            )
        )
    powers = tuple(powers for place, powers in enumerate(drift.powers, len(columns)) if place in kept)
    used = tuple(column for place, column in enumerate(columns) if place in kept)
    design = TrendDesign(used, Drift(powers, drift.to_plane), centres[kept], spreads[kept])
    labels = [*(column.label for column in columns), *drift.labels]
    dropped = [label for place, label in enumerate(labels) if place not in kept]
    return design, [*_dropped_notes(dropped), *gap_notes(design, attributes)]


def term_columns(term: Term, attributes: pd.DataFrame) -> list[DesignColumn]:
    (first, *others) = term.factors
    if others or not isinstance(first, Name):
        return [DesignColumn(term, verbatim(str(term)))]
    name = first.name
    if is_number(attributes[name]):
        return [DesignColumn(term, verbatim(name))]
    counts = attributes[name].value_counts().drop("", errors="ignore").sort_index()
    counts = counts.sort_values(ascending=False, kind="stable")
    common = tuple(counts.index[counts >= min(MIN_IN_CATEGORY, counts.max())][:_MAX_CATEGORIES])
    if not common:
        return [DesignColumn(term, verbatim(name), ())]

    def label(level: str | Message) -> Message:
        return Message(
            "{name}: {level} (against {base})",
            name=name, level=level, base=common[0])  # fmt: skip

    columns = [DesignColumn(term, label(level), (level,)) for level in common[1:]]
    if not (columns and attributes[name].isin(common).all()):
        columns.append(DesignColumn(term, label(Message("rare or unknown")), common, True))
    return columns


def _estimable(standardised: Floats) -> list[int]:
    """The columns that earlier ones do not explain, and that rest on more than two points."""
    commonest = np.array([np.unique(column, return_counts=True)[1].max() for column in standardised.T])
    kept = independent_columns(standardised, len(standardised) - commonest > 2)
    return [int(place) for place in np.flatnonzero(kept)]


def _dropped_notes(labels: list[Message]) -> list[Note]:
    if not labels:
        return []
    message = Message(
        "These terms hardly vary or repeat others, and are left out: {terms}.", terms=listing(labels)
    )
    return [Note("terms-dropped", message)]


def gap_notes(design: TrendDesign, attributes: pd.DataFrame) -> list[Note]:
    gaps = np.isnan(_evaluated(design.columns, attributes))
    if not gaps.any():
        return []
    message = Plural(
        "{count:,} row lacks a value for {terms}. The average of the priced points stands in for it.",
        "{count:,} rows lack a value for {terms}. The average of the priced points stands in for it.",
        count=int(gaps.any(axis=1).sum()),
        terms=listing(column.label for column, gap in zip(design.columns, gaps.T, strict=True) if gap.any()),
    )
    return [Note("attribute-gaps", message)]


_POINTS_PER_COLUMN = 5


def given_terms(text: str, attributes: pd.DataFrame) -> tuple[Term, ...]:
    """From a list of columns, a formula, or `none`."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    if names in ([], ["none"]):
        return ()
    if len(names) > 1 or names[0] in attributes:
        terms = tuple(Term((Name(name),)) for name in dict.fromkeys(names))
    else:
        formula = parse_formula(text)
        if formula.response is not None:
            raise InputError(
                Message(
                    "Give only the terms after the ~. The scale decides between the price and its logarithm."
                )
            )
        terms = formula.terms
    for name in column_names(*terms):
        if name not in attributes:
            raise unknown_column(name, list(attributes.columns))
    return terms


def automatic_terms(points: Points, candidates: list[str], log: bool) -> tuple[tuple[Term, ...], list[Note]]:
    """Every candidate that describes the thing priced."""
    reasons = objections(points.attributes[candidates], points.prices, points.positions_km)
    terms, room = [], len(points) // _POINTS_PER_COLUMN - 1
    for name in (name for name in candidates if name not in reasons):
        column = points.attributes[name]
        width = 1 if is_number(column) else int((column.value_counts() >= MIN_IN_CATEGORY).sum())
        if width > room:
            reasons[name] = "many"
        else:
            room -= width
            terms.append(Term((steady_expression(name, column, log_price=log),)))
    return tuple(terms), left_out_notes(reasons)


# Tukey's fences for values that are "far out", in interquartile ranges.
_FENCE = 3.0
_KNOT_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)
_MIN_POINTS, _NEIGHBOURS = 100, 8


def held_to_range(
    columns: tuple[DesignColumn, ...], points: Points
) -> tuple[tuple[DesignColumn, ...], list[Note]]:
    held, cases = [], []
    for column in columns:
        values = column(points.attributes)
        low, high = np.nanquantile(values, [0.25, 0.75])
        if high == low:
            low, high = np.nanquantile(values, [0.02, 0.98])
        if column.levels is None and high > low:
            limits = (low - _FENCE * (high - low), high + _FENCE * (high - low))
            column = replace(column, limits=limits)
            # A value that the logarithm has pulled in is still named.
            raw = points.attributes[column_names(column.term)[0]]
            outlying = (
                (values < limits[0])
                | (values > limits[1])
                | (raw.abs() > 10 * raw.abs().quantile(0.95)) & (raw.quantile(0.95) > 0)
            )
            if outlying.any():
                cases.append(
                    Message(
                        "{name} in row {rows}",
                        name=raw.name,
                        rows=listing(points.table["row"][outlying].sort_values()),
                    )
                )
        held.append(column)
    message = Message(
        "Values far out of the usual range are held near it, so that they cannot tilt the trend: {cases}.",
        cases=listing(cases, 5, "; "),
    )
    return tuple(held), [Note("attributes-held", message)] if cases else []


def with_bends(
    columns: tuple[DesignColumn, ...], points: Points, values: Floats
) -> tuple[tuple[DesignColumn, ...], list[Note]]:
    """Adds a spline for each number that the BIC favours, judged on differences from neighbours."""
    if len(points) < _MIN_POINTS or not columns:
        return columns, []
    near = KDTree(points.positions_km).query(points.positions_km, k=_NEIGHBOURS + 1)[1]

    def local(table: Floats) -> Floats:
        filled = np.where(np.isnan(table), np.nanmean(table, axis=0), table)
        return np.asarray(
            (filled - sum(filled[others] for others in near.T) / near.shape[1])
            / (filled.std(axis=0) + 1e-300)
        )

    def matrix(some: tuple[DesignColumn, ...]) -> Floats:
        return local(np.column_stack([column(points.attributes) for column in some]))

    def bic(design: Floats) -> float:
        residuals = response - design @ np.linalg.lstsq(design, response)[0]
        return float(
            len(points) * np.log(residuals @ residuals + 1e-9) + design.shape[1] * np.log(len(points))
        )

    response, design, bent = local(values), matrix(columns), []
    best = bic(design)
    for column in [column for column in columns if column.levels is None]:
        if bends := _bends(column, points.attributes):
            wider = np.hstack([design, matrix(bends)])
            if (score := bic(wider)) < best:
                best, design, columns = score, wider, (*columns, *bends)
                bent.append(column.label)
    message = Message(
        "The trend bends in {names}, where that fits clearly better than a straight line.",
        names=listing(bent, 10),
    )
    return columns, [Note("trend-bends", message)] if bent else []


def _bends(column: DesignColumn, attributes: pd.DataFrame) -> tuple[DesignColumn, ...]:
    knots = np.unique(np.nanquantile(column(attributes), _KNOT_QUANTILES)).tolist()
    return tuple(
        replace(
            column,
            label=Message("{term}, bend {number}", term=column.label, number=number),
            knots=(knot, knots[-2], knots[-1]),
        )
        for number, knot in enumerate(knots[:-2], 1)
    )
