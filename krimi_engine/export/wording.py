"""How the exports describe a result to its readers."""

from collections.abc import Sequence
from dataclasses import fields

from krimi_engine.imputation.options import Options
from krimi_engine.imputation.registry import METHODS, without_unused
from krimi_engine.indices.result import Result
from krimi_engine.messages import Message, verbatim
from krimi_engine.survey.model import Survey
from krimi_engine.version import __version__

TITLE = Message("Regional price levels", "Regionale Preisniveaus")
SIMULATED_MARK = Message("Simulated prices", "Simulierte Preise")
COMPUTED_WITH = Message("Computed with KriMI {version}", "Berechnet mit KriMI {version}", version=__version__)

ROLES = {
    "prices": Message("Prices", "Preise"),
    "regions": Message("Regions", "Regionen"),
    "basket": Message("Basket", "Warenkorb"),
    "covariates": Message("Covariates", "Kovariablen"),
    "product": Message("Modelled product", "Modelliertes Produkt"),
    "benchmark": Message("Published index", "Veröffentlichter Index"),
}

_CORRELATIONS = {
    "exponential": Message("exponential", "exponentiell"),
    "gaussian": Message("Gaussian", "Gauß"),
    "spherical": Message("spherical", "sphärisch"),
    "powered-exponential": Message("powered exponential", "potenziert exponentiell"),
    "matern": verbatim("Matérn"),
    "neighbours": Message("neighbours", "Nachbarschaft"),
}
_ALREADY_TOLD = {"method", "correlation", "range_km", "m", "seed", "covariates", "trends"}
_OPTIONS = {
    "smoothness": Message("Smoothness", "Glattheit"),
    "scale": Message("Scale of the model", "Skala des Modells"),
    "sampler": Message("Sampler", "Ziehungsverfahren"),
    "iterations": Message("Iterations per chain", "Iterationen je Kette"),
    "backward_deletion": Message("Backward deletion of terms", "Rückwärtsauswahl der Terme"),
    "outlet": Message("Outlet type of imputed prices", "Geschäftstyp imputierter Preise"),
    "kriging": Message("Kind of kriging", "Art des Krigings"),
    "knots": Message("Knots of the P-spline", "Knoten des P-Splines"),
    "elementary": Message("A region's price", "Preis einer Region"),
    "screen": Message("Screening of products", "Vorauswahl der Produkte"),
    "min_quotes": Message("Fewest quotes of a product", "Mindestzahl an Preisen"),
    "max_variance_ratio": Message("Largest variance ratio", "Größtes Varianzverhältnis"),
    "min_variation_percent": Message("Least variation (%)", "Mindeststreuung (%)"),
    "drop_flat": Message("Leave out one-price products", "Einheitspreise weglassen"),
}
_VALUES = {
    "True": Message("yes", "ja"),
    "False": Message("no", "nein"),
    "level": Message("prices, not their logarithms", "Preise, nicht ihre Logarithmen"),
    "gibbs": verbatim("Gibbs"),
    "mix": Message("the usual mix", "die übliche Mischung"),
    "mode": Message("the most frequent", "der häufigste"),
    "ordinary": Message("ordinary", "gewöhnlich"),
    "simple": Message("simple", "einfach"),
    "geometric": Message("geometric mean", "geometrisches Mittel"),
    "kriged": Message("kriged mean", "Kriging-Mittel"),
    "kriged-geometric": Message("kriged geometric mean", "geometrisches Kriging-Mittel"),
}


def joined(parts: Sequence[Message], separator: str = ", ") -> Message:
    template = separator.join(f"{{part{number}}}" for number in range(len(parts)))
    return Message(template, template, **{f"part{number}": part for number, part in enumerate(parts)})


def group_name(survey: Survey, group: str) -> Message:
    return survey.group_names.get(group) or verbatim(group)


def method_labels(results: Sequence[Result]) -> list[Message]:
    """Each method's title, with the correlation function where one method occurs twice."""
    methods = [result.imputation.options.method for result in results]
    labels = []
    for result, method in zip(results, methods, strict=True):
        parts = [METHODS[method].title]
        if methods.count(method) > 1 and METHODS[method].spatial:
            parts.append(_CORRELATIONS[result.imputation.options.correlation])
        labels.append(joined(parts))
    return labels


def reference(result: Result) -> Message:
    """What stands at 100."""
    choice, regions = result.choice, result.survey.regions
    if choice.reference == "region" and choice.reference_region is not None:
        return verbatim(regions.names[regions.keys.index(choice.reference_region)])
    if choice.benchmark is not None:
        return Message("base of the published index", "Basis des veröffentlichten Index")
    if choice.reference == "population":
        return Message("population-weighted mean", "bevölkerungsgewichtetes Mittel")
    return Message("mean of all regions", "Mittel aller Regionen")


def coverage(result: Result) -> Message:
    """Which part of the basket the index covers, in the shorter of two ways."""
    survey, chosen = result.survey, result.choice.groups
    if chosen is None or set(chosen) >= set(survey.groups):
        return Message("whole basket", "gesamter Warenkorb")
    omitted = [group for group in survey.groups if group not in chosen]
    if set(chosen) <= set(survey.groups) and len(omitted) < len(chosen):
        names = joined([group_name(survey, group) for group in omitted], "; ")
        return Message("basket without: {names}", "Warenkorb ohne: {names}", names=names)
    return joined([group_name(survey, group) for group in chosen], "; ")


def subtitle(result: Result) -> Message:
    return Message(
        "Price index, {reference} = 100 · {coverage} · {method}",
        "Preisindex, {reference} = 100 · {coverage} · {method}",
        reference=reference(result),
        coverage=coverage(result),
        method=METHODS[result.imputation.options.method].title,
    )


def credit_lines(survey: Survey) -> list[Message]:
    """The credits that the data carry; a user's own files are credited by name."""
    credits = list({str(credit): credit for credit in (*survey.credits, *survey.regions.credits)}.values())
    own = [source.name for source in survey.sources if source.role == "prices"]
    if not survey.regions.credits:
        own += [source.name for source in survey.sources if source.role == "regions"]
    if own:
        credits.insert(0, Message("Data: {files}", "Daten: {files}", files=", ".join(own)))
    return [*credits, COMPUTED_WITH]


def settings_rows(result: Result) -> list[tuple[Message, Message]]:
    """The choices behind a result, each with its value. Expert options appear only where they were set."""
    imputation, choice, survey = result.imputation, result.choice, result.survey
    options, method = without_unused(imputation.options), METHODS[imputation.options.method]
    rows = [
        (Message("Method", "Methode"), method.title),
        (Message("Index formula", "Indexformel"), verbatim("Lowe")),
        (Message("Stands at 100", "Steht bei 100"), reference(result)),
        (Message("Products", "Produkte"), coverage(result)),
    ]
    for group, percent in choice.group_weights:
        label = Message("Weight of {group}", "Gewicht von {group}", group=group_name(survey, group))
        rows.append((label, Message("{percent:g} %", "{percent:g} %", percent=percent)))
    if method.spatial:
        rows.append((Message("Correlation", "Korrelation"), _CORRELATIONS[options.correlation]))
    if imputation.range_km is not None:
        origin = Message("set", "vorgegeben") if options.range_km else Message("estimated", "geschätzt")
        value = Message(
            "{km:,.0f} km ({origin})", "{km:,.0f} km ({origin})", km=imputation.range_km, origin=origin
        )
        rows.append((Message("Range", "Reichweite"), value))
    if method.multiple:
        rows.append((Message("Imputations", "Imputationen"), verbatim(str(imputation.m))))
        rows.append((Message("Random seed", "Startwert des Zufalls"), verbatim(str(options.seed))))
    rows += _trend_rows(imputation.trends)
    if choice.benchmark is not None:
        published = [Message("{key}: {v:g}", "{key}: {v:g}", key=k, v=v) for k, v in choice.benchmark.values]
        rows.append((ROLES["benchmark"], joined(published, "; ")))
    for field in fields(Options):
        value = getattr(options, field.name)
        idle = field.name == "outlet" and "outlet_type" not in survey.quotes
        if field.name not in _ALREADY_TOLD and value != field.default and not idle:
            shown = _VALUES.get(str(value)) or Message("{value}", "{value}", value=value)
            rows.append((_OPTIONS.get(field.name, verbatim(field.name)), shown))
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
