"""Is A more expensive than B?"""

from functools import partial
from math import isnan

import pandas as pd
import streamlit as st

from krimi_engine.core.languages import Language
from krimi_engine.core.messages import Message
from krimi_engine.indices.comparison import VERDICTS, Comparison, compare, gap_by_group
from krimi_engine.indices.inference import Estimate
from krimi_engine.indices.result import IndexResult
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.charts.places import MAX_RANKED, interval_rows, ranking
from krimi_engine.reporting.colours import CHEAP_FILL, EXPENSIVE_FILL, NEUTRAL_FILL, categorical
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.reporting.figures.index import (
    PRICE_LEVEL,
    RANK,
    VERDICT,
    VERDICT_NAMES,
    causes_figure,
    ranking_figure,
)
from krimi_engine.reporting.place_names import by_size

from ...state import url
from ...state.study import current_survey
from ...state.url import language
from ...widgets import answers, controls, maps
from ...widgets.charts import chart
from ...widgets.results import current_result
from ...widgets.tables import table
from ...widgets.text import answer, caption, folded_notes, heading, key_figures, md, plain, title

EXAMPLE_AMOUNT = 1000.0
_MAX_BARS = 13
_SCALE = categorical(
    [VERDICT_NAMES[verdict] for verdict in VERDICTS],
    [CHEAP_FILL, "#b5d5ea", NEUTRAL_FILL, "#f8cd9b", EXPENSIVE_FILL],
)
_CHANCE = Message("Chance of being more expensive")


def show() -> None:
    top = st.container()
    first, second, amount = _choose()
    names = {side: words.name_of(current_survey(), key) for side, key in (("a", first), ("b", second))}
    with top:
        title(Message("Is {a} more expensive than {b}?", **names))
    result = current_result()
    if first == second:
        answer(words.SAME_REGION)
    else:
        _answer(result, first, second, amount)
    answers.show_caveats(result)
    if first != second:
        _causes(result, first, second)
    _against_reference(result, [first, second])
    folded_notes(result.notes)


def _choose_second(key: str | None) -> None:
    url.write("versus", key)


def _choose() -> tuple[str, str, float]:
    examples = by_size(current_survey().regions)
    columns = st.columns([4, 1.6, 4, 2.2], vertical_alignment="bottom")
    with columns[0]:
        first = controls.region(Message("First place"), default=examples[0]) or examples[0]
    other = next((key for key in examples if key != first), first)
    with columns[2]:
        second = controls.region(Message("Second place"), "versus", other) or other
    swapped = {"region": second, "versus": first}
    columns[1].button(md(Message("Swap")), on_click=url.update, args=(swapped,), width="stretch")
    with columns[3]:
        amount = controls.amount("amount", Message("Amount"), 0.01, 1e12, EXAMPLE_AMOUNT)
    return first, second, amount or EXAMPLE_AMOUNT


def _answer(result: IndexResult, first: str, second: str, amount: float) -> None:
    survey, spec = result.survey, words.amount_format(amount)
    found: Comparison = answers.about(result, compare, first, second)
    a, b = words.name_of(survey, first), words.name_of(survey, second)
    given, in_b, in_a = (
        words.money(amount, survey, spec),
        found.worth_in_second(amount),
        found.worth_in_first(amount),
    )
    worth = words.WORTH.filled(given=given, a=a, b=b, there=words.money(in_b.value, survey, spec))
    verdict = words.difference(found.ratio.value, found.verdict, a, b)
    answer(words.sentences(verdict, worth, answers.basket_remark(result)))

    def interval(estimate: Estimate, spec: str) -> Message | None:
        if isnan(estimate.lower):
            return None
        span = words.span(estimate.lower, estimate.upper, spec)
        return Message("very likely {span}", span=span)

    def card(label: Message, estimate: Estimate) -> tuple[Message, str, Message | None]:
        return label, plain(words.money(estimate.value, survey, spec)), interval(estimate, spec)

    key_figures(
        (
            Message("Prices in {a} ÷ prices in {b}", a=a, b=b),
            plain(words.number(found.ratio.value, ".3f")),
            interval(found.ratio, ".3f"),
        ),
        (
            Message("Chance that {a} is more expensive", a=a),
            plain(words.chance(found.chance)),
            Message("50 % would be a coin toss"),
        ),
        card(
            Message("{given} of shopping in {a} costs in {b}", given=given, a=a, b=b),
            in_b,
        ),
        card(
            Message("{given} of shopping in {a} costs in {b}", given=given, a=b, b=a),
            in_a,
        ),
    )


def _causes(result: IndexResult, first: str, second: str) -> None:
    parts, survey = answers.about(result, gap_by_group, first, second), result.survey
    figure = causes_figure(result, parts, _MAX_BARS, of_a_gap=True)
    heading(
        figure.title,
        Message(
            "Bars to the right make {a} more expensive than {b}. The thin lines are 95 % intervals.",
            a=words.name_of(survey, first),
            b=words.name_of(survey, second),
        ),
    )
    chart(figure, interval_rows, "gap")


def _ranking_rows(result: IndexResult, reader: Language) -> pd.DataFrame:
    rows = answers.overview(result)
    return rows.assign(
        interval=words.spans(rows, reader),
        ranks=words.spans(rows, reader, ",.0f", ("best", "worst")),
        chance=[words.chance(chance).render(reader) for chance in rows["chance"]],
        verdict=rows["verdict"].map({code: name.render(reader) for code, name in VERDICT_NAMES.items()}),
    )


def _against_reference(result: IndexResult, pair: list[str]) -> None:
    rows, reference = answers.overview(result), words.reference_name(result)
    texts = answers.about(result, _ranking_rows, language())
    counts = rows["verdict"].value_counts().reindex(VERDICTS, fill_value=0)
    heading(
        Message("Which regions are more expensive than {reference}?", reference=reference),
        Message(
            "Clearly more expensive: {higher:,}. Clearly cheaper: {cheaper:,}. Probably one or the other: "
            "{leaning:,}. Undecided, and left pale on the map: {undecided:,}. A click on the map, the chart "
            "or the table chooses the second place.",
            higher=counts["higher"],
            cheaper=counts["cheaper"],
            leaning=counts["likely-higher"] + counts["likely-cheaper"],
            undecided=counts["undecided"],
        ),
        help=Message(
            "“More expensive” means a chance of at least 97.5 %, “probably more expensive” of at least 90 %; "
            "likewise for cheaper. Everything between is undecided."
        ),
    )
    left, right = st.columns([2, 3], gap="medium")
    with left:
        maps.legend(_SCALE, VERDICT)
        columns = {
            "value": (VERDICT, rows["verdict"].map(VERDICT_NAMES)),
            "chance": (_CHANCE, rows["chance"]),
        }
        maps.choropleth(
            *answers.region_map(result, Message("Map of the chance of being more expensive"), **columns),
            _SCALE,
            key="verdicts",
            values=rows["verdict"].map(VERDICTS.index),
            hover=(texts["verdict"] + f"\n{plain(_CHANCE)}: " + texts["chance"]).tolist(),
            outlined=pair,
            on_click=_choose_second,
            height=answers.MAP_HEIGHT,
        )
    with right:
        description = Message("Each line is a 95 % interval. Where many overlap, the order says little.")
        chart(
            answers.about(result, ranking_figure),
            partial(ranking, named=pair),
            "ranking",
            on_click=_choose_second,
        )
        thinned = Message("The chart shows an even selection.")
        caption(words.sentences(description, thinned if len(rows) > MAX_RANKED else None))
    table(
        texts.sort_values("rank"),
        {
            "rank": RANK,
            "name": REGION,
            "index": PRICE_LEVEL,
            "interval": words.INTERVAL,
            "ranks": Message("Very likely ranks"),
            "chance": _CHANCE,
            "verdict": VERDICT,
        },
        key="ranking",
        description=Message("All regions, most expensive first"),
        region_column="region",
        on_click=_choose_second,
    )
