"""Joins further covariates to the map: a table such as a download from GENESIS, or an estimate."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from krimi_engine.core.errors import InputError, gathering_notes
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, Notes
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.attributes import covariates_and_labels
from krimi_engine.io.maps.matching import RegionFinder
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.io.tables.dates import choose_period, period_column
from krimi_engine.io.tables.headings import column_choice, find_columns, missing_column
from krimi_engine.io.tables.periods import parse_date
from krimi_engine.io.tables.table import Table
from krimi_engine.io.text import squeezed
from krimi_engine.survey.columns.region_columns import region_column
from krimi_engine.survey.model import Survey
from krimi_engine.survey.placement import note_matches, unmatched_names

# The columns of GENESIS's flat layout that describe the table, and no region.
_FLAT_FILE = re.compile(
    r"(statistik|statistics|zeit|time)_(code|label)|\d_(merkmal|variable)_(code|label)", re.I
)


def with_covariates(regions: Regions, table: Table, options: ReadOptions, findings: Findings) -> Regions:
    with gathering_notes((*regions.notes, *table.notes)) as notes:
        return _with_covariates(regions, table, options, findings, notes)


def _with_covariates(
    regions: Regions, table: Table, options: ReadOptions, findings: Findings, notes: Notes
) -> Regions:
    finder = RegionFinder(regions)
    table = replace(table, cells=table.cells.drop(columns=list(filter(_FLAT_FILE.fullmatch, table.headings))))
    columns = findings.columns["covariates"] = _columns(table, finder, options.columns_of("covariates"))
    keys = _keys(table, columns["region"], finder, options, findings, notes)
    table = table.where(keys.notna())
    keys = keys.dropna()
    others = [heading for heading in table.headings if heading not in columns.values()]
    values, labels = covariates_and_labels(table, others, keys, options, notes)
    if {"estimate", "lower", "upper"} <= set(values):
        values = values.drop(columns=["lower", "upper"])
        message = Message(
            "{file}: 'lower' and 'upper' are the interval of 'estimate', and no covariates.", file=table.name
        )
        notes.add("interval-columns", message)
    values = values.dropna(how="all")
    if values.empty:
        message = Message(
            "{file} has no numbers for the regions of the map. Give a column of numbers for each covariate.",
            file=table.name,
        )
        raise InputError(message)
    if (periods := period_column(table, columns, options, notes)) is not None:
        values = _of_one_period(values, periods[values.index], options, findings, table.name, notes)
    values, labels = _by_region(values, labels.loc[values.index], keys[values.index], table.name)
    # A comma would split the name in a list of covariates.
    values = values.dropna(axis=1, how="all").rename(columns=lambda name: name.replace(",", ""))
    values = values.reindex(regions.covariates.index)
    new_labels = labels[[name for name in labels if squeezed(name).startswith("parent")]]
    _note_joined(values, regions, table.name, notes)
    defaults = regions.default_covariates
    return replace(
        regions,
        covariates=regions.covariates.assign(**values),
        labels=regions.labels.assign(**new_labels.reindex(regions.covariates.index).fillna("")),
        default_covariates=None if defaults is None else tuple(dict.fromkeys([*defaults, *values])),
        notes=tuple(notes),
        sources=(*regions.sources, table.source),
        credits=(*regions.credits, *_credits(table)),
    )


def _columns(table: Table, finder: RegionFinder, chosen: dict[str, str]) -> dict[str, str]:
    columns = find_columns(table, ("date", "year", "month"), chosen)
    if "date" not in chosen and not columns.keys() - {"region"}:
        # GENESIS gives the columns of period, key and name no headings.
        first = table.headings[0]
        dates = table.text(first).unique()
        unnamed = first == "column 1" and first != columns.get("region")
        if unnamed and all(map(parse_date, dates)) and len(finder.match(dates).keys) <= len(dates) / 4:
            columns["date"] = first
    region = columns.get("region") or region_column(table, finder, set(columns.values()))
    if region is None:
        raise missing_column(table, "region")
    return columns | {"region": region}


def _keys(
    table: Table, heading: str, finder: RegionFinder, options: ReadOptions, findings: Findings, notes: Notes
) -> pd.Series:
    names = table.text(heading)
    matching = finder.match(names.unique(), options.matches)
    note_matches(matching, finder, options, table.name, notes)
    # Berlin and Hamburg are districts too, but official tables list them only as the states 11 and 02.
    city_states = {key[:2]: key for key in ("02000", "11000") if key in finder.names}
    known = {state: key for state, key in city_states.items() if key not in matching.keys.values()}
    keys = names.map(known | matching.keys).astype("str")
    missing = unmatched_names("covariates", names[keys.isna()], finder, matching)
    if keys.nunique() < len(finder.regions):
        findings.unmatched += [entry for entry in missing if entry.proposals]
    if missing:
        message = Message(
            "{file}: rows for regions that are not on the map were left out ({count:,}): {names}.",
            file=table.name,
            count=sum(entry.rows for entry in missing),
            names=listing(entry.name for entry in missing),
        )
        if keys.isna().all():
            raise InputError(
                Message(
                    "{message} No row remains. Choose the column with the map's keys or names ({choice}).",
                    choice=column_choice("covariates.region"),
                    message=message,
                )
            )
        notes.add("unmatched-covariate-regions", message)
    return keys


def _of_one_period(
    values: pd.DataFrame,
    periods: pd.Series,
    options: ReadOptions,
    findings: Findings,
    file: str,
    notes: Notes,
) -> pd.DataFrame:
    chosen = choose_period(periods, options.covariate_period, file)
    known = sorted(set(periods) - {""}, reverse=True)
    findings.offer("covariate_period", known, chosen)
    if len(known) > 1:
        message = Message(
            "{file}: the covariates are those of {chosen}; the file runs from {first} to {last} ({period}).",
            period=Setting("covariate_period"),
            file=file,
            chosen=chosen,
            first=known[-1],
            last=known[0],
        )
        notes.add("covariate-period", message)
    return values[periods == chosen]


def _by_region(
    values: pd.DataFrame, labels: pd.DataFrame, keys: pd.Series, file: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A long table names the covariate in a column of text, and is spread by it."""
    region_labels = labels.groupby(keys).first()
    if not (values.groupby(keys).nunique() > 1).any(axis=None):
        named = [name for name in labels if squeezed(name) in ("valuevariablelabel", "indicator", "variable")]
        if not named or keys.is_unique:
            return values.groupby(keys).first(), region_labels
    varying = [name for name in labels if labels[name].groupby(keys).nunique().max() > 1]
    varying.sort(key=lambda name: ("code" in name.lower(), -labels[name].str.len().mean()))
    for names in (*([name] for name in varying), [name for name in varying if "code" not in name.lower()]):
        kinds = labels[names].agg(" ".join, axis=1) if names else None
        if (
            kinds is not None
            and kinds.nunique() <= len(keys) / 2
            and not (keys + "\n" + kinds).duplicated().any()
        ):
            spread = values.set_axis(pd.MultiIndex.from_arrays([keys, kinds])).unstack()
            spread.columns = [
                kind if values.shape[1] == 1 else f"{name} {kind}" for name, kind in spread.columns
            ]
            return spread, region_labels
    key = keys[keys.duplicated()].iloc[0]
    message = Message(
        "{file}, rows {rows}: the region {key} has several rows with different values. Keep one, or "
        "name the column of periods ({choice}).",
        choice=column_choice("covariates.date"),
        file=file,
        rows=listing(keys.index[keys == key]),
        key=key,
    )
    raise InputError(message)


def _note_joined(values: pd.DataFrame, regions: Regions, file: str, notes: Notes) -> None:
    gaps = [name for name, gap in zip(regions.names, values.isna().any(axis=1), strict=True) if gap]
    replaced = [name for name in values if name in regions.covariates]
    findings = (
        ("covariates-added", list(values), Message("these covariates were added")),
        ("covariates-replaced", replaced, Message("these replace the map's own")),
        ("covariate-gaps", gaps, Message("values are missing for")),
    )
    for code, names, what in findings:
        if names:
            message = Message("{file}: {what}: {names}.", file=file, what=what, names=listing(names, most=8))
            notes.add(code, message, warning=names is gaps)


def _credits(table: Table) -> list[Message]:
    """Official tables end with the line that their licence asks to be shown."""
    lines = [line for line in table.margin if line.startswith("©")]
    return [Message("Covariates: {line}", line=line) for line in lines]


@dataclass(frozen=True)
class AddedCovariate:
    """An estimated figure for each region by key, such as a split total."""

    name: str
    values: tuple[tuple[str, float], ...]


def add_covariate(survey: Survey, covariate: AddedCovariate) -> Survey:
    """The survey with one more covariate, which its trend uses only when told to."""
    regions, name = survey.regions, covariate.name
    if not name or name in regions.covariates or name in regions.labels:
        message = Message(
            "The name '{name}' is empty or taken by a column of the survey's map. Choose another.", name=name
        )
        raise InputError(message)
    estimates = pd.Series(dict(covariate.values), dtype=float)
    if missing := [key for key in regions.keys if key not in estimates]:
        message = Message(
            "The covariate '{name}' has no value for the regions {missing}. Estimate it on the map of "
            "the survey.",
            name=name,
            missing=listing(missing),
        )
        raise InputError(message)
    message = Message(
        "The covariate '{name}' was estimated from the figures of parent regions. It is used as if it were "
        "exact.",
        name=name,
    )
    defaults = regions.default_covariates
    extended = replace(
        regions,
        covariates=regions.covariates.assign(**{name: estimates}),
        default_covariates=tuple(regions.covariates) if defaults is None else defaults,
        notes=(*regions.notes, Note("estimated-covariate", message)),
    )
    return replace(survey, regions=extended)
