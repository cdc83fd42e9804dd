"""What a result is of and how it came about, in words: its scope, method, settings and credits."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from krimi_engine.core.messages import Message, Translated, joined, listing, verbatim
from krimi_engine.core.version import __version__
from krimi_engine.imputation.methods import METHODS, without_unused
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.national import break_in_words
from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.files import stem_of
from krimi_engine.io.tables.periods import in_time_order, period_name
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
