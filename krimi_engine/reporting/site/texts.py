"""A site's words and charts in one language. The browser puts a reader's figures into their slots."""

import json
import re
from dataclasses import dataclass, replace
from html import escape
from string import Formatter
from typing import Any

import pandas as pd

from krimi_engine.core.languages import Language, languages
from krimi_engine.core.messages import Message, Translated, joined
from krimi_engine.indices.comparison import VERDICTS
from krimi_engine.indices.series import IndexSeries
from krimi_engine.io.records import FORMULA_START
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting import summaries, wording
from krimi_engine.reporting.charts import places, variance
from krimi_engine.reporting.figures.diagnostics import variance_parts_figure, variogram_figure
from krimi_engine.reporting.figures.figure import LOWER, REGION, UPPER, Figure, Provenance
from krimi_engine.reporting.figures.index import (
    PRICE_LEVEL,
    RANK,
    VERDICT,
    VERDICT_NAMES,
    course_figure,
    index_figure,
    provenance_of,
)
from krimi_engine.reporting.formats import Export
from krimi_engine.reporting.legends import HOVER_WORDS
from krimi_engine.reporting.script_words import TABLE_WORDS, TOOL_WORDS, poster_words
from krimi_engine.reporting.site.numbers import COURSES

_LABELS = {
    "find": Message("Type a name, or click the map"),
    "first": Message("First place"),
    "second": Message("Second place"),
    "placeholder": Message("A name or a town"),
    "nothing": Message("No such place"),
    "only": Message("Only this"),
    "all": Message("All groups"),
    "groupsAll": Message("Groups: all"),
    "region": REGION,
    "key": Message("Key"),
    "group": Message("Group"),
    "period": Message("Period"),
    "rank": RANK,
    "best": Message("Rank from (95 %)"),
    "worst": Message("Rank to (95 %)"),
    "index": PRICE_LEVEL,
    "lower": LOWER,
    "upper": UPPER,
    "verdict": VERDICT,
    **HOVER_WORDS,
    "table": Message("All regions, most expensive first"),
    "cost_lower": Message("Cost: lower limit (95 %)"),
    "cost_upper": Message("Cost: upper limit (95 %)"),
}
_SENTENCES = {
    "isReference": words.IS_REFERENCE,
    "level": words.LEVEL,
    "ranks": words.RANKS,
    "noRank": summaries.NO_RANK,
    "unknown": Message("The address names the region “{key}”, which is not here."),
    "noIndex": Message("This method gives no index for **{name}**."),
    "notCollected": words.NOT_COLLECTED,
    "collected": words.COLLECTED,
    "cost": words.COST,
    "worth": words.WORTH,
    "sameRegion": words.SAME_REGION,
    "span": words.SPAN,
    "veryLikely": words.VERY_LIKELY,
    "percent": words.PERCENT,
    "groupsOf": Message("{name}, group by group"),
    "courseOf": Message("{name} over time"),
    "groupsShare": Message("Groups: {percent:.0f} % of the basket"),
    "chosen": Message("You have chosen only: **{names}**."),
}


class _Markup(str):
    __slots__ = ()


@dataclass(frozen=True)
class _Slot:
    name: str

    def __format__(self, spec: str) -> str:
        return _Markup(f'<slot name="{self.name}" title="{spec}"></slot>')


def as_html(message: Message, language: Language) -> str:
    """With its emphasis, and a slot for each value that it lacks."""
    names = {name for _, name, _, _ in Formatter().parse(message.template) if name}
    text = message.filled(**{name: _Slot(name) for name in names - {*message.values}}).render(
        language, lambda value: value if isinstance(value, _Markup) else escape(value).replace("*", "&#42;")
    )
    return re.sub(r"\*\*(.+?)\*\*", r"<strong>\1</strong>", text)


def texts(export: Export) -> dict[str, Any]:
    result, language, text = export.result, export.language, export.text
    formats, about = languages()[language], public_provenance(export)
    slots = {name: _Slot(name) for name in ("first", "second", "gap")}
    differences = {"same": words.difference(1, "undecided", "", "")} | {
        f"{verdict} {way}": words.difference(ratio, verdict, "", "")
        for verdict in VERDICTS
        for way, ratio in (("above", 2.0), ("below", 0.5))
    }
    sentences = _SENTENCES | {name: each.filled(**slots) for name, each in differences.items()}
    sentences["money"] = words.in_currency(Message("{amount}", amount=_Slot("amount")), result.survey)
    unit = index_figure(result).headings["value"]
    labels = _LABELS | {
        "reference": words.reference_name(result),
        "coverage": wording.coverage(result.survey, result.choice),
        "unit": unit,
        "cost": Message("Cost of the basket {currency}", currency=result.survey.currency),
    }
    one_bar = pd.DataFrame({"name": [""], "value": 100.0, "lower": 100.0, "upper": 100.0})
    return {
        "title": text(joined([export.title, *[wording.SIMULATED_MARK] * about.simulated], " · ")),
        "formats": {**vars(formats), "formula": FORMULA_START},
        "tools": {name: text(word) for name, word in TOOL_WORDS.items()},
        "table": {name: text(word) for name, word in TABLE_WORDS.items()},
        "labels": {name: text(label) for name, label in labels.items()},
        "verdicts": {name: text(word) for name, word in VERDICT_NAMES.items()},
        "sentences": {name: as_html(sentence, language) for name, sentence in sentences.items()},
        "poster": poster_words(export.title, about, text),
        "bars": _spec(places.interval_rows(Figure(unit, one_bar, {"value": unit}, about), language, 100)),
    }


def public_provenance(export: Export) -> Provenance:
    about = provenance_of(export.result, public=True).signed(export.output.credit)
    return replace(about, caveats=tuple(map(_without_options, about.caveats)))


def _without_options(caveat: Message) -> Message:
    """A reader has no options to set, so brackets that name one go."""
    marked = {code: caveat.render(code, spelling=lambda setting: f"\0{setting.name}") for code in languages()}
    texts = {code: re.sub(r" \([^()]*\0[^()]*\)|\0|\*\*", "", text) for code, text in marked.items()}
    return Translated(**texts)


def _spec(chart: Any) -> dict[str, Any]:
    spec: dict[str, Any] = json.loads(chart.to_json())
    return spec


def course_charts(export: Export, series: IndexSeries) -> dict[str, Any]:
    """Of the first region. The browser puts in another's values."""
    region = export.result.survey.regions.keys[0]
    figures = {kind: course_figure(series, kind, region) for kind in COURSES if kind in series.table}
    return {
        kind: {
            "chart": _spec(places.course(figure, export.language)),
            "unit": export.text(figure.headings["value"]),
        }
        for kind, figure in figures.items()
    }


def method_charts(export: Export) -> list[dict[str, Any]]:
    """Each method's variogram and variances on common axes, and the words of its map."""
    language, regions, found = export.language, export.result.survey.regions, []
    results = [*zip(wording.method_labels(export.results), export.results, strict=True)]
    abouts = [public_provenance(replace(export, result=result)) for result in export.results]
    variograms, variances = [], []
    for (label, result), about in zip(results, abouts, strict=True):
        variograms.append(variogram_figure([(label, result.variogram_parts)], about, regions))
        variances.append(variance_parts_figure([(label, result)], about))

    def shown(figure: Figure, chart: Any) -> dict[str, Any]:
        words = poster_words(figure.title, figure.provenance, export.text)
        return {"chart": _spec(chart), "figure": words | {"csv": figure.csv(language)}}

    for place, (variogram, parts) in enumerate(zip(variograms, variances, strict=True)):
        bars = variance.variance_bars(parts, language, place, variance.variances_top(variances))
        charts = {"variances": shown(parts, bars)}
        if regions.has_map:
            top = variance.variogram_top(variograms)
            curve = variance.variogram_chart(variogram, language, [place], {}, top, alone=True)
            charts["variogram"] = shown(variogram, curve)
        found.append(
            {"charts": charts, "poster": poster_words(results[place][0], abouts[place], export.text)}
        )
    return found
