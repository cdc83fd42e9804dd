"""What a result says and how it came about, in words for readers who are not statisticians."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, Translated, joined, listing, verbatim
from krimi_engine.core.version import __version__
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.national import break_in_words
from krimi_engine.indices.comparison import standings
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult, basket_shares, shares_in_words
from krimi_engine.indices.series import IndexSeries
from krimi_engine.io.files import stem_of
from krimi_engine.io.tables.periods import in_time_order, period_name
from krimi_engine.survey.cells import extent_of
from krimi_engine.survey.coicop import coicop_digits
from krimi_engine.survey.model import ASSUMED, SourceFacts, Survey, of_origin
from krimi_engine.survey.modelled import index_basket
from krimi_engine.survey.unpriced import covered_share

TITLE = Message("Regional price levels")
SIMULATED_MARK = Message("Simulated prices")
COMPUTED_WITH = Message("Computed with KriMI {version}", version=__version__)

ROLES = {
    "prices": Message("Prices"),
    "regions": Message("Regions"),
    "basket": Message("Basket"),
    "covariates": Message("Covariates"),
    "product": Message("Modelled product"),
    "benchmark": Message("Published index"),
    "official": Message("Official index"),
}

CORRELATIONS = Options.declared()["correlation"].choices or {}
_ALREADY_TOLD = {
    "method",
    "correlation",
    "range_km",
    "m",
    "seed",
    "covariates",
    "trends",
    "history",
    "leave_out",
    "confirm",
    "breaks",
}


def group_name(survey: Survey, group: str) -> Message:
    """A COICOP class is named after its main products, which holds in every edition of COICOP."""
    if group in survey.groups or not (digits := coicop_digits(group)):
        return survey.group_names.get(group) or verbatim(group)
    basket = index_basket(survey)
    return class_name(group, by_weight(basket[basket["code"].str.startswith(digits)]))


def by_weight(products: pd.DataFrame) -> list[Any]:
    """Their rows as named tuples, the weightiest first."""
    return [
        *products.sort_values("weight", ascending=False, kind="stable").fillna({"name_de": ""}).itertuples()
    ]


def class_name(code: str, products: Sequence[Any]) -> Message:
    """`products` are from `by_weight`."""
    names = [Translated(en=row.name, de=row.name_de or row.name) for row in products]
    return Message("{code} {name}", code=code, name=listing(names, 2, "; ")) if names else verbatim(code)


def method_labels(results: Sequence[IndexResult]) -> list[Message]:
    """Each method's title, with the correlation function where one method occurs twice."""
    methods = [result.imputation.options.method for result in results]
    labels = []
    for result, method in zip(results, methods, strict=True):
        parts = [METHODS[method].title]
        if methods.count(method) > 1 and METHODS[method].spatial:
            parts.append(CORRELATIONS[result.imputation.options.correlation])
        labels.append(joined(parts))
    return labels


def reference(survey: Survey, choice: IndexChoice) -> Message:
    """What stands at 100."""
    regions = survey.regions
    if choice.reference == "region" and choice.reference_region is not None:
        return verbatim(regions.names[regions.keys.index(choice.reference_region)])
    if choice.benchmark is not None:
        return Message("base of the published index")
    if choice.reference == "population":
        return Message("population-weighted mean")
    return Message("mean of all regions")


def coverage(survey: Survey, choice: IndexChoice) -> Message:
    """Which part of the basket the index covers, in the shorter of two ways."""
    chosen = choice.groups
    if chosen is None or set(chosen) >= set(survey.groups):
        return _whole_basket(survey)
    omitted = [group for group in survey.groups if group not in chosen]
    if set(chosen) <= set(survey.groups) and len(omitted) < len(chosen):
        names = joined([group_name(survey, group) for group in omitted], "; ")
        return Message("basket without: {names}", names=names)
    return joined([group_name(survey, group) for group in chosen], "; ")


def _whole_basket(survey: Survey) -> Message:
    if survey.unpriced is not None:
        names = listing((group_name(survey, group) for group in survey.groups), 3, "; ")
        return Message(
            "{names} ({percent:.0f} % of the basket)", names=names, percent=100 * covered_share(survey)
        )
    if survey.unquoted is None or not of_origin(survey.unquoted, ASSUMED).any():
        return Message("whole basket")
    basket = index_basket(survey)
    share = basket["weight"][of_origin(basket, ASSUMED)].sum() / basket["weight"].sum()
    return Message("whole basket, {percent:.0f} % assumed", percent=100 * share)


def survey_facts(survey: Survey) -> list[Message]:
    """Where and when: the survey's title or file, its price type and its period."""
    files = [stem_of(source.name) for source in survey.sources if source.role == "prices"]
    facts = [
        survey.title or (listing(files, 3) if files else None),
        verbatim(survey.price_type) if survey.price_type else None,
    ]
    periods = in_time_order({survey.period} - {""})
    if survey.history is None and len(survey.price_sources) > 1:
        periods = in_time_order({source.period for source in survey.price_sources} - {""}) if periods else []
    ends = [period_name(period) for period in dict.fromkeys(periods[:1] + periods[-1:])]
    return [*filter(None, facts), *([joined(ends, " – ")] if len(ends) > 1 else ends)]


def formula_name(choice: IndexChoice) -> Message:
    return IndexChoice.declared()["index_formula"].worded(choice.index_formula)


def scope(survey: Survey, choice: IndexChoice) -> Message:
    """What a figure shows, whichever method made it."""
    if choice.group_weights:
        weights = Message("edited weights")
    elif "quantity" in survey.basket:
        weights = Message("fixed quantities")
    else:
        weights = (
            Message("equal weights")
            if survey.whole_basket["weight"].nunique() == 1
            else Message("expenditure weights")
        )
    index = Message(
        "{formula} index, {reference} = 100",
        formula=formula_name(choice),
        reference=reference(survey, choice),
    )
    return joined([*survey_facts(survey), coverage(survey, choice), weights, index], " · ")


def method_in_use(result: IndexResult) -> Message:
    """The method, with its model where it has several."""
    method, model = METHODS[result.imputation.options.method], result.imputation.model
    return (
        Message("{name} ({detail})", name=method.title, detail=model.title)
        if method.panel_model
        else method.title
    )


def main_settings(result: IndexResult) -> Iterator[Message]:
    """What a picture must say beside the method, to be told from another of the same survey."""
    options, method = result.imputation.options, METHODS[result.imputation.options.method]
    if method.multiple:
        yield Message("m = {m}", m=options.m)
    if method.spatial and result.survey.regions.has_map:
        yield Message("{name} correlation", name=CORRELATIONS[options.correlation])


def subtitle(result: IndexResult) -> Message:
    return joined([scope(result.survey, result.choice), method_in_use(result)], " · ")


def credit_lines(survey: Survey) -> list[Message]:
    """The credits that the data carry; a user's own files are credited by name."""
    credits = list({str(credit): credit for credit in (*survey.credits, *survey.regions.credits)}.values())
    credited = [source for source in survey.price_sources if source.publisher or source.licence]
    credits[:0] = map(source_credit, credited)
    others = [each for each in survey.sources if each.role != "prices" and (each.publisher or each.licence)]
    credits += [
        Message(
            "{titles}: {note}",
            titles=ROLES[source.role],
            note=joined(filter(None, (source.publisher or source.name, source.licence))),
        )
        for source in others
    ]
    own = [source.name for source in survey.sources if source.role == "prices"]
    own = [name for name in own if not any(name in source.files for source in credited)]
    if not survey.regions.credits:
        own += [source.name for source in survey.sources if source.role == "regions" and source not in others]
    if own:
        credits.insert(0, Message("Data: {files}", files=", ".join(own)))
    return [*credits, COMPUTED_WITH]


def source_credit(source: SourceFacts) -> Message:
    """Its publisher, or failing that its files, with period and licence."""
    facts = [
        source.publisher or listing(source.files, 2),
        source.period and period_name(source.period),
        source.licence,
    ]
    return Message("{titles}: {note}", titles=listing(source.products, 2), note=joined(filter(None, facts)))


def settings_rows(result: IndexResult) -> list[tuple[Message, Message]]:
    """The choices behind a result, each with its value. Expert options appear only where they were set."""
    imputation, choice, survey = result.imputation, result.choice, result.survey
    options, method = without_unused(imputation.options), METHODS[imputation.options.method]
    rows = [
        (Message("Method"), method_in_use(result)),
        (Message("Index formula"), formula_name(choice)),
        (Message("Stands at 100"), reference(survey, choice)),
        (Message("Products"), coverage(survey, choice)),
    ]
    for group, percent in choice.group_weights:
        label = Message("Weight of {group}", group=group_name(survey, group))
        rows.append((label, Message("{percent:g} %", percent=percent)))
    if method.spatial and survey.regions.has_map:
        rows.append((Message("Correlation"), CORRELATIONS[options.correlation]))
    if imputation.range_km is not None:
        origin = Message("set") if options.range_km else Message("estimated")
        value = Message("{km:,.0f} km ({origin})", km=imputation.range_km, origin=origin)
        rows.append((Message("Range"), value))
    if method.multiple:
        rows.append((Message("Imputations"), verbatim(str(imputation.m))))
        rows.append((Message("Random seed"), verbatim(str(options.seed))))
    if survey.period:
        rows.append((Message("Period"), period_name(survey.period)))
    if survey.history is not None:
        rows.append((Message("Earlier periods used"), verbatim(str(imputation.earlier_periods))))
    rows += _trend_rows(imputation.trends)
    rows += [(Options.declared()["breaks"].label, break_in_words(*pair)) for pair in options.breaks]
    if choice.benchmark is not None:
        published = [Message("{key}: {v:g}", key=k, v=v) for k, v in choice.benchmark.values]
        rows.append((ROLES["benchmark"], joined(published, "; ")))
    for name, option in Options.declared().items():
        value = getattr(options, name)
        idle = name in imputation.ignored or (name == "outlet" and "outlet_type" not in survey.quotes)
        if name not in _ALREADY_TOLD and value != option.default and not idle:
            rows.append((option.label, option.worded(value)))
    return rows


def _trend_rows(trends: dict[str, str]) -> list[tuple[Message, Message]]:
    formulas = dict.fromkeys(trends.values())
    if len(formulas) == 1:
        return [(verbatim("Trend"), verbatim(formula)) for formula in formulas]
    return [
        (
            verbatim("Trend " + ", ".join(group for group in trends if trends[group] == formula)),
            verbatim(formula),
        )
        for formula in formulas
    ]


def group_labels(survey: Survey) -> dict[str, Message]:
    """Each group's name, after its code where it has one."""
    return {
        group: Message("{code} {name}", code=group, name=survey.group_names[group])
        if group.isdigit() and group in survey.group_names
        else group_name(survey, group)
        for group in survey.groups
    }


# In index points: less than the last printed digit.
NO_DIFFERENCE = 0.05


def _level(row: pd.Series) -> Message:
    if np.isnan(row["lower"]):
        return Message("{name} ({index:.1f})", name=row["name"], index=row["index"])
    return Message(
        "{name} ({index:.1f}; 95 % interval {lower:.1f} to {upper:.1f})",
        **row[["name", "index", "lower", "upper"]],
    )


NO_RANK = Message("The data say next to nothing about this region, so it has no rank.")


def extremes(result: IndexResult) -> Message:
    table = result.index[result.has_index & ~result.too_uncertain]
    if len(table) < 2 and result.too_uncertain.any():
        return Message("The data say too little to tell which regions are expensive.")
    highest, lowest = table.loc[table["index"].idxmax()], table.loc[table["index"].idxmin()]
    if highest["index"] - lowest["index"] < NO_DIFFERENCE:
        return Message("The price level is the same everywhere.")
    return Message(
        "The index is highest in {highest} and lowest in {lowest}. What costs 100 in the cheapest region "
        "costs about {cost:.0f} in the most expensive.",
        highest=_level(highest),
        lowest=_level(lowest),
        cost=100 * highest["index"] / lowest["index"],
    )


def certainty(result: IndexResult) -> Message:
    if result.index["lower"].isna().all():
        return Message("No interval can be estimated, so it is unknown which of the differences are real.")
    verdicts = standings(result)["verdict"][result.has_index]
    if not result.imputation.sampling_estimated:
        return Message(
            "The sampling error is unknown, so no difference is certain. Regions probably above 100: "
            "{above:,}. Probably below: {below:,}.",
            above=int((verdicts == "likely-higher").sum()),
            below=int((verdicts == "likely-cheaper").sum()),
        )
    above, below = int((verdicts == "higher").sum()), int((verdicts == "cheaper").sum())
    return Message(
        "Regions clearly above 100: {above:,}. Clearly below: {below:,}. With an interval that includes "
        "100: {rest:,}.",
        above=above,
        below=below,
        rest=len(verdicts) - above - below,
    )


def basis(result: IndexResult) -> Message:
    table = result.index
    found = Message(
        "The index rests on {quotes:,} price quotes for {products:,} products. Surveyed: "
        "{extent}. On average {imputed:.0f} % of a region's basket is estimated, not surveyed.",
        quotes=int(table["quotes"].sum()),
        products=int((result.weights > 0).sum()),
        extent=extent_of(result.survey).counted,
        imputed=100 * table["imputed_share"].mean(),
    )
    shares = basket_shares(result)
    if shares["assumed"]:
        found = joined([found, shares_in_words(result)], " ")
    if (unpriced := shares["national"] + shares["missing"]) < 0.005:
        return found
    further = Message(
        "{percent:.0f} % of the basket has no regional prices at all: {national:.0f} % counts as the same "
        "everywhere, and {missing:.0f} % follows related products.",
        percent=100 * unpriced,
        national=100 * shares["national"],
        missing=100 * shares["missing"],
    )
    return joined([found, further], " ")


def interval_caveat(result: IndexResult) -> Message | None:
    """Why the intervals cannot be taken at their word, where other settings would mend it."""
    if flaw := result.interval_flaw:
        return flaw.note.message
    if 1 < (m := result.imputation.m) < Options.m // 2 and result.interval_basis.has_gaps:
        return Message("With only {m} imputations the intervals are themselves very rough.", m=m)
    return None


def sampling_caveat(result: IndexResult) -> Message | None:
    if result.imputation.sampling_estimated:
        return None
    return Message(
        "This survey has one price per product and region, so it does not show how much shops differ. No "
        "difference is called certain."
    )


def margins(result: IndexResult) -> list[Message]:
    """How wide the intervals typically are, with and without a survey of most of the basket."""
    table = result.index
    reach, mostly = (table["upper"] - table["lower"]) / 2, ~result.mostly_estimated
    places = (
        (mostly, Message("most of the basket was surveyed")),
        (~mostly, Message("most of the basket is estimated")),
    )
    return [
        Message(
            "Where {place}, the margin is typically ±\u00a0{points:.1f} points.",
            place=place,
            points=reach[which].median(),
        )
        for which, place in places
        if reach[which].notna().any()
    ]


def largest_changes(series: IndexSeries, first: str, last: str) -> Message:
    table = series.change(first, last).dropna(subset="percent")
    dates = {"first": period_name(first), "last": period_name(last)}
    if table.empty:
        return Message(
            "Prices of {first} and {last} cannot be compared: the currency or the units changed.", **dates
        )

    def change(row: pd.Series) -> Message:
        if np.isnan(row["percent_lower"]):
            return Message("{name} ({percent:+.1f} %)", **row[["name", "percent"]])
        return Message(
            "{name} ({percent:+.1f} %; 95 % interval {percent_lower:+.1f} to {percent_upper:+.1f})",
            **row[["name", "percent", "percent_lower", "percent_upper"]],
        )

    return Message(
        "From {first} to {last} prices changed by {mean:+.1f} % on average. The change is highest in "
        "{highest} and lowest in {lowest}.",
        mean=table["percent"].mean(),
        highest=change(table.loc[table["percent"].idxmax()]),
        lowest=change(table.loc[table["percent"].idxmin()]),
        **dates,
    )


def hindsight(series: IndexSeries) -> Message:
    if series.prices.joint:
        return Message(
            "Figures for earlier periods also use the quotes of later ones, up to {period}, so they can "
            "differ from what was known at the time.",
            period=period_name(series.results[0].survey.period),
        )
    return Message("Each period's figures use that period's quotes alone.")


def method_differences(results: Sequence[IndexResult]) -> Message | None:
    """How far several results of one survey lie apart, in their estimates and in their intervals."""
    estimates = np.array([result.pooled.estimate for result in results])
    gaps = np.ptp(estimates, axis=0)
    if len(results) < 2 or np.isnan(gaps).all():
        return None
    widest = int(np.nanargmax(gaps))
    margins = np.array([np.ptp(result.pooled.interval(), axis=0) / 2 for result in results])
    margins = margins[np.isfinite(margins).any(axis=1)]
    intervals = verbatim("")
    if len(margins) > 1:
        typical, largest = np.nanmedian(margins, axis=1), np.nanmax(margins, axis=1)
        intervals = Message(
            "; their intervals typically reach from ±{low:.1f} to **±{high:.1f}**, at most ±{most:.1f}",
            low=typical.min(),
            high=typical.max(),
            most=largest.max(),
        )
    return Message(
        "The maps differ by typically **{typical:.1f}** points, at most {most:.1f} ({name}){intervals}.",
        typical=float(np.nanmedian(gaps)),
        most=gaps[widest],
        name=results[0].survey.regions.names[widest],
        intervals=intervals,
    )


def what_changed(before: IndexResult, after: IndexResult) -> Message | None:
    """What a new m or correlation function has done to a method's result; None after any other change."""
    old, new = before.imputation.options, after.imputation.options
    alike = replace(old, m=new.m, correlation=new.correlation) == new and before.choice == after.choice
    if old == new or not alike or before.survey.digest != after.survey.digest:
        return None
    steps = [f"m = {before.imputation.m} → {after.imputation.m}"] * (old.m != new.m)
    functions = [joined([CORRELATIONS[old.correlation], CORRELATIONS[new.correlation]], " → ")]
    moved = np.abs(after.pooled.estimate - before.pooled.estimate)
    margins = [pd.Series(np.ptp(result.pooled.interval(), axis=0) / 2).median() for result in (before, after)]
    intervals = Message(
        ", and the typical interval from ±{old:.1f} to **±{new:.1f}**", old=margins[0], new=margins[1]
    )
    return Message(
        "**{step}** moves {method}'s indices by typically **{typical:.2f}** points, at most {most:.1f} "
        "({name}){intervals}. The faint marks show the state before.",
        step=joined([*map(verbatim, steps), *functions * (old.correlation != new.correlation)], ", "),
        method=METHODS[new.method].title,
        typical=float(np.nanmedian(moved)),
        most=float(np.nanmax(moved)),
        name=after.survey.regions.names[int(np.nanargmax(moved))],
        intervals=intervals if np.isfinite(margins).all() else verbatim(""),
    )
