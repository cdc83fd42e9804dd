"""The covariate terms of the trend: which there are, for which group, and what was decided about them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import shapely
from scipy.special import gammaln, stdtr

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.formula.parser import parse_formula
from krimi_engine.formula.terms import Name, Term, column_names, evaluate, independent_columns, standardised
from krimi_engine.imputation.options import ALL_GROUPS, Options
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import Survey, check_groups, group_members

# A random choice of regions misses a kind with less than this probability.
_MAX_CHANCE = 0.001
# A smaller kind hardly moves the reference.
_MIN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Trend:
    terms: tuple[Term, ...]
    # (region, term): 0 at the mean of the surveyed regions, with a standard deviation of 1 over all regions.
    design: Floats
    # (product, term): whether the term is in the product's trend, and whether it was asked for but takes
    # one value in all surveyed regions.
    used: Mask
    unknown: Mask
    notes: tuple[Note, ...]

    def formulas(self, groups: pd.Series) -> dict[str, str]:
        """Each group's trend; several, if formulas were given for parts of the group."""
        found: dict[str, dict[str, None]] = {}
        for group, used in dict.fromkeys(zip(groups.tolist(), map(tuple, self.used.tolist()), strict=True)):
            text = " + ".join(str(term) for term, on in zip(self.terms, used, strict=True) if on)
            found.setdefault(group, {})[text or "1"] = None
        return {group: "; ".join(texts) for group, texts in sorted(found.items())}


@dataclass(frozen=True, eq=False)
class RegionKind:
    label: Message
    members: Mask


def unsurveyed_kind(regions: Regions, surveyed: Integers) -> RegionKind | None:
    """The largest kind that the survey has missed, if that cannot be chance."""
    size, kinds = len(regions), []
    for kind in _missed_kinds(regions, surveyed):
        others = size - int(kind.members.sum())
        log_chance = _log_arrangements(others, len(surveyed)) - _log_arrangements(size, len(surveyed))
        if log_chance < np.log(_MAX_CHANCE) and kind.members.mean() >= _MIN_SHARE:
            kinds.append(kind)
    return max(kinds, key=lambda kind: int(kind.members.sum()), default=None)


def _log_arrangements(items: int, chosen: int) -> float:
    return float(gammaln(items + 1) - gammaln(items - chosen + 1))


def _missed_kinds(regions: Regions, surveyed: Integers) -> Iterator[RegionKind]:
    """By the map's columns that have two values, and by area, since few maps say which regions are cities."""
    labels = {name: regions.labels[name] for name in regions.labels if name not in ("parent", "parent_name")}
    table = regions.covariates.to_numpy(dtype=float).T
    varies = (table[:, surveyed] != table[:, surveyed[:1]]).any(axis=1) & ~np.isnan(table[:, surveyed[0]])
    covariates = zip(regions.covariates.columns[~varies], table[~varies], strict=True)
    for name, values in (*covariates, *labels.items()):
        codes, distinct = pd.factorize(values)
        if len(distinct) == 2 and (codes[surveyed] == codes[surveyed[0]]).all():
            yield RegionKind(verbatim(str(name)), codes != codes[surveyed[0]])
    area = shapely.area(regions.shapes) * np.cos(np.radians(regions.centres[:, 1]))
    # Regions of about one size are of one kind, in whatever order they come.
    yield RegionKind(Message("area"), area > 1.5 * area[surveyed].max())


def build_trend(survey: Survey, basket: pd.DataFrame, surveyed: Integers, options: Options) -> Trend:
    regions = survey.regions
    terms, wanted = _wanted_terms(survey, basket, options)
    notes: list[Note] = []
    values = np.zeros((len(regions), len(terms)))
    for column, term in enumerate(terms):
        values[:, column] = _filled(term, regions, notes)
    design, varies = standardised(values, centre_on=surveyed)
    visible = design[surveyed].std(axis=0) > 1e-9
    used = wanted & varies
    for pattern in map(np.array, sorted({*map(tuple, used.tolist())})) if len(terms) else ():
        used[(used == pattern).all(axis=1)] = independent_columns(design, pattern)
    trend = Trend(terms, design, used & visible, used & ~visible, ())
    dropped = {
        "covariate-constant": wanted.any(axis=0) & ~varies,
        "covariate-repeated": (wanted & varies & ~used).any(axis=0),
        "covariate-effect-unknown": trend.unknown.any(axis=0),
    }
    for code, which in dropped.items():
        if which.any():
            names = listing((terms[column] for column in np.flatnonzero(which)), most=20)
            notes.append(Note(code, _DECISIONS[code].filled(names=names), code.endswith("unknown")))
    left = np.asarray(used.any(axis=0))
    kept = tuple(compress(terms, left))
    trend = Trend(kept, design[:, left], trend.used[:, left], trend.unknown[:, left], tuple(notes))
    by_default = options.covariates is None and not options.trends and not trend.unknown.any()
    return _with_unsurveyed_kind(trend, regions, surveyed) if by_default else trend


def _with_unsurveyed_kind(trend: Trend, regions: Regions, surveyed: Integers) -> Trend:
    kind = unsurveyed_kind(regions, surveyed)
    if kind is None:
        return trend
    message = Message(
        "The survey covers one kind of region only, such as cities: {count:,} of {all:,} regions differ "
        "from every surveyed one in {name}. What that does to prices is unknown, so multiple imputation "
        "widens the intervals. Survey some regions of the other kind.",
        count=int(kind.members.sum()),
        all=len(regions),
        name=kind.label,
    )
    column = np.ones((len(trend.used), 1), dtype=bool)
    return Trend(
        (*trend.terms, Term((Name(str(kind.label)),))),
        np.column_stack([trend.design, kind.members]),
        np.hstack([trend.used, ~column]),
        np.hstack([trend.unknown, column]),
        (*trend.notes, Note("covariate-effect-unknown", message, warning=True)),
    )


_DECISIONS = {
    "covariate-constant": Message("Dropped from the trend, having one value in all regions: {names}."),
    "covariate-repeated": Message("Dropped from the trend, being collinear with earlier terms: {names}."),
    "covariate-effect-unknown": Message(
        "The effect of {names} is unknown, because all surveyed regions have the same value. Multiple "
        "imputation draws it from a wide prior, which widens the intervals. Survey a region that differs."
    ),
}


def _wanted_terms(survey: Survey, basket: pd.DataFrame, options: Options) -> tuple[tuple[Term, ...], Mask]:
    regions = survey.regions
    names = options.covariates if options.covariates is not None else regions.default_covariates
    default = tuple(Term((Name(name),)) for name in (regions.covariates.columns if names is None else names))
    formulas = {group: parse_formula(text).terms for group, text in options.trends}
    _check_covariates(regions, (*default, *(term for terms in formulas.values() for term in terms)))
    assigned = [(np.ones(len(basket), dtype=bool), formulas.pop(ALL_GROUPS, default))]
    check_groups(survey, formulas)
    # The formula of a narrower group overrides that of a wider one.
    by_group = [(group_members(basket, group), terms) for group, terms in formulas.items()]
    assigned += sorted(by_group, key=lambda pair: -pair[0].sum())
    terms = tuple(dict.fromkeys(term for _, some in assigned for term in some))
    wanted = np.zeros((len(basket), len(terms)), dtype=bool)
    for members, some in assigned:
        wanted[members] = [term in some for term in terms]
    if options.kriging != "universal":
        wanted[:] = False
    needed = np.asarray(wanted.any(axis=0))
    return tuple(compress(terms, needed)), wanted[:, needed]


def _check_covariates(regions: Regions, terms: tuple[Term, ...]) -> None:
    missing = [name for name in column_names(*terms) if name not in regions.covariates]
    if missing:
        raise InputError(
            Message(
                "The regions have no numeric covariate {missing}. Choose from {known}, or give 'none'.",
                missing=listing(missing),
                known=listing(regions.covariates.columns, most=20) if regions.covariates.shape[1] else "–",
            )
        )


def _filled(term: Term, regions: Regions, notes: list[Note]) -> Floats:
    values = np.array(evaluate(term, regions.covariates), dtype=float)
    gaps = ~np.isfinite(values)
    if gaps.any():
        values[gaps] = 0.0 if gaps.all() else values[~gaps].mean()
        message = Message(
            "The term {term} has no value for {regions}; the mean of the other regions stands in.",
            term=str(term),
            regions=listing(np.array(regions.names)[gaps]),
        )
        notes.append(Note("covariate-gaps", message, warning=True))
    return values


def regions_needed(used: Mask) -> Integers:
    """How many regions it takes to estimate each product's trend without shrinkage."""
    return np.asarray(2 * used.sum(axis=1) + 2)


def reach_notes(trend: Trend, regions: Regions, surveyed: Integers) -> list[Note]:
    """Where the trend says more than the surveyed regions can support."""
    notes = []
    columns = np.flatnonzero(trend.used.any(axis=0))
    if len(columns) and len(surveyed) < regions_needed(trend.used).max():
        message = Plural(
            "{count:,} surveyed region is too few for these terms, so their effects are shrunk: {terms}.",
            "{count:,} surveyed regions are few for these terms, so their effects are shrunk: {terms}.",
            count=len(surveyed),
            terms=listing((trend.terms[column] for column in columns), most=20),
        )
        notes.append(Note("many-covariates", message))
    for column in columns:
        values = trend.design[:, column]
        outside = (values < values[surveyed].min() - 1e-9) | (values > values[surveyed].max() + 1e-9)
        if outside.any():
            message = Plural(
                "The trend in {term} is extrapolated for {count:,} of {all:,} regions, which lies outside "
                "the surveyed range: {names}.",
                "The trend in {term} is extrapolated for {count:,} of {all:,} regions, which lie outside the "
                "surveyed range: {names}.",
                term=str(trend.terms[column]),
                count=int(outside.sum()),
                all=len(regions),
                names=listing(np.array(regions.names)[outside]),
            )
            notes.append(Note("extrapolation", message))
    return notes


SIGNIFICANCE_LEVEL = 0.05


def delete_backwards(
    trend: Trend, surveyed: Integers, values: Floats, seen: Mask, groups: pd.Series
) -> Trend:
    """Drop the least significant term until all are significant (thesis 7.1.1).

    The test is on the group's mean standardised price in each region: products share their region's level,
    so counting them as separate observations would make every term look significant.
    """
    used, notes = trend.used.copy(), []
    keys = pd.Series(list(zip(groups, map(bytes, trend.used), strict=True)))
    for (group, _), members in keys.groupby(keys).indices.items():
        products = seen[members].sum(axis=0)
        places = products > 0
        level = values[members].sum(axis=0)[places] / products[places]
        design = trend.design[surveyed[places]]
        kept = list(np.flatnonzero(used[members[0]]))
        dropped = []
        while (weakest := _weakest(design[:, kept], level, [trend.terms[k] for k in kept])) is not None:
            dropped.append(kept.pop(weakest))
        used[np.ix_(members, np.array(dropped, dtype=int))] = False
        if dropped:
            message = Message(
                "Backward deletion dropped from the trend of group {group}: {terms}.",
                group=group,
                terms=listing((trend.terms[column] for column in dropped), most=20),
            )
            notes.append(Note("backward-deletion", message))
    return replace(trend, used=used, notes=(*trend.notes, *notes))


def _weakest(design: Floats, level: Floats, terms: list[Term]) -> int | None:
    if not terms:
        return None
    full = np.column_stack([np.ones(len(level)), design])
    df = len(level) - full.shape[1]
    if df < 1 or np.linalg.matrix_rank(full) < full.shape[1]:
        return len(terms) - 1
    inverse = np.linalg.inv(full.T @ full)
    slopes = inverse @ full.T @ level
    variance = np.square(level - full @ slopes).sum() / df
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = np.nan_to_num(
            2 * stdtr(df, -np.abs(slopes) / np.sqrt(variance * inverse.diagonal())), nan=1
        )
    p_values = np.where([_part_of_another(term, terms) for term in terms], 0, p_values[1:])
    return int(p_values.argmax()) if p_values.max() > SIGNIFICANCE_LEVEL else None


def _part_of_another(term: Term, terms: list[Term]) -> bool:
    """A main effect stays while its power or interaction does."""
    plain = str(term).strip("`") in column_names(term)
    return any(
        set(term.factors) < set(other.factors) or (plain and str(other).startswith(f"{term}^"))
        for other in terms
    )
